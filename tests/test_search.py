"""The kernels as Spark jobs, on graphs that do not fit their task."""

from itertools import accumulate

import oracle
import pyarrow as pa
import pytest
from builders import as_graph, as_limits, as_population, as_sets, as_sweeps, collected
from chispa import assert_df_equality

from nodecover.genes.blocks import user_rows
from nodecover.genes.build import recounted_users
from nodecover.limits import Limits
from nodecover.search.choices import choice_rows
from nodecover.search.curve import ranked_gains
from nodecover.search.pages import paged_genes
from nodecover.search.refinement import refined
from nodecover.spark.randomness import Dice
from nodecover.spark.ranking import running_total


def exactly(budget):
    return Limits(fewest=budget, most=budget)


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


def test_blocks_of_many_batches_and_chunks_hold_the_whole_graph(spark):
    graph = oracle.random_graph(1, 25_000, 9000) | {
        -5: {},
        2**62: dict.fromkeys(range(1000, 9000), 0.5),
    }
    worth = {1000 + c: 1 + c % 7 for c in range(9000)}
    table = as_graph(spark, graph, "returns", worth, partitions=3)
    sweeps = as_sweeps(table, exactly(50), room=5000)
    users = sorted(user_rows(sweeps.blocks, True).collect())
    assert users == sorted(
        (r.node, r.inviters, r.worth) for r in recounted_users(table.genes, True).collect()
    )
    rows = choice_rows(sweeps, "greedy", 0).where("name = 'random'").collect()
    assert rows[0].fitness == pytest.approx(
        oracle.fitness(graph, [row.gene for row in rows], "returns", worth)
    )


@pytest.mark.parametrize(("objective", "page"), [("reach", None), ("returns", None), ("reach", 3)])
def test_greedy_is_the_same_for_every_room_and_partitioning(spark, objective, page):
    graph = {a: dict.fromkeys(its, 0.5) for a, its in oracle.random_graph(1, 60, 90).items()}
    graph[17], found = dict.fromkeys(range(1000, 1040), 0.5), []
    for room, partitions, order in ((10**6, 1, 1), (25, 5, -1)):
        table = as_graph(spark, dict([*graph.items()][::order]), objective, None, [3], partitions)
        rows = choice_rows(as_sweeps(table, exactly(12), room, page), "greedy", 0)
        found.append(sorted(rows.collect()))
    assert found[0] == found[1]
    chosen = {row.gene for row in found[0] if row.name == "greedy"}
    assert page or chosen == set(oracle.plain_greedy(graph, 12, objective, [3]))


def test_refinement_changes_only_its_individuals_and_keeps_the_rules(spark):
    graph = oracle.random_graph(2, 120, 150)
    people = {a: (1 + a % 3, "wc"[a % 2]) for a in graph}
    rules, start = oracle.Rules(None, 30, {"w": (None, 8)}, (0,), people), set(range(15))
    table = as_graph(spark, graph, "mean", required=[0], people=people)
    sweeps = as_sweeps(table, as_limits(graph, rules), room=100)
    population = refined(as_population(spark, [start] * 3), sweeps, [1, 2], 3, 0.1, Dice(0))
    elite, *children = as_sets(population, 3)
    assert elite == start
    for child in children:
        assert rules.allow(child)
        assert oracle.fitness(graph, child, "mean") > oracle.fitness(graph, start, "mean")


@pytest.mark.parametrize(("room", "cap"), [(5, None), (1000, 2)])
def test_the_curve_gives_the_true_fitness_of_every_prefix(spark, room, cap):
    graph = oracle.random_graph(4, 40, 20)
    sweeps = as_sweeps(as_graph(spark, graph, "returns", cap=cap), exactly(12), room)
    members = spark.createDataFrame(pa.table({"gene": range(12)}))
    rows = ranked_gains(sweeps, members).orderBy("rank").collect()
    order = [row.gene for row in rows]
    prefixes = [oracle.fitness(graph, order[:n], "returns", cap=cap) for n in range(1, 13)]
    assert [row.rank for row in rows] == [*range(1, 13)]
    assert [*accumulate(row.gain for row in rows)] == pytest.approx(prefixes)


def test_every_gene_gets_a_full_page_of_its_own_friends_when_the_graph_exceeds_a_task(spark):
    graph = oracle.random_graph(5)
    table = as_graph(spark, graph, "mean", partitions=2)
    rows = collected(choice_rows(as_sweeps(table, exactly(5), 60, 3), "memetic", 0))
    pages = paged_genes(table, rows.where("name = 'pages'")).collect()
    assert {row.gene: row.degree for row in pages} == {a: min(3, len(graph[a])) for a in graph}
    for row in pages:
        assert row.probabilities == [graph[row.gene][c] for c in row.neighbours]
        assert row.strength == pytest.approx(sum(row.probabilities))
