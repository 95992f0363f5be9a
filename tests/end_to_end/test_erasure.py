"""`forget` beside other processes, and killed. NODECOVER_SWEEP=1 kills it after each of its steps."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from builders import links_file, unpacked
from erasing import BANNED, GRAPH, far_away, files_with, with_a_run
from prompting import stalled

import nodecover
from nodecover.pipeline import access, audit
from nodecover.pipeline.audit.checksums import verify_checksums
from nodecover.pipeline.audit.graph import check_graph
from nodecover.pipeline.lifecycle import open_run
from nodecover.store import Store, attempts, leases

pytestmark = pytest.mark.slow
KILLS = [("local", "replace chosen"), ("far", "vacuum genes")]
if os.environ.get("NODECOVER_SWEEP"):
    KILLS = [(where, step) for where in ("local", "far") for step in range(1, 45)]


def wait_until_it_waits(store, run):
    while not any(each.outcome == "waiting" for each in attempts.latest(store)):
        assert not run.done(), run.result()
        time.sleep(0.5)


@pytest.mark.parametrize(("where", "step"), KILLS)
def test_a_killed_erasure_spoils_no_run_and_its_retry_leaves_no_id(
    spark, copy_of, tmp_path, monkeypatch, where, step
):
    folder = copy_of(with_a_run)
    store = folder if where == "local" else far_away(spark, folder)
    first = nodecover.show("r", store=folder)
    sent = first.lists.collect()
    inviter, friend, _ = sent[0]
    ids, key = (
        [int(inviter), friend, BANNED],
        spark.sql(f"SELECT xxhash64(0, '{friend}')").first()[0],
    )
    graph = {
        a: {c: m for c, m in its.items() if c != friend} for a, its in GRAPH.items() if a not in ids
    }
    links, out = links_file(tmp_path / "links.csv", graph), tmp_path / "b.csv"
    options = {"budget": 5, "method": "degree", "cooldown": "r", "lists": out, "run_id": "b"}
    cooling = {row.churned for row in first.groups.collect()} | {row.churned for row in sent}

    monkeypatch.setattr(
        audit, "verify", lambda *_: audit.Verification("", 0, [])
    )  # as in stalling.py
    words = ["forget", ",".join(map(str, ids)), "--store", store]
    with ThreadPoolExecutor(1) as pool, stalled(spark, tmp_path, step, *words) as forget:
        if forget is None:
            assert isinstance(step, int)
            pytest.skip("It has fewer steps")
        is_at_work = attempts.latest(Store(spark, store))[-1].is_open
        has_begun = Path(folder, "pending_erasures").exists()
        run = pool.submit(nodecover.run, links, store=store, spark=spark, **options)
        if is_at_work:
            wait_until_it_waits(Store(spark, store), run)
    assert "interval 0" not in "".join(
        f.read_text() for f in Path(folder).glob("*/_delta_log/*.json")
    )
    written = pd.read_csv(out, dtype={"active": str})
    assert written.active.nunique() == 5 == run.result().chosen.count()
    assert {*zip(written.active.map(int), written.churned, strict=True)} == {
        (a, c) for a in map(int, {*written.active}) for c in graph[a] if c not in cooling
    }
    nodecover.export("r", lists=out, store=store)
    left = [row for row in sent if not (has_begun and {inviter, friend} & {*row[:2]})]
    assert {*pd.read_csv(out, dtype={"active": str}).itertuples(index=False)} == {
        (str(a), c, rank) for a, c, rank in left
    }

    done = nodecover.forget(ids, store=store)
    assert done.gone and files_with(folder, *ids, key) == []
    opened = Store(spark, folder)
    assert [*verify_checksums(opened, opened.get("r"))] == []
    assert [*check_graph(open_run(opened, opened.get("b")), has_started=True)] == []
    assert nodecover.show("b", store=folder).lists.count() == len(written)
    if isinstance(step, str):
        assert done.runs == ["r"] and "sent.csv" in " ".join(done.exports)


@pytest.mark.parametrize("where", ["local", "far"])
def test_a_first_run_keeps_an_erasure_out_until_it_is_killed_before_its_first_commit(
    spark, tmp_path, monkeypatch, where
):
    folder, links = tmp_path / "store", links_file(tmp_path / "links.csv", GRAPH)
    store = str(folder) if where == "local" else far_away(spark, folder)
    monkeypatch.setattr(leases, "SECONDS_FOR_WRITERS", 0)
    words = ["run", links, "--budget=2", "--run-id=first", "--store", store]
    with stalled(spark, tmp_path, "append genes", *words):
        shutil.rmtree(folder / "genes/_delta_log")  # as a moment before
        with pytest.raises(nodecover.RunBusyError, match="the run first is still at work"):
            nodecover.forget(BANNED, store=store)
        assert files_with(folder, BANNED)
    assert nodecover.forget(BANNED, store=store).gone and files_with(folder, BANNED) == []
    health = nodecover.sql("run_health", run_id="first", store=store).collect()
    assert [row.outcome for row in health] == ["killed"]


def test_the_next_writer_puts_back_a_retention_that_a_killed_erasure_had_lowered(
    spark, tmp_path, monkeypatch
):
    """An erasure lowers it where it can have no session of its own, as over Spark Connect."""
    store, kept = (
        far_away(spark, unpacked("store-3", tmp_path / "store")),
        "delta.deletedFileRetentionDuration",
    )
    genes = Store(spark, store).tables.sql_name("genes")
    spark.sql(f"ALTER TABLE {genes} SET TBLPROPERTIES ('{kept}' = 'interval 9 days')")
    shutil.copy(
        next(tmp_path.glob("store/genes/*/*.parquet")), tmp_path / "store/genes/old.parquet"
    )

    def retention():
        return spark.sql(f"SHOW TBLPROPERTIES {genes} ('{kept}')").first().value

    monkeypatch.setenv("ONE_SESSION", "1")
    with stalled(spark, tmp_path, "alter genes", "forget", "stranger", "--store", store):
        assert retention() == "interval 0 seconds"
    with access.acquire_lease(Store(spark, store), "run"):
        assert retention() == "interval 9 days"
