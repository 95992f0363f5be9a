# Options of the bundle's `nodecover run`, named as in docs/options.md.
budget: 5%
# churn-days: 14  # give this if the links are an activity log, which the job needs to measure and learn
# list-size: 9  # the default on a log is 5
# max-invites: 3
holdout: 20%  # the control group that the lift needs
# exclude: main.game.opted_out
# spend: 20k
# quota: {whale: ..25%, casual: 100..}
