"""Answer requests as prompt.py does, but as near to serverless Databricks as one machine gets.

The session is one of Spark Connect, the runtime's variable is set, and caching is refused.
"""

import os
import sys
from pathlib import Path

from prompt import serve
from pyspark.sql import SparkSession
from pyspark.sql.connect.dataframe import DataFrame

from nodecover.session.local import local_settings
from nodecover.store.tables import Tables


def refuse(*_arguments, **_keywords):
    raise SystemExit("Serverless compute does not cache.")


def fail_after_next_commit(failing_table):
    """Make one command fail, just after it has appended to this table of the store."""
    append = Tables.append

    def append_and_fail(tables, table, *arguments):
        append(tables, table, *arguments)
        if table == failing_table:
            Tables.append = append
            raise ConnectionError("The compute was lost.")

    Tables.append = append_and_fail


for name in ("cache", "persist", "checkpoint", "localCheckpoint"):
    setattr(DataFrame, name, refuse)

os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
builder = SparkSession.builder.remote("local[2]")
builder = builder.config("spark.connect.grpc.binding.address", "127.0.0.1")
for key, value in local_settings(Path.cwd(), small=True).items():
    builder = builder.config(key, value)
spark = builder.config("spark.sql.shuffle.partitions", "2").getOrCreate()
os.environ["DATABRICKS_RUNTIME_VERSION"] = "client.4"
serve(spark=spark, fail_after_next_commit=fail_after_next_commit)
