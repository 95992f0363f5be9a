"""Stores of every format open whole, and their runs go on. See tests/fixtures/README.md."""

import oracle
import pytest
from builders import links_frame, picks, unpacked

import nodecover
from nodecover.store import Store, views
from nodecover.store.models import load_model
from nodecover.store.schema import RUN_TABLES, TABLES


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "run_id"),
    [("store-1", "memetic"), ("store-1-reach", "whole"), ("store-1-reach", "bounded")],
)
def test_a_released_run_verifies(spark, tmp_path, name, run_id):
    found = nodecover.verify(run_id, store=unpacked(name, tmp_path))
    assert (found.problems, found.generations) == ([], 2)


def named(graph):
    return {f"a{a}": {f"c{c}": m for c, m in its.items()} for a, its in graph.items()}


@pytest.mark.parametrize(
    "run_id",
    [
        "in-generation",
        pytest.param("in-greedy", marks=pytest.mark.slow),
        pytest.param("in-pages", marks=pytest.mark.slow),
    ],
)
def test_an_unfinished_run_of_format_1_resumes_and_verifies(spark, tmp_path, run_id):
    store, graph = unpacked("store-1-unfinished", tmp_path), named(oracle.random_graph(13, 60, 90))
    result = nodecover.resume(run_id, store=store)
    pages = {active: {} for active in picks(result)}
    for active, churned, _ in result.lists.collect():
        pages[active][churned] = graph[active][churned]
    worth = {f"c{1000 + c}": 1 + c % 3 for c in range(90)}
    recount = oracle.fitness(pages, pages, result.to_dict()["objective"], worth)
    assert len(pages) == 8 and result.fitness == pytest.approx(recount)
    assert result.fitness <= result.upper_bound
    assert nodecover.verify(run_id, store=store).problems == []


@pytest.mark.slow
def test_a_finished_run_of_format_1_goes_on_and_a_new_one_joins_it(spark, tmp_path):
    store, graph = unpacked("store-1", tmp_path), oracle.random_graph(11)
    before = nodecover.show("memetic", store=store)
    after = nodecover.resume("memetic", generations=2, tolerance=0, patience=0, store=store)
    assert (after.generation, after.baselines) == (2, before.baselines)
    assert after.fitness >= before.fitness and after.upper_bound == before.upper_bound
    new = nodecover.run(
        links_frame(spark, graph), budget=3, method="greedy", cooldown="memetic", store=store
    )
    assert not picks(new) & picks(after)
    bounds = nodecover.sql("upper_bound", store=store).collect()
    assert [row.upper_bound for row in bounds] == pytest.approx([row.reported for row in bounds])
    assert len(bounds) == 2 and nodecover.verify("memetic", store=store).problems == []
    assert nodecover.report(["memetic", new.run_id], tmp_path / "r.html", store=store).exists()


@pytest.mark.slow
def test_a_model_of_format_1_still_opens(spark, tmp_path):
    store = unpacked("store-1-unfinished", tmp_path)
    assert nodecover.sql("models", store=store).first().format_version == 1
    assert load_model(Store(spark, store), "old").reference == "old@1"


@pytest.mark.slow
def test_a_schema_of_format_1_gets_todays_columns_and_views(spark, tmp_path):
    old = Store(spark, unpacked("store-1", tmp_path)).tables
    spark.sql("CREATE SCHEMA older")
    for table in filter(old.exists, TABLES):
        writer = spark.table(old.sql_name(table)).write.format("delta")
        writer.partitionBy(*["run_key"] * (table in RUN_TABLES)).saveAsTable(f"older.{table}")
    spark.sql("CREATE VIEW older.runs AS SELECT run_id FROM older.run_events")
    links = links_frame(spark, oracle.GREEDY_TRAP)
    nodecover.run(links, budget=2, method="greedy", run_id="new", store="spark_catalog.older")
    assert {row.run_id: row.selected for row in spark.table("older.runs").collect()} == {
        "paper": 8,
        "memetic": 8,
        "new": 2,
    }
    assert spark.table("older.budget_curve").count() == 18
    spark.sql("ALTER VIEW older.budget_curve AS SELECT 1 AS outdated")
    spark.sql("ALTER VIEW older.views_installed AS SELECT 'of another release' AS digest")
    views.install(Store(spark, "spark_catalog.older").tables)
    assert spark.table("older.budget_curve").count() == 18
    spark.sql("DROP SCHEMA older CASCADE")
