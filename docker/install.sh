#!/usr/bin/env bash
# Install nodecover, the JARs of Delta, Azure and Google, and the launchers into a folder that may
# then be read-only.
# Further arguments go to pip, such as pyspark==4.0.1. With WITH_S3 set, it adds the S3 connector.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
prefix=$1
shift

python3 -m venv "$prefix"
"$prefix/bin/pip" install --quiet "$project" "$@"
mkdir -p "$prefix/jars"
fetched=$("$prefix/bin/python" -I -m nodecover.session azure gcs ${WITH_S3:+s3})
IFS=, read -ra jars <<<"$fetched"
cp "${jars[@]}" "$prefix/jars"
cp "$project/docker/entrypoint.sh" "$project/jobs/submit.sh" "$project/jobs/launch.py" "$prefix"
