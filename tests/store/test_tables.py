from pathlib import Path

import deltalake
import pytest
from builders import execute

from nodecover.store import RunStore, Store
from nodecover.store.formats import ADDED_COLUMNS
from nodecover.store.schema import columns


@pytest.fixture
def store(released_store):
    return released_store


def test_a_step_is_read_from_its_files_only_while_it_is_the_newest_commit(spark, store):
    tables = Store(spark, store).tables
    rows, pools = RunStore(tables, "0" * 32, "r"), spark.sql("SELECT 7L AS gene, 1 AS pools")
    assert rows.write_and_read("start_pools", 0, pools).collect() == [(7, 1)]
    assert tables.read_newest("start_pools", "nodecover run r: step 0").count() == 1
    execute(spark, store, "UPDATE {} SET pools = 2", "start_pools")
    assert RunStore(tables, rows.run_key, "r").write_and_read(
        "start_pools", 0, pools
    ).collect() == [(7, 2)]


def test_delta_rs_reads_every_table_and_each_generation_is_one_labelled_commit(store):
    for folder in Path(store).glob("[a-z]*"):
        rows = deltalake.DeltaTable(folder).to_pyarrow_dataset().to_table()
        names = [n for n, _ in columns(folder.name) if n not in ADDED_COLUMNS.get(folder.name, ())]
        assert rows.num_rows > 0 and rows.column_names == names
    labels = [
        commit["userMetadata"] for commit in deltalake.DeltaTable(Path(store, "fitness")).history()
    ]
    assert [label for label in labels if "paper" in label] == [
        f"nodecover run paper: generation {g}" for g in (2, 1, 0)
    ]
