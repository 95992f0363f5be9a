"""The searches in Spark, on graphs that do not fit their task."""

from dataclasses import replace
from itertools import accumulate

import oracle
import pyarrow as pa
import pytest
from builders import as_graph, as_population, as_sets, collected
from chispa import assert_df_equality

from nodecover.search import subproblem
from nodecover.search.bound import find_prices, upper_bound
from nodecover.search.curve import ranked_gains
from nodecover.search.greedy import ROUNDS, greedy
from nodecover.search.pages import paged_genes
from nodecover.search.refine import Refining, refine
from nodecover.spark.randomness import Dice
from nodecover.spark.ranking import running_total


def test_bucketed_running_totals_equal_one_sort(spark):
    rows = spark.range(-3000, 3000, numPartitions=5).selectExpr(
        "id * 1537228672809129L AS gene", "pmod(id, 2) AS side", "pmod(id, 3) + 1 AS size",
        "CASE pmod(id, 5) WHEN 0 THEN 8D WHEN 1 THEN 0D WHEN 2 THEN 8 + id / 1e6D ELSE id / 7D END AS score",
    )  # fmt: skip
    for limit in (None, 2500):
        one, many = (
            running_total(rows, n, weight="size", by=["side"], limit=limit) for n in (1, 10**9)
        )
        assert_df_equality(one, many, ignore_row_order=True, ignore_nullable=True)


@pytest.mark.parametrize("blocks", [0, 3])
def test_links_meet_the_users_of_their_own_task_without_a_broadcast(spark, blocks, monkeypatch):
    monkeypatch.setattr("nodecover.genes.table.BROADCAST_ROWS", 0)
    graph = oracle.random_graph(6) | {99: {}}
    table = replace(as_graph(spark, graph, "mean", partitions=2), blocks=blocks, copies=3)
    users = spark.range(1000, 1030, numPartitions=3).selectExpr(
        "int(id % 2) AS task", "id AS churned", "id / 4 AS total", "id AS count"
    )  # task 2 has no user at all
    genes = table.genes.selectExpr("*", "explode(array(0, 1, 2)) AS task")
    found = table.links_with(genes, users, "gene", "task")
    assert sorted(
        found.select("gene", "task", "churned", "term", "total", "count").collect()
    ) == sorted(
        (a, task, c, m, *((c / 4, c) if c < 1030 and c % 2 == task else (0, 0)))
        for a, c, m in oracle.rows_of(graph)
        for task in range(3)
    )


def test_a_kernel_is_sent_no_array_that_it_has_no_use_for(spark):
    """Spark would take quadratic time over the worths, which are NULL in an unweighted graph."""
    graph = oracle.random_graph(6)
    assert subproblem.whole_genes(as_graph(spark, graph)).columns == [
        "gene",
        "required",
        "neighbours",
    ]


@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_voting_greedy_is_nearly_plain_greedy(spark, objective):
    graph = oracle.random_graph(1, 150, 250)
    table = as_graph(spark, graph, objective, required=[3], partitions=2)
    chosen = [row.gene for row in greedy(table, 25, 150, collected).collect()]
    assert len(set(chosen)) == 25 and 3 in chosen
    plain = oracle.fitness(graph, oracle.plain_greedy(graph, 25, objective), objective)
    assert oracle.fitness(graph, chosen, objective) >= 0.96 * plain


def test_the_rounds_do_not_grow_with_the_budget_even_when_all_genes_are_alike(spark):
    steps = []

    def keep(step, rows):
        steps.append(step)
        return collected(step, rows)

    table = as_graph(spark, {a: {0: 1, 1: 1} for a in range(400)})
    assert greedy(table, 300, 10, keep).select("gene").distinct().count() == 300
    assert len(steps) <= ROUNDS


@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_refinement_in_bounded_tasks_improves_and_keeps_to_its_limit(spark, objective, monkeypatch):
    graph, held = oracle.random_graph(2, 120, 150), []
    table, start = as_graph(spark, graph, objective, required=[0]), set(range(15))

    def counted(rows, *more):
        held.extend(
            row[1]
            for row in rows.selectExpr("task", "size(neighbours) AS n")
            .groupBy("task")
            .sum("n")
            .collect()
        )
        return subproblem.solve(rows, *more)

    monkeypatch.setattr("nodecover.search.refine.solve", counted)
    rules = Refining(3, 15, 100, 0.1)
    refined = refine(
        table,
        as_population(spark, [start] * 3),
        [1, 2],
        rules,
        Dice(0),
        lambda rows: collected(0, rows),
    )
    elite, *children = as_sets(refined, 3)
    assert elite == start
    assert len(held) == 2 and max(held) <= 100
    for child in children:
        assert len(child) == 15 and 0 in child
        assert oracle.fitness(graph, child, objective) > oracle.fitness(graph, start, objective)


@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
@pytest.mark.parametrize("task_links", [10, 1000])
def test_the_bound_holds_and_is_useful(spark, objective, task_links):
    graph, worth = oracle.random_graph(3, 14, 20, 6), {1000 + c: 1 + c % 3 for c in range(20)}
    table = as_graph(spark, graph, objective, worth, required=[5])
    seed = collected(0, greedy(table, 4, 1000, collected))
    prices = collected(0, find_prices(table, seed, 4, None, task_links, collected))
    best = oracle.optimum(graph, 4, objective, worth, [5])
    assert best - 1e-9 <= upper_bound(table, prices, 4, None) <= 1.25 * best


def test_the_bound_is_tight_at_a_certain_hub_beside_a_required_gene_with_no_link(spark):
    graph = {a: {0: 1, a: 0.5} for a in range(1, 26)} | {50: {50: 0.1}, 99: {}}
    table = as_graph(spark, graph, "returns", required=[99])
    seed = spark.sql("SELECT IF(id = 0, 99, id) AS gene, 0.5D AS gain FROM range(26)")
    prices = find_prices(table, seed, 26, None, 1, collected)
    assert upper_bound(table, prices, 26, None) == pytest.approx(1 + 25 * 0.5)


@pytest.mark.parametrize("task_links", [5, 1000])
def test_the_curve_gives_the_true_fitness_of_every_prefix(spark, task_links):
    graph = oracle.random_graph(4)
    members = spark.createDataFrame(pa.table({"gene": range(12)}))
    rows = (
        ranked_gains(as_graph(spark, graph, "returns"), members, 12, task_links)
        .orderBy("rank")
        .collect()
    )
    prefixes = [
        oracle.fitness(graph, [row.gene for row in rows[:n]], "returns") for n in range(1, 13)
    ]
    assert [row.rank for row in rows] == [*range(1, 13)]
    assert [*accumulate(row.gain for row in rows)] == pytest.approx(prefixes)


def test_every_gene_gets_a_full_page_of_its_own_friends_when_the_graph_exceeds_a_task(spark):
    graph = oracle.random_graph(5)
    pages = paged_genes(as_graph(spark, graph, partitions=2), 5, 3, 60, Dice(0)).collect()
    assert {row.gene: len(row.neighbours) for row in pages} == {
        a: min(3, len(graph[a])) for a in graph
    }
    assert all(set(row.neighbours) <= set(graph[row.gene]) for row in pages)
    assert sum(row.planned for row in pages) == 5
