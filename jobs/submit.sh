#!/usr/bin/env bash
# Run nodecover on a cluster:  jobs/submit.sh [spark-submit options] -- run LINKS --budget 5% ...
# nodecover must be installed in $PYSPARK_PYTHON (default: python3) on the driver and on every worker.
set -euo pipefail

export PYSPARK_PYTHON=${PYSPARK_PYTHON:-$(command -v python3)}
options=()
while [[ $# -gt 0 && $1 != -- ]]; do
  options+=("$1")
  shift
done
if [[ $# -lt 2 ]]; then
  echo "Usage: $0 [spark-submit options] -- COMMAND [nodecover options]" >&2
  exit 2
fi
shift

jars=$("$PYSPARK_PYTHON" -m nodecover.session)
spark_home=${SPARK_HOME:-$("$PYSPARK_PYTHON" -c 'import pyspark; print(pyspark.__path__[0])')}
exec "$spark_home/bin/spark-submit" \
  --jars "$jars" \
  --conf spark.sql.extensions=io.delta.sql.DeltaSparkSessionExtension \
  --conf spark.sql.catalog.spark_catalog=org.apache.spark.sql.delta.catalog.DeltaCatalog \
  --conf spark.databricks.delta.snapshotPartitions=2 \
  --conf spark.log.level=WARN \
  ${options[@]+"${options[@]}"} "$(dirname "$0")/launch.py" "$@"
