import pytest
from builders import execute

import nodecover
from nodecover import InputError, RunBusyError
from nodecover.store import Store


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
    execute(spark, store, "UPDATE {} SET format_version = 3 WHERE run_id = 'memetic'", "run_events")
    for call in (lambda: nodecover.show("paper", store=store), lambda: nodecover.runs(store=store)):
        with pytest.raises(InputError, match=r"has format 3.*Upgrade"):
            call()
