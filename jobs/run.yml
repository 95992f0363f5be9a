# Options of the bundle's `nodecover run`, named as in docs/options.md.
budget: 5%
# churn-days: 30  # if the links are an activity log
# list-size: 9
# max-invites: 3
holdout: 10%  # the control group that the lift needs
# exclude: main.game.opted_out
# spend: 20k
# quota: {whale: ..25%, casual: 100..}
