#!/usr/bin/env bash
# Run nodecover on a cluster:  jobs/submit.sh [spark-submit options] -- run LINKS --budget 5% ...
# nodecover must be installed in $PYSPARK_PYTHON (default: python3) on the driver and on every worker.
set -euo pipefail

if [[ " $* " != *" -- "?* ]]; then
  echo "Usage: $0 [spark-submit options] -- COMMAND [nodecover options]" >&2
  exit 2
fi
export PYSPARK_PYTHON=${PYSPARK_PYTHON:-$(command -v python3)}
exec "$PYSPARK_PYTHON" -m nodecover.session submit "$(dirname "$0")/launch.py" "$@"
