"""A store that an earlier release wrote: its views, its audit, its upkeep.

The fixtures are never regenerated. store-1.tar.gz holds, on `oracle.random_graph(11)` with a budget
of 8: the run `paper` (returns, 12 individuals, 2 generations) and the run `memetic` (mean, 4
individuals, 1 generation, lists of 4, a holdout of 20%, user 3 included). store-1-reach.tar.gz holds
two memetic runs for `reach` on `oracle.random_graph(12, 150, 300)`: `whole`, and `bounded` with 200
links to a task. store-1-unfinished.tar.gz has the model `old`, and runs that were cut off in greedy,
in their pages and in a generation. store-2.tar.gz has the run `ruled` on
`oracle.random_graph(14)`, with a spend, a quota, a cap on invitations, pages and a holdout.
"""

from itertools import combinations
from pathlib import Path

import deltalake
import oracle
import pytest
from builders import as_sets, execute, links_frame, picks, unpacked

import nodecover
from nodecover import InputError, RunBusyError
from nodecover.cli import job
from nodecover.store import RunStore, Store, views
from nodecover.store.schema import ADDED_COLUMNS, TABLES, columns

GRAPH = oracle.random_graph(11)


@pytest.fixture
def store(spark, tmp_path):
    return unpacked("store-1", tmp_path / "it's a `store` [1]")


@pytest.mark.slow
def test_every_view_and_query_runs_as_it_is_in_an_editor(spark, store):
    editor = spark.newSession()
    for statement in nodecover.sql_setup(store=store).split(";\n\n"):
        editor.sql(statement)
    for name, text in (views.shipped("views") | views.shipped("queries")).items():
        assert editor.sql(text).count() > 0 or name == "quota_use", name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "run_id"),
    [("store-1", "memetic"), ("store-1-reach", "whole"), ("store-1-reach", "bounded")],
)
def test_a_released_run_verifies(spark, tmp_path, name, run_id):
    found = nodecover.verify(run_id, store=unpacked(name, tmp_path))
    assert (found.problems, found.generations) == ([], 2)


def test_a_step_is_read_from_its_files_only_while_it_is_the_newest_commit(spark, store):
    tables = Store(spark, store).tables
    rows, pools = RunStore(tables, "0" * 32, "r"), spark.sql("SELECT 7L AS gene, 1 AS pools")
    assert rows.keep("start_pools", 0, pools).collect() == [(7, 1)]
    assert tables.read_newest("start_pools", f"nodecover/{rows.run_key}", 0).count() == 1
    execute(spark, store, "UPDATE {} SET pools = 2", "start_pools")
    assert RunStore(tables, rows.run_key, "r").keep("start_pools", 0, pools).collect() == [(7, 2)]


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


def test_delta_rs_reads_every_table_and_each_generation_is_one_labelled_commit(store):
    for folder in Path(store).glob("[a-z]*"):
        rows = deltalake.DeltaTable(folder).to_pyarrow_dataset().to_table()
        names = [n for n, _ in columns(folder.name) if n not in ADDED_COLUMNS.get(folder.name, ())]
        assert rows.num_rows > 0 and rows.column_names == names
    labels = [
        commit["userMetadata"] for commit in deltalake.DeltaTable(Path(store, "fitness")).history()
    ]
    assert [label for label in labels if "paper" in label] == [
        f"nodecover run paper: generation {g}" for g in (2, 1, 0)
    ]


@pytest.mark.slow
def test_a_run_resumes_and_verifies_after_pruning_optimize_and_vacuum(spark, store):
    assert nodecover.prune(runs="paper", bits_only=True, store=store).runs == ["paper"]
    assert [
        row[0]
        for row in nodecover.sql("diversity", run_id="paper", store=store)
        .select("generation")
        .collect()
    ] == [2]
    janitor = spark.newSession()
    janitor.conf.set("spark.databricks.delta.retentionDurationCheck.enabled", "false")
    for table in ("run_events", "fitness", "population"):
        execute(janitor, store, "OPTIMIZE {}", table)
    execute(janitor, store, "VACUUM {} RETAIN 0 HOURS", "fitness")
    result = nodecover.resume("paper", generations=3, store=store)
    assert result.history.count() == 4
    assert result.fitness == pytest.approx(
        oracle.fitness(GRAPH, map(int, picks(result)), "returns")
    )
    found = nodecover.verify("paper", store=store)
    assert (found.problems, found.generations) == ([], 2)


