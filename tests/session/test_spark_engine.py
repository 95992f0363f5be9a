import json
import subprocess
import sys

import pytest
from builders import LEAN, QUICK_START, clean_environment

OVER_CONNECT = """if True:
    import json, pyarrow
    from pyspark.sql import SparkSession
    from nodecover.session.spark_engine import SparkEngine
    from nodecover.session.snapshots import Snapshots

    builder = SparkSession.builder.remote("local[1]")
    spark = builder.config("spark.connect.grpc.binding.address", "127.0.0.1").getOrCreate()
    engine = SparkEngine(Snapshots(spark))
    rows = engine.rows(pyarrow.table({"id": [1, 2], "n": [0, 10]}))
    for _ in range(60):
        rows = rows.select("id", "n + 1 AS n")
    for _ in range(30):
        rows = rows.sql("SELECT id, n + 1 AS n FROM {rows}")
    rows = rows.join(engine.rows(pyarrow.table({"id": [2]})), "id", "semi").distinct()
    values = [row.n for row in rows.fetch()]
    engine.snapshots.clear()
    print(json.dumps({"values": values, "views": len(spark.catalog.listTables())}))"""


@pytest.mark.slow
def test_a_deep_chain_of_queries_runs_over_spark_connect_and_leaves_no_view(tmp_path):
    pytest.importorskip("grpc")
    environment = clean_environment(
        SPARK_LOCAL_IP="127.0.0.1", JAVA_TOOL_OPTIONS=QUICK_START, **LEAN
    )
    command = [sys.executable, "-c", OVER_CONNECT]
    process = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr[-2000:]
    assert json.loads(process.stdout.splitlines()[-1]) == {"values": [100], "views": 0}
