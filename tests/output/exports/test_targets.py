import csv

import pytest
from pyspark.errors import PySparkException

from nodecover.output.exports.targets import export


def test_a_csv_export_keeps_text_as_text(spark, tmp_path):
    ids = ["=1+1", "@x", "-1", "-a", 'a,"b"', " pad ", "007"]
    export(
        spark.createDataFrame(list(enumerate(ids)), "n int, id string"), tmp_path / "out.csv", ["n"]
    )
    with (tmp_path / "out.csv").open() as file:
        assert [row["id"] for row in csv.DictReader(file)] == [
            "'=1+1",
            "'@x",
            "-1",
            "'-a",
            *ids[4:],
        ]


def test_a_failed_export_leaves_the_old_file_whole(spark, tmp_path):
    (target := tmp_path / "out.csv").write_text("old")
    with pytest.raises(PySparkException):
        export(spark.range(9).selectExpr("IF(id < 8, id, raise_error('full')) AS id"), target)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]


def test_parquet_delta_and_table_exports_replace_what_was_there(spark, tmp_path):
    readers = {
        str(tmp_path / "out.parquet"): spark.read.parquet,
        str(tmp_path / "out.delta"): spark.read.format("delta").load,
        "default.exported": spark.read.table,
    }
    for target, read in readers.items():
        export(spark.range(5), target)
        export(spark.sql("SELECT '=1+1' AS active"), target)
        assert [row.active for row in read(target).collect()] == ["=1+1"]
    spark.sql("DROP TABLE default.exported")
