# Options of the bundle's `nodecover lift`, named as in docs/options.md.
complete-log: false  # true if the table has every return, though some days have no row
# value-column: revenue
# where: event=login
