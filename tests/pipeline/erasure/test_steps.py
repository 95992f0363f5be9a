"""Every file of the store is searched for the id afterwards: as text, as a number and as a key."""

from pathlib import Path

import oracle
import pyarrow.parquet as pq
import pytest
from builders import execute, links_frame

import nodecover
from nodecover import InputError, RunBusyError
from nodecover.pipeline.erasure import steps
from nodecover.store import Store

pytestmark = pytest.mark.slow


def files_with(store, *needles):
    found = []
    for file in filter(Path.is_file, Path(store).rglob("*")):
        cells = (
            pq.read_table(file, partitioning=None).to_pylist() if file.suffix == ".parquet" else []
        )
        raw = [cell for row in cells for cell in row.values() if isinstance(cell, bytes)]
        held = b" ".join([file.read_bytes(), repr(cells).encode(), *raw])
        for needle in needles:
            packed = [needle.to_bytes(8, "little", signed=True)] if isinstance(needle, int) else []
            found += [file.relative_to(store)] * any(
                n in held for n in [str(needle).encode(), *packed]
            )
    return found


def figures(store):
    names = ("budget_curve", "overlap", "segment_coverage", "upper_bound")
    return [sorted(nodecover.sql(name, store=store).collect()) for name in names]


def test_a_killed_erasure_is_ended_by_the_next_and_leaves_no_trace(
    spark, store, tmp_path, monkeypatch
):
    graph = {
        7_700_000_000 + a: {f"friend-{c}-x": m for c, m in its.items()}
        for a, its in oracle.random_graph(5).items()
    }
    options = {"budget": 6, "method": "greedy", "list_size": 3, "holdout": "20%", "store": store}
    banned, kept = list(graph)[:2]
    options |= {"exclude": f"{banned},{kept}", "lists": tmp_path / "lists.csv", "run_id": "r"}
    result = nodecover.run(links_frame(spark, graph), **options)
    before, lists = figures(store), result.lists.collect()
    inviter, friend, _ = lists[0]
    key = spark.sql(f"SELECT xxhash64(0, '{friend}')").first()[0]
    (Path(store) / "_snapshots/snapshot_1700000000_0123456789ab").mkdir(parents=True)
    (Path(store) / "_snapshots/snapshot_1700000000_0123456789ab/part").write_text(friend)
    ids, everything = [inviter, friend, banned], files_with(store, inviter, friend, key, banned)
    assert {"genes", "blocks", "lists", "run_events", "left_out_users"} < {
        f.parts[0] for f in everything
    }

    plan = nodecover.forget([*ids, "stranger"], dry_run=True, store=store)
    assert (plan.ids, plan.found, plan.runs, plan.exports) == (4, 3, ["r"], [str(options["lists"])])
    assert files_with(store, inviter, friend, key, banned) == everything
    with Store(spark, store).working_on("r"), pytest.raises(RunBusyError):
        nodecover.forget(ids, store=store)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(steps, "seals_of", lambda *_: 1 / 0)
        nodecover.forget(ids, store=store)
    assert "cut off" in nodecover.verify("r", store=store).problems[0]

    assert nodecover.forget("stranger", store=store).exports == plan.exports
    assert files_with(store, inviter, friend, key, banned) == [] and files_with(store, kept)
    after, found = nodecover.resume("r", store=store), nodecover.verify("r", store=store)
    assert (found.problems, found.erased, after.fitness) == ([], True, result.fitness)
    assert figures(store) == before
    planned = nodecover.plan(run="r", store=store, budget="100%", method="greedy").lists
    assert {*planned.active} == graph.keys() - {inviter, banned, kept} - {
        a for a in graph if graph[a].keys() == {friend}
    }
    assert {*planned.churned} == {c for a in {*planned.active} for c in graph[a]} - {friend}
    assert {*after.lists.collect()} == {row for row in lists if not {inviter, friend} & {*row[:2]}}
    execute(spark, store, "UPDATE {} SET gain = gain + 1 WHERE rank = 2", "chosen")
    assert nodecover.verify("r", store=store).problems == [
        "chosen at step 0 has changed since users were erased"
    ]


def test_the_statistics_in_a_log_of_format_1_and_a_pruned_runs_files_go_too(spark, released_store):
    store = released_store
    forms = ('churned\\":\\"1000', 'churned":"1000', "'churned': '1000'", "'node': 1000,")
    assert any("_delta_log" in file.parts for file in files_with(store, *forms))
    nodecover.prune(runs="paper", store=store)
    assert nodecover.forget(1000, store=store).runs == ["memetic"]
    assert files_with(store, *forms) == [] and nodecover.verify("memetic", store=store).ok
    with pytest.raises(InputError, match="Users were erased"):
        nodecover.resume("memetic", generations=5, store=store)