@pytest.mark.parametrize(
    ("table", "change", "problem"),
    [
        (
            "fitness",
            "SET fitness = fitness + 1e-6 WHERE generation = 0 AND individual = 3",
            "individual 3",
        ),
        ("population", "SET gene = 39 - gene WHERE generation = 2", "generation 2"),
        ("genes", "SET neighbours = reverse(neighbours)", "fingerprint"),
        ("churned_users", "SET worth = 2 WHERE inviters = 1", "churned_users"),
        ("lists", "SET churned = 'x' WHERE rank = 2", "lists"),
    ],
)
def test_verify_finds_a_tampered_row(spark, store, table, change, problem):
    execute(spark, store, f"UPDATE {{}} {change}", table)
    assert problem in " ".join(nodecover.verify("paper", store=store).problems)


def test_prune_spares_a_run_in_progress_and_frees_the_name(spark, store):
    opened = Store(spark, store)
    with opened.working_on("paper"):
        with pytest.raises(RunBusyError, match="Another process"):
            nodecover.resume("paper", generations=5, store=store)
        plan = nodecover.prune(older_than=0, dry_run=True, store=store)
    assert (plan.runs, plan.in_progress) == (["memetic"], ["paper"])
    opened.save(opened.get("memetic"), status="running")
    done = nodecover.prune(keep_last=0, store=store)
    assert (done.runs, done.in_progress) == (["paper"], ["memetic"])
    for table in ("genes", "population", "fitness", "lists"):
        assert {row.run_id for row in opened.tables.read(table).collect()} == {"memetic"}
    again = nodecover.run(
        links_frame(spark, oracle.WORKED_EXAMPLE),
        budget=3,
        method="degree",
        run_id="paper",
        store=store,
    )
    assert again.fitness == 4


def test_without_locks_the_process_that_loses_a_commit_is_told(spark, store):
    one, other = Store(spark, store), Store(spark, store)
    one.tables.locks = other.tables.locks = None
    record = one.get("paper")
    one.save(record, status="running")
    with pytest.raises(RunBusyError):
        other.save(record, status="pruned")
    assert other.get("paper").status == "running"


def test_the_lift_of_an_unfinished_run_is_refused_for_that_reason(spark, store):
    opened = Store(spark, store)
    opened.save(opened.get("memetic"), status="running", outcome=None)
    with pytest.raises(InputError, match="no result yet"):
        nodecover.lift("memetic", [1001], store=store)


def test_an_export_cannot_replace_a_table_of_the_store(store):
    with pytest.raises(InputError, match="belongs to the store"):
        nodecover.export("paper", out=f"{store}/chosen", store=store)


def test_a_later_export_cannot_replace_the_runs_input(spark, store, tmp_path):
    opened, links = Store(spark, store), tmp_path / "links.csv"
    record = opened.get("paper")
    opened.save(record, input=record.input.model_copy(update={"source": str(links)}))
    with pytest.raises(InputError, match="replace the input"):
        nodecover.export("paper", lists=links, store=store)
    assert not links.exists()


def test_a_newer_format_is_refused(spark, store):
    execute(spark, store, "UPDATE {} SET format_version = 3 WHERE run_id = 'memetic'", "run_events")
    for call in (lambda: nodecover.show("paper", store=store), lambda: nodecover.runs(store=store)):
        with pytest.raises(InputError, match=r"has format 3.*Upgrade"):
            call()


def test_the_docs_describe_every_table_view_and_query():
    text = (Path(__file__).parents[1] / "docs" / "tables.md").read_text()
    assert [
        name
        for name in [*TABLES, *views.shipped("views"), *views.shipped("queries")]
        if f"`{name}`" not in text
    ] == []
