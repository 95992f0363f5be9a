import pytest
from builders import execute

import nodecover
from nodecover import InputError, RunBusyError
from nodecover.store import RunStore, Store


@pytest.fixture
def store(released_store):
    return released_store


def test_without_locks_the_process_that_loses_a_commit_is_told(spark, store):
    one, other = Store(spark, store), Store(spark, store)
    one.tables.locks = other.tables.locks = None
    record = one.get("paper")
    one.save(record, status="running")
    with pytest.raises(RunBusyError):
        other.save(record, status="pruned")
    assert other.get("paper").status == "running"


def test_a_newer_format_is_refused(spark, store):
    execute(
        spark, store, "UPDATE {} SET format_version = 99 WHERE run_id = 'memetic'", "run_events"
    )
    for call in (lambda: nodecover.show("paper", store=store), lambda: nodecover.runs(store=store)):
        with pytest.raises(InputError, match=r"has format 99.*Upgrade"):
            call()


def test_a_step_is_written_once_whether_or_not_its_store_has_locks(spark, store):
    for step, has_locks in ((0, True), (0, False), (1, False), (1, True)):
        tables = Store(spark, store).tables
        tables.locks = tables.locks if has_locks else None
        rows = RunStore(tables, "0" * 32, "r")
        rows.write("start_pools", step, spark.sql(f"SELECT 7L AS gene, {has_locks:d} AS pools"))
    assert sorted(rows.read("start_pools").collect()) == [(0, 7, 1), (1, 7, 0)]
