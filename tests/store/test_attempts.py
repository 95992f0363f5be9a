import datetime as dt
import json
import re

import pytest
from builders import cli, links_frame, unpacked
from erasing import far_away

import nodecover
from nodecover.errors import RunBusyError, StoreError
from nodecover.pipeline.access import acquire_lease
from nodecover.store import Store, attempts, leases
from nodecover.store.reader import StoreReader


def test_a_missing_input_is_on_record_with_no_java(tmp_path):
    store = unpacked("store-2", tmp_path / "store")
    words = ["run", "gone.csv", "--budget=1", "--series=weekly", "--as-of=2026-03-02", "--json"]
    done = cli(*words, f"--store={store}", cwd=tmp_path, JAVA_HOME=str(tmp_path))
    assert done.returncode == 2 and "gone.csv" in json.loads(done.stdout)["error"]
    (row,) = attempts.latest(StoreReader(store, pytest.fail))
    assert (row.run_id, row.day, row.outcome) == (
        "weekly-2026-03-02",
        dt.date(2026, 3, 2),
        "stopped",
    )


@pytest.mark.slow
def test_health_has_each_attempt_and_no_id(spark, tmp_path):
    store, links = unpacked("store-3", tmp_path), links_frame(spark, [("ann", "x"), ("x", "x")])
    with pytest.raises(nodecover.InputError, match="ann"):
        nodecover.run(links, budget=1, include="ann", exclude="ann", run_id="new", store=store)
    nodecover.run(links, budget=9, method="degree", run_id="new", store=store)
    nodecover.prune(runs="new", store=store)
    rows = nodecover.sql("run_health", store=store).orderBy("started_at").collect()
    *old, stopped, finished = rows
    assert {row.run_id: row.outcome for row in old} == {
        "week": "finished",
        "erased": "finished",
        "cut": "unfinished",
    }
    assert (stopped.outcome, stopped.day) == ("stopped", dt.datetime.now(dt.UTC).date())
    assert stopped.reason and not re.search(r"\bann\b", repr(attempts.latest(Store(spark, store))))
    assert (finished.outcome, finished.input_rows, finished.churned_users) == ("finished", 2, 1)
    assert ["the same id at both ends" in warning for warning in finished.warnings] == [True]


def test_a_writer_that_stalls_beyond_its_lease_is_overtaken_and_commits_nothing(
    spark, tmp_path, monkeypatch
):
    slow, other = (Store(spark, far_away(spark, tmp_path)) for _ in range(2))
    monkeypatch.setattr(leases, "SECONDS_FOR_WRITERS", 0)
    with acquire_lease(slow, "run", run_id="slow"):
        with (
            pytest.raises(RunBusyError, match="counts as running until"),
            acquire_lease(other, "forget"),
        ):
            pass
        later = attempts._now() + attempts.LEASE
        monkeypatch.setattr(attempts, "_now", lambda: later)
        with acquire_lease(other, "forget"):
            pass
        with pytest.raises(StoreError, match="stalled"):
            slow.tables.create("genes")
