import csv
from itertools import combinations

import oracle
import pytest
from builders import as_sets, unpacked

import nodecover
from nodecover import InputError
from nodecover.cli import job
from nodecover.store.shipped import shipped

GRAPH = oracle.random_graph(11)


@pytest.fixture
def store(released_store):
    return released_store


@pytest.mark.slow
def test_every_view_and_query_runs_as_it_is_in_an_editor(spark, store):
    editor = spark.newSession()
    for statement in nodecover.sql_setup(store=store).split(";\n\n"):
        editor.sql(statement)
    for name, text in (shipped("views") | shipped("queries")).items():
        assert editor.sql(text).count() > 0 or name in (
            "quota_use",
            "series_runs",
            "series_lift",
            "empty_lists",
        ), name


def test_the_views_agree_with_a_recount(spark, store):
    genes = nodecover.sql("gene_table", run_id="paper", generation=2, store=store)
    population = as_sets(genes.selectExpr("int(active) AS gene", "bits"), 12)
    fitness = [oracle.fitness(GRAPH, individual, "returns") for individual in population]
    row = nodecover.sql("generation_fitness", run_id="paper", generation=2, store=store).first()
    assert row[2:5] == pytest.approx((max(fitness), sum(fitness) / 12, min(fitness)))
    differences = [len(one - other) / 8 for one, other in combinations(population, 2)]
    row = nodecover.sql("diversity", run_id="paper", generation=2, store=store).first()
    assert row.diversity == pytest.approx(sum(differences) / len(differences))
    line = nodecover.sql("ancestry", run_id="paper", store=store).collect()
    assert [row.individual for row in line[:-1]] == [row.parent for row in line[1:]]
    bound = nodecover.sql("upper_bound", store=store).first()
    assert bound.upper_bound == pytest.approx(bound.reported, rel=1e-9)
    query = "WITH g AS (SELECT * FROM Generation_Fitness) SELECT max(g.generation) FROM g, runs; "
    assert nodecover.sql(query, store=store).first()[0] == 2
    with pytest.raises(InputError, match="Views and ready queries"):
        job(["sql", "SELECT nothing FROM runs", "--store", store])


def test_a_file_gets_every_row_and_nothing_else(spark, store, capsys):
    query = "SELECT id, id / 3 AS third, '=a,b' AS text, array(id) AS ids FROM range(173)"
    job(["sql", query, "--store", store])
    header, *rows = csv.reader(capsys.readouterr().out.splitlines())
    assert header == ["id", "third", "text", "ids"]
    assert sorted(rows) == sorted([str(i), str(i / 3), "'=a,b", f"[{i}]"] for i in range(173))


def test_sql_does_not_change_the_store_and_a_spend_is_no_budget(spark, tmp_path):
    store = unpacked("store-2", tmp_path / "second")
    for statement in (
        "delete from lists where true",
        "UPDATE `runs` SET a = 1",
        "drop table genes",
    ):
        with pytest.raises(InputError, match="belongs to the store"):
            nodecover.sql(statement, store=store)
    row, run = (
        nodecover.sql("compare_runs", store=store).first(),
        nodecover.show("ruled", store=store),
    )
    assert (row.budget, row.spend, row.spent) == (None, 16, run.spent)
    assert row.selected == run.chosen.count()
