"""Whole runs through the public API, against real Delta tables."""

import random
from functools import partial

import oracle
import pytest
from builders import links_file, links_frame, picks, trace

import nodecover
from nodecover import InputError
from nodecover.solver.deadline import Deadline
from nodecover.store import Store, attempts

GRAPH = oracle.random_graph(11)
PAPER = {"budget": 8, "method": "paper", "population": 12, "patience": 0, "objective": "returns"}


def test_the_worked_example_gives_4_and_7(spark, store):
    result = nodecover.run(
        links_frame(spark, oracle.WORKED_EXAMPLE),
        objective="reach",
        budget=2,
        store=store,
        method="paper",
        generations=1,
    )
    assert (picks(result), result.fitness, result.covered) == ({4, 7}, 4, 4)
    assert result.baselines["degree"] == 3
    assert (result.stop_reason, result.upper_bound) == ("generations", None)


def test_the_default_method_passes_greedy_and_proves_it(spark, store):
    settings = spark.conf.getAll
    result = nodecover.run(
        links_frame(spark, oracle.GREEDY_TRAP), budget=2, objective="reach", store=store
    )
    assert (picks(result), result.fitness, result.baselines["greedy"]) == ({10, 20}, 6, 5)
    assert (result.upper_bound, result.gap, result.stop_reason) == (6, 0, "tolerance")
    assert "proven the best possible" in str(result)
    assert nodecover.sql("upper_bound", store=store).first().upper_bound == 6
    assert [row.origin for row in nodecover.sql("ancestry", store=store).collect()] == [
        "greedy",
        "elite, refined",
    ]
    assert nodecover.verify(result.run_id, store=store).problems == []
    assert spark.conf.getAll == settings and spark.catalog.listTables() == []


@pytest.mark.slow
def test_a_resumed_run_on_shuffled_rows_equals_an_unbroken_one(spark, store, tmp_path):
    rows = oracle.rows_of(GRAPH)
    whole = nodecover.run(links_frame(spark, rows).coalesce(1), generations=2, store=store, **PAPER)
    shuffled = links_frame(
        spark, random.Random(0).sample(rows + rows[:9], len(rows) + 9)
    ).repartition(7)
    first = nodecover.run(
        shuffled, generations=2, time_limit=0.001, run_id="r", store=store, **PAPER
    )
    assert (first.generation, first.stop_reason) == (0, "time_limit")
    resumed = nodecover.resume("r", time_limit="1h", store=store)
    assert trace(resumed) == trace(whole)
    assert resumed.fitness == pytest.approx(
        oracle.fitness(GRAPH, picks(resumed), "returns"), rel=1e-12
    )
    assert resumed.to_dict()["input"]["set_aside"] == {"duplicates": 9}

    same = links_file(tmp_path / "links.csv", GRAPH)
    assert nodecover.run(same, run_id="r", store=store, **PAPER).to_dict() == resumed.to_dict()
    with pytest.raises(InputError, match="--seed was 0, now 1"):
        nodecover.run(same, run_id="r", seed=1, store=store, **PAPER)
    with pytest.raises(InputError, match="another graph"):
        nodecover.run(links_frame(spark, rows[1:]), run_id="r", store=store, **PAPER)


@pytest.mark.slow
def test_a_time_limit_inside_greedy_leaves_a_valid_answer_and_a_true_bound(
    spark, store, monkeypatch
):
    monkeypatch.setattr("nodecover.pipeline.tasks.task.Deadline", partial(Deadline, grace=0))
    links = links_frame(spark, oracle.rows_of(GRAPH))
    result = nodecover.run(
        links, budget=8, method="greedy", objective="reach", time_limit=0.001, store=store
    )
    assert (result.stop_reason, len(picks(result))) == ("time_limit", 8)
    assert "The time limit ended the greedy choice early" in str(result)
    assert result.fitness == oracle.fitness(GRAPH, picks(result), "reach")
    assert result.upper_bound >= oracle.exact_optimum(GRAPH, oracle.Rules(8))
    assert nodecover.verify(result.run_id, store=store).problems == []
    again = nodecover.resume(result.run_id, store=store)
    assert (again.stop_reason, picks(again)) == ("time_limit", picks(result))


@pytest.mark.slow
def test_ties_go_to_the_lowest_id_on_any_partitioning(spark, store, monkeypatch):
    monkeypatch.setattr("nodecover.store.runs.partitions_for", lambda links: 7)
    rows = random.Random(1).sample([(a, 100 + a) for a in range(30)], 30)
    result = nodecover.run(
        links_frame(spark, rows).repartition(7), budget="10%", method="degree", store=store
    )
    assert picks(result) == {0, 1, 2}


def test_extreme_ids_come_back_exact_and_a_large_budget_picks_everybody(spark, store, tmp_path):
    ids = [2**53, 2**53 + 1, 2**63 - 1, -1, -(2**63)]
    rows = [*zip(ids, [*ids[1:], ids[0]], strict=True), (0, -1)]
    out = tmp_path / "chosen.csv"
    result = nodecover.run(links_frame(spark, rows), budget=99, store=store, out=out)
    assert {row[:2] for row in result.lists.collect()} == set(rows)
    assert {int(line.split(",")[0]) for line in out.read_text().splitlines()[1:]} == {*ids, 0}
    assert "covers all active users" in str(result)
    assert "1 of the chosen users add nothing" in str(result)


@pytest.mark.slow
def test_text_ids_stay_apart_even_when_one_hashes_to_another(spark, store):
    twin = str(spark.sql("SELECT xxhash64(0, 'ann')").first()[0])
    rows = [("007", "ann"), ("7", twin), ("bo", "7"), ("=1+1", "007")]
    result = nodecover.run(
        links_frame(spark, rows), budget=4, method="random", run_id="r", store=store
    )
    assert {row[:2] for row in result.lists.collect()} == set(rows)
    assert (
        nodecover.run(
            links_frame(spark, rows), budget=4, method="random", run_id="r", store=store
        ).covered
        == 4
    )


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("active,churned\n1,2\n", {"budget": 0}, "--budget 0"),
        ("active,churned\n", {}, "no link"),
        ("", {}, "no rows"),
        ("active,other\n1,2\n", {}, "no churned column. Give --churned-column"),
        ("active,churned\n1,2\n", {"objective": "mean"}, "needs a probability"),
        (
            "active,churned,probability\n1,2,.5\n\n1,3,1.7\n",
            {},
            "links.csv line 4: probability 1.7 is outside",
        ),
        ("active,churned,probability\n1,2,.5\n1,2,.6\n", {}, "1 to 2: 0.5 and 0.6"),
        (
            "active,churned\n1,5\n2,5\n3,5\n",
            {"budget": 2, "include": "1,2,3"},
            "names 3 users, but the budget is 2",
        ),
        ("active,churned\n1,5\n2,5\n", {"include": [1], "exclude": [1]}, "both name 1"),
        ("active,churned\n1,5\n2,5\n", {"include": [5]}, "cannot be chosen"),
        ("active,churned\n1,5\n2,5\n", {"exclude": "typo.csv"}, "no file"),
        ("active,churned\n1,5\n", {"out": "chosen.xlsx"}, "Cannot export"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_run(spark, store, tmp_path, text, options, message):
    (tmp_path / "links.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        nodecover.run(tmp_path / "links.csv", store=store, **{"budget": 1} | options)
    opened = Store(spark, store)
    assert opened.records() == [] and opened.rows("genes", ["gene"]) == []
    is_tried = message not in ("Cannot export", "--budget 0", "no file")  # those need no store
    assert [each.outcome for each in attempts.latest(opened)] == ["stopped"] * is_tried
