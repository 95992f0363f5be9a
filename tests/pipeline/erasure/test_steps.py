"""Every file of the store is searched for the id afterwards. See end_to_end/test_erasure.py too."""

import json
import os
import shutil
from pathlib import Path

import pytest
from builders import execute, unpacked
from erasing import BANNED, GRAPH, KEPT, far_away, files_with, with_a_run

import nodecover
from nodecover.errors import StoreError
from nodecover.store import Store

pytestmark = pytest.mark.slow
FORMS = ('churned\\":\\"1000', 'churned":"1000', "'churned': '1000'", "'node': 1000,")


def figures(store):
    """Return the rows of some views, rounded, since SQL adds its doubles in any order."""
    names = ("budget_curve", "overlap", "segment_coverage", "upper_bound")
    results = (sorted(nodecover.sql(name, store=store).collect()) for name in names)
    return [
        [[round(cell, 9) if isinstance(cell, float) else cell for cell in row] for row in rows]
        for rows in results
    ]


def test_an_erasure_leaves_no_trace_and_every_figure(spark, copy_of):
    store = copy_of(with_a_run)
    result = nodecover.show("r", store=store)
    before = figures(store)
    lists = result.lists.collect()
    inviter, friend, _ = lists[0]
    key = spark.sql(f"SELECT xxhash64(0, '{friend}')").first()[0]
    (Path(store) / "_snapshots/snapshot_1700000000_0123456789ab").mkdir(parents=True)
    (Path(store) / "_snapshots/snapshot_1700000000_0123456789ab/part").write_text(friend)
    ids = [inviter, friend, BANNED]
    everything = files_with(store, int(inviter), friend, key, BANNED)
    assert {"genes", "blocks", "lists", "run_events", "left_out_users"} < {
        f.parts[0] for f in everything
    }

    plan = nodecover.forget([*ids, "stranger"], dry_run=True, store=store)
    assert (plan.ids, plan.found, plan.runs, plan.gone) == (4, 3, ["r"], False)
    assert files_with(store, int(inviter), friend, key, BANNED) == everything
    assert nodecover.forget(ids, store=store).exports == plan.exports != []
    assert files_with(store, int(inviter), friend, key, BANNED) == [] and files_with(store, KEPT)
    after = nodecover.resume("r", store=store)
    audit = nodecover.verify("r", store=store)
    assert (audit.problems, audit.erased, after.fitness) == ([], True, result.fitness)
    assert figures(store) == before
    planned = nodecover.plan(run="r", store=store, budget="100%", method="greedy").lists
    planned["active"] = planned.active.astype(int)
    assert {*planned.active} == GRAPH.keys() - {int(inviter), BANNED, KEPT} - {
        a for a in GRAPH if GRAPH[a].keys() == {friend}
    }
    assert {*planned.churned} == {c for a in {*planned.active} for c in GRAPH[a]} - {friend}
    assert {*after.lists.collect()} == {row for row in lists if not {inviter, friend} & {*row[:2]}}
    execute(spark, store, "UPDATE {} SET gain = gain + 1 WHERE rank = 2", "chosen")
    assert nodecover.verify("r", store=store).problems == [
        "chosen at step 0 has changed since users were erased"
    ]


def test_the_statistics_in_a_log_of_format_1_and_a_pruned_runs_files_go_too(spark, released_store):
    store = released_store
    assert any("_delta_log" in file.parts for file in files_with(store, *FORMS))
    nodecover.prune(runs="paper", store=store)
    done = nodecover.forget(1000, store=store)
    assert (done.runs, done.gone) == (["memetic"], True) and files_with(store, *FORMS) == []


def test_an_id_is_not_reported_gone_where_vacuum_is_refused_or_a_log_keeps_it(spark, tmp_path):
    """Delta refuses VACUUM on a table with a feature that it does not know."""
    folder = Path(unpacked("store-1", tmp_path / "store"))
    features = ["vacuumProtocolCheck"]
    protocol = {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": features}
    protocol["writerFeatures"] = [*features, "managedElsewhere"]
    nodecover.prune(runs="paper,memetic", store=folder)
    Store(spark, folder).tables.create("run_models")
    log = folder / "run_models/_delta_log"
    (log / f"{1:020}.json").write_text(json.dumps({"protocol": protocol}) + "\n")
    (folder / "run_models/part-old.parquet").write_bytes(
        next(folder.glob("genes/*/*.parquet")).read_bytes()
    )
    for file in folder.glob("*/_delta_log/*"):
        file.touch()  # as if they were of today
    with pytest.raises(
        StoreError, match=r"(?s)not gone.*old files of run_models.*logs of.*tomorrow"
    ):
        nodecover.forget(1000, store=far_away(spark, folder))
    assert {file.parts[1] for file in files_with(folder, *FORMS)} == {"_delta_log"}

    shutil.rmtree(folder / "run_models")
    for file in folder.glob("*/_delta_log/*"):
        os.utime(file, (file.stat().st_mtime - 2 * 86_400,) * 2)
    assert nodecover.forget(1000, store=far_away(spark, folder)).gone
    assert files_with(folder, *FORMS) == []
