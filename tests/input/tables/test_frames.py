import pandas as pd
import pyarrow as pa
import pytest
from readers import intake, on

import nodecover
from nodecover import InputError
from nodecover.input.tables.frames import frame_table


def test_fixed_rows_and_files_are_not_copied(spark, tmp_path):
    pd.DataFrame({"a": [1], "b": [2]}).to_parquet(tmp_path / "a.parquet")
    files, fixed = spark.read.parquet(str(tmp_path)), spark.createDataFrame(pa.table({"a": [1]}))
    steady = [files, files.where("a > 0").selectExpr("string(b) AS c"), fixed]
    live = [
        files.limit(1),
        files.sample(0.5),
        fixed.where("a < unix_timestamp()"),
        fixed.selectExpr("uuid()"),
    ]
    assert [frame_table(on(spark), f, "").is_live for f in steady + live] == [False] * 3 + [
        True
    ] * 4


@pytest.mark.slow
def test_a_table_is_read_as_it_was_when_the_run_began(spark, store, tmp_path):
    path, row = str(tmp_path / "links"), "SELECT {} AS active, 2 AS churned"
    spark.sql(row.format(1)).write.format("delta").option("path", path).saveAsTable("default.live")
    sources = (path, "default.live", spark.read.format("delta").load(path))
    inputs = [intake(spark, store, source)[0] for source in sources]
    spark.sql(row.format(3)).write.format("delta").mode("append").save(path)
    assert [given.kept.count() for given in inputs] == [1, 1, 1]
    for source, target in (("default.live", path), (path, "DEFAULT.live"), (sources[2], path)):
        with pytest.raises(InputError, match="replace the input"):
            nodecover.run(source, budget=1, out=target, store=store)
    spark.sql("DROP TABLE default.live")
