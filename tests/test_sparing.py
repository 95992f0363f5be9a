"""An input is evaluated once, and is never written over."""

import random

import pandas as pd
import pyarrow as pa
import pytest
from pyspark.sql import functions as F
from readers import intake, pairs, write

import nodecover
from nodecover import InputError
from nodecover.campaign.overwriting import spare_inputs
from nodecover.cli import job
from nodecover.sources.frames import frame_table
from nodecover.store import Store


def test_a_random_frame_is_evaluated_once_and_only_in_the_columns_used(spark, store):
    coin = F.udf(lambda: random.random() < 0.5, "boolean", useArrow=False)
    rows = spark.range(400).selectExpr(
        "id % 9 AS active", "id AS churned", "raise_error('no') AS x"
    )
    given, kept = intake(spark, store, rows.where(coin()))
    assert given.report.rows == len(kept) and 100 < len(kept) < 300
    assert set(map(tuple, given.kept.select("active", "churned").collect())) == kept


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
    assert [frame_table(f, "").is_live for f in steady + live] == [False] * 3 + [True] * 4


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


def test_a_file_that_changes_meanwhile_is_noticed(spark, store, tmp_path):
    given, kept = intake(spark, store, write(tmp_path / "links.csv", "active,churned\n1,2\n"))
    write(tmp_path / "links.csv", "active,churned\n1,2\n3,4\n")
    with pytest.raises(InputError, match="changed while"):
        given.check_unchanged()
    assert kept == pairs("1>2")


def test_a_clusters_snapshots_lie_in_the_store_until_they_are_cleared(spark, tmp_path):
    abandoned = write(tmp_path / "_snapshots" / f"snapshot_1000000000_{'a' * 12}" / "part", "")
    snapshots = Store(spark, tmp_path).snapshots
    assert snapshots._keep_on_cluster(spark.range(3)).count() == 3 and not abandoned.exists()
    snapshots.clear()
    assert list((tmp_path / "_snapshots").iterdir()) == []


def test_no_spelling_of_a_path_lets_an_export_replace_an_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = write(tmp_path / "data" / "a b.csv", "1")
    (tmp_path / "alias").symlink_to("data")
    (tmp_path / "hard.csv").hardlink_to(file)
    for source, target in (
        (file.as_uri(), "alias/../data/a b.csv"), ("alias/a b.csv", file), (file, "hard.csv"),
        ("data", file), ("data", "data/new.csv"), ("d*/*.csv", "data/new.csv"), ("al*/*.csv", file),
        (file, "data"), ("game.Links", "spark_catalog.`game`.links"), ("s3://b/x/", "s3a://k:s@b//x"),
    ):  # fmt: skip
        with pytest.raises(InputError, match="the input"):
            spare_inputs([source], target)
    spare_inputs([file, "data/*.tsv", "1,2,3", [1], "game.links"], "data/new.csv", "game.chosen")


@pytest.mark.parametrize(
    "arguments",
    [
        *(
            f"run l.csv --budget 1 --{name} a.csv --lists ./a.csv"
            for name in ("users", "include", "exclude", "compare")
        ),
        "score a.csv --model m --out ./a.csv",
        "generate --links 9 --config a.csv --out a.csv",
    ],
)
def test_every_command_spares_every_input_before_it_starts(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "a.csv", "seed: 1")
    with pytest.raises(InputError, match="replace the input"):
        job(arguments.split())
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
