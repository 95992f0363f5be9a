"""Stores of every format open whole, and runs of format 3 go on. See tests/fixtures/README.md."""

import json
from pathlib import Path

import oracle
import pytest
from builders import links_frame, picks, unpacked
from erasing import files_with

import nodecover
from nodecover.errors import StoreError
from nodecover.store import Store, views
from nodecover.store.models import load_model
from nodecover.store.schema import RUN_TABLES, TABLES


@pytest.mark.parametrize(
    ("name", "run_id"),
    [("store-1", "memetic"), ("store-1-unfinished", "in-pages"), ("store-2", "ruled")],
)
def test_a_run_of_format_1_or_2_is_neither_extended_nor_replayed(spark, tmp_path, name, run_id):
    store = unpacked(name, tmp_path)
    before = Store(spark, store).get(run_id)
    for call in (
        lambda: nodecover.resume(run_id, generations=9, store=store),
        lambda: nodecover.run([], budget=1, run_id=run_id, store=store),
        lambda: nodecover.verify(run_id, store=store),
    ):
        with pytest.raises(nodecover.InputError, match=f"format {name[6]}.*another --run-id"):
            call()
    assert Store(spark, store).get(run_id) == before
    assert not before.outcome or nodecover.resume(run_id, store=store).fitness > 0


@pytest.mark.slow
def test_runs_of_format_3_resume_and_are_retried_as_in_their_release(spark, tmp_path):
    store = unpacked("store-3", tmp_path)
    released = json.loads((Path(__file__).parents[1] / "fixtures/store-3.json").read_text())
    cut = nodecover.resume("cut", store=store)
    assert cut.fitness == pytest.approx(released["cut_fitness"])
    assert sorted(map(list, cut.lists.collect())) == released["cut_lists"]
    links = links_frame(spark, oracle.random_graph(15))
    weekly = {"budget": 6, "method": "greedy", "holdout": "30%", "exclude": "2,1003"}
    week = nodecover.run(links, run_id="week", store=store, **weekly)
    assert sorted(map(list, week.lists.collect())) == released["week_lists"]
    assert week.to_dict()["objective"] == "reach" and week.fitness == released["week"]["fitness"]
    assert nodecover.verify("erased", store=store).ok


@pytest.mark.slow
def test_runs_of_format_3_in_regions_go_on_in_their_stored_regions(spark, tmp_path, few_rounds):
    store, graph = unpacked("store-3-regions", tmp_path), oracle.random_graph(16, 60, 90)
    result = nodecover.resume("laid-out", store=store)
    assert result.fitness == oracle.fitness(graph, picks(result), "reach") <= result.upper_bound
    result = nodecover.resume("paged", store=store)
    pages = {int(active): {} for active in picks(result)}
    for active, churned in result.lists.select("active", "churned").collect():
        pages[int(active)][int(churned)] = graph[int(active)][int(churned)]
    assert result.fitness == pytest.approx(oracle.fitness(pages, pages, "returns"))
    assert (len(pages), max(map(len, pages.values())), result.to_dict()["generation"]) == (9, 3, 1)
    assert nodecover.verify("paged", store=store).problems == []


@pytest.mark.slow
def test_a_new_run_joins_a_store_of_format_1_and_draws_its_own_salt(spark, tmp_path):
    store, links = unpacked("store-1", tmp_path), links_frame(spark, oracle.random_graph(11))
    options = {"budget": 3, "method": "greedy", "cooldown": "memetic", "holdout": "30%"}
    new, other = (nodecover.run(links, run_id=name, store=store, **options) for name in "ab")
    assert not picks(new) & picks(nodecover.show("memetic", store=store))
    again = nodecover.run(links, run_id="a", store=store, **options)
    salts = [each.to_dict()["settings"]["holdout_salt"] for each in (new, again, other)]
    assert salts[0] == salts[1] != salts[2]
    bounds = nodecover.sql("upper_bound", store=store).collect()
    assert [row.upper_bound for row in bounds] == pytest.approx([row.reported for row in bounds])
    assert len(bounds) == 3
    assert nodecover.report(["memetic", "a"], tmp_path / "r.html", store=store).exists()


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
    links = links_frame(spark, [("ann", "friend-x"), ("bo", "friend-y")])
    nodecover.run(links, budget=2, method="degree", run_id="new", store="spark_catalog.older")
    assert {row.run_id: row.selected for row in spark.table("older.runs").collect()} == {
        "paper": 8,
        "memetic": 8,
        "new": 2,
    }
    assert spark.table("older.budget_curve").count() == 18
    with pytest.raises(nodecover.InputError):
        nodecover.run(
            links, budget=2, include="nobody", run_id="stopped", store="spark_catalog.older"
        )
    health = {row.run_id: row.outcome for row in spark.table("older.run_health").collect()}
    assert health == dict.fromkeys(["paper", "memetic", "new"], "finished") | {"stopped": "stopped"}
    folder = spark.conf.get("spark.sql.warehouse.dir").removeprefix("file:") + "/older.db"
    with pytest.raises(StoreError, match="logs of churned_users"):  # these tables keep statistics
        nodecover.forget("friend-x", store="spark_catalog.older")
    assert {file.parts[1] for file in files_with(folder, "friend-x")} == {"_delta_log"}
    spark.sql("ALTER VIEW older.budget_curve AS SELECT 1 AS outdated")
    spark.sql("ALTER VIEW older.views_installed AS SELECT 'of another release' AS digest")
    views.install(Store(spark, "spark_catalog.older").tables)
    assert spark.table("older.budget_curve").count() == 18
    spark.sql("DROP SCHEMA older CASCADE")


@pytest.mark.slow
def test_runs_of_format_4_on_a_log_keep_their_lists(spark, tmp_path):
    store = unpacked("store-4", tmp_path)
    stored = json.loads((Path(__file__).parents[1] / "fixtures/store-4.json").read_text())
    cut = nodecover.resume("cut", store=store)
    assert sorted(map(list, cut.lists.collect())) == stored["lists"]
    assert nodecover.show("week", store=store).fitness == stored["fitness"] == cut.fitness
    assert nodecover.verify("week", store=store).problems == []
