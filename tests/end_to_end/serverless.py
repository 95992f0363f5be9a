"""Run each command line in the JSON argument over Spark Connect, with caching refused."""

import json
import os
import sys
from pathlib import Path

from pyspark.sql import SparkSession
from pyspark.sql.connect.dataframe import DataFrame

from nodecover.cli import job
from nodecover.session.local import local_settings


def refuse(*_arguments, **_keywords):
    raise SystemExit("serverless compute does not cache")


for name in ("cache", "persist", "checkpoint", "localCheckpoint"):
    setattr(DataFrame, name, refuse)

os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
builder = SparkSession.builder.remote("local[2]").config(
    "spark.connect.grpc.binding.address", "127.0.0.1"
)
for key, value in local_settings(Path.cwd(), small=True).items():
    builder = builder.config(key, value)
spark = builder.getOrCreate()
spark.sql("CREATE SCHEMA game")
for arguments in json.loads(sys.argv[1]):
    job(arguments)
tables = ("published_users", "published_lists", "generation_fitness", "runs")
print(json.dumps({name: spark.table(f"recall.{name}").count() for name in tables}))
