"""What a catalog may keep. No test has Unity Catalog, so these stop at what can be seen without it."""

import pyarrow as pa
import pyarrow.parquet as pq

from nodecover.pipeline.erasure import statistics
from nodecover.pipeline.erasure.cleanup import dropped_snapshots_warning
from nodecover.pipeline.erasure.renaming import Renaming
from nodecover.store.tables import open_tables


def test_dropped_snapshots_count_as_restorable_in_any_catalog_but_sparks_own(
    spark, tmp_path, monkeypatch
):
    def warning(store):
        return dropped_snapshots_warning(open_tables(spark, store))

    assert "SHOW TABLES DROPPED IN `main`.`recall`" in warning("main.recall")
    assert warning("spark_catalog.recall") is None and warning(tmp_path) is None
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    assert warning("spark_catalog.recall") is not None


def test_an_id_is_found_in_a_checkpoint_that_has_its_statistics_only_as_a_struct(spark, tmp_path):
    for table, greatest in (("chosen", "zoe"), ("lists", "yan")):
        log = tmp_path / table / "_delta_log"
        log.mkdir(parents=True)
        stats = {"minValues": {"active": "ann", "rank": 1}, "maxValues": {"active": greatest}}
        checkpoint = pa.table({"add": [{"path": "part-0.parquet", "stats_parsed": stats}]})
        pq.write_table(checkpoint, log / f"{10:020}.checkpoint.parquet")
    renaming = Renaming(["zoe"], [], "secret")
    tables = open_tables(spark, tmp_path)
    assert statistics.in_logs(tables, ["chosen", "lists"], renaming) == ["chosen"]
