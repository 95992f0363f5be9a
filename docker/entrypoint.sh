#!/usr/bin/env bash
# master [options] | worker [options] URL | submit [options] -- COMMAND ... | any nodecover command
set -euo pipefail
prefix=$(cd "$(dirname "$0")" && pwd)
export PATH=$prefix/bin:$PATH PYSPARK_PYTHON=$prefix/bin/python NODECOVER_JARS=$prefix/jars

case ${1:-} in
  master) exec spark-class org.apache.spark.deploy.master.Master "${@:2}" ;;
  worker) exec spark-class org.apache.spark.deploy.worker.Worker --work-dir "$(mktemp -d)" "${@:2}" ;;
  submit) exec "$prefix/submit.sh" "${@:2}" ;;
  *) exec nodecover "$@" ;;
esac
