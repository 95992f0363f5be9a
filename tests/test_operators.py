"""The operators against the rates that the paper gives. Seeds are fixed, so the tests repeat."""

from collections import Counter

import numpy as np
import oracle
import pytest
from builders import as_graph, as_limits, as_population, as_rulebook, as_sets, collected
from scipy import stats

from nodecover.genetic import bitset
from nodecover.genetic.crossover import cross
from nodecover.genetic.fitness import score
from nodecover.genetic.generation import Breeding, next_generation
from nodecover.genetic.mutation import mutate
from nodecover.genetic.selection import Mating, chances, select_parents
from nodecover.genetic.start import PAIRS, pools, strategy, two_step_start, within_limits
from nodecover.limits import Limits
from nodecover.spark.randomness import Dice

UNLIKELY = 1e-4


def test_parents_are_drawn_in_proportion_to_fitness_less_the_base():
    matings = select_parents([101, 102, 103, 104], 20_000, 0.8, 100, Dice(1))
    crossed = [m for m in matings if m.second is not None]
    for parents in ([m.first for m in matings], [m.second for m in crossed]):
        assert (
            stats.chisquare(np.bincount(parents), np.array([1, 2, 3, 4]) * len(parents) / 10).pvalue
            > UNLIKELY
        )
    assert stats.binomtest(len(crossed), 20_000, 0.8).pvalue > UNLIKELY
    assert stats.kstest([m.share for m in crossed], "uniform").pvalue > UNLIKELY


def test_the_default_base_is_just_under_the_worst_and_equal_fitness_is_uniform():
    assert chances([1000, 1100], None) == pytest.approx([1 / 102, 101 / 102])
    assert chances([7, 7], None) == chances([0, 0], None) == chances([1, 2], 5) == [0.5, 0.5]


def test_a_child_takes_each_gene_from_its_second_parent_with_its_own_share(spark):
    genes = spark.range(20_000).selectExpr(
        "id AS gene", "false AS required", "array(0L, 2L) AS bits"
    )
    matings = [Mating(3, 65, i / 70) for i in range(68)] + [Mating(65), Mating(0)]
    sizes = bitset.sizes(cross(genes, matings, 70, Dice(2)), 70)
    assert [sizes[0], *sizes[68:]] == [0, 20_000, 0]
    assert (
        min(stats.binomtest(sizes[i], 20_000, i / 70).pvalue for i in range(1, 68)) > UNLIKELY / 10
    )


def test_mutation_drops_at_m_and_adds_at_m_n_over_a_minus_n(spark):
    words = spark.range(50_000).selectExpr(
        "id AS gene", "false AS required", "0 AS word", "IF(id < 5000, -1L, 0L) AS held"
    )
    mutated = mutate(words, bitset.masks(range(1, 64), 64), 0.05, 5000, 50_000, Dice(3))
    kept, added = (
        bitset.sizes(mutated.where(side), 64) for side in ("gene < 5000", "gene >= 5000")
    )
    assert (kept[0], added[0]) == (5000, 0)
    assert stats.binomtest(63 * 5000 - sum(kept[1:]), 63 * 5000, 0.05).pvalue > UNLIKELY
    assert stats.binomtest(sum(added), 63 * 45_000, 0.05 * 5000 / 45_000).pvalue > UNLIKELY
    assert 0.5 < np.var(added[1:]) / np.mean(added[1:]) < 2  # the children mutate independently


@pytest.mark.parametrize("size", [2, 63, 64, 65, 200])
def test_children_have_exactly_n_genes_and_the_best_survives(spark, size):
    graph, rng = oracle.random_graph(size, 300, 200), np.random.default_rng(size)
    parents = [{7, *rng.choice(range(8, 300), 29, replace=False).tolist()} for _ in range(size)]
    fitness = [oracle.fitness(graph, parent, "reach") for parent in parents]
    table = as_graph(spark, graph, required=[7], partitions=3 if size == 65 else 1)
    population, _ = next_generation(
        table,
        as_population(spark, parents),
        fitness,
        Breeding(size, Limits(fewest=30, most=30), 30, 0.8, 0.1),
        Dice(0),
    )
    children = as_sets(population, size)
    assert {len(child) for child in children} == {30}
    assert all(7 in child for child in children)
    assert children[0] == parents[np.argmax(fitness)]
    assert score(table, as_population(spark, children), size) == [
        oracle.fitness(graph, child, "reach") for child in children
    ]


@pytest.mark.parametrize(
    ("budget", "spend", "quotas"),
    [
        (30, None, {"w": (None, 3), "c": ("60%", None)}),
        (None, 25, {}),
        (40, 30, {"w": ("10%", "20%"), "c": (9, 9)}),
    ],
)
def test_the_start_and_its_children_keep_the_rules(spark, budget, spend, quotas):
    graph = oracle.random_graph(7, 300, 200)
    rules = oracle.Rules(budget, spend, quotas, (7,), oracle.random_rules(7, graph).people)
    table, limits = (
        as_graph(spark, graph, required=[7], people=rules.people),
        as_limits(graph, rules),
    )
    plain = set(np.flatnonzero(as_rulebook(graph, rules).in_order(np.zeros(300))).tolist())
    drawn = collected(two_step_start(table, pools(table, Dice(0)), 10, len(plain), Dice(0)))
    start = collected(
        within_limits(drawn, table, 10, limits, as_population(spark, [plain]), Dice(0))
    )
    children, _ = next_generation(
        table, start, range(10), Breeding(10, limits, len(plain), 0.8, 0.2), Dice(1)
    )
    for individuals in (as_sets(start, 10), as_sets(children, 10)):
        assert all(map(rules.allow, individuals))
        assert len(set(map(frozenset, individuals))) >= 7  # few gave way to the fallback


@pytest.mark.parametrize("objective", ["reach", "returns"])
def test_an_outsized_worth_rounds_no_other_away(spark, objective):
    graph, worth = {a: {a: 1.0} for a in range(5)}, {0: 1e30, 1: 1, 2: 1e-9, 3: 0, 4: 3}
    population = as_population(spark, [{0}, {1, 3, 4}, {2}])
    found = score(as_graph(spark, graph, objective, worth), population, 3)
    assert found == pytest.approx([1e30, 4, 1e-9], rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("objective", "cap"),
    [("reach", None), ("mean", None), ("returns", None), ("mean", 2), ("returns", 1)],
)
def test_fitness_equals_a_recount(spark, objective, cap):
    graph, rng = oracle.random_graph(5), np.random.default_rng(5)
    worth = {1000 + c: c % 5 * 1.7 for c in range(60)}
    individuals = [set(rng.choice(40, 12, replace=False).tolist()) for _ in range(70)]
    found = score(
        as_graph(spark, graph, objective, worth, partitions=3, cap=cap),
        as_population(spark, individuals),
        70,
    )
    assert found == pytest.approx(
        [oracle.fitness(graph, i, objective, worth, cap) for i in individuals], rel=1e-12
    )


def test_mean_with_certain_links_is_reach_even_at_a_hub(spark):
    graph = {a: {0: 1, a + 1: 1} for a in range(1023)}
    population = as_population(spark, [set(graph), {5}])
    assert score(as_graph(spark, graph, "mean"), population, 2) == [1024, 2]


def test_each_pool_covers_everybody_and_individuals_come_from_their_pool(spark):
    graph = oracle.random_graph(6, 200, 60)
    table = as_graph(spark, graph)
    pooled = collected(pools(table, Dice(0)))
    pool = [{row.gene for row in pooled.collect() if row.pools >> k & 1} for k in range(9)]
    assert {oracle.fitness(graph, genes, "reach") for genes in pool} == {60}
    assert len({strategy(i) for i in range(9)}) == len(PAIRS) == 9
    few, many = (as_sets(two_step_start(table, pooled, 18, n, Dice(0)), 18) for n in (20, 100))
    assert all(len(few[i]) == 20 and few[i] <= pool[i % 9] for i in range(18))
    assert all(len(many[i]) == 100 and many[i] >= pool[i % 9] for i in range(18))


def test_both_steps_draw_by_their_strategy(spark):
    """Each shared user has one neighbour of fitness 1 and one of fitness 3."""
    graph = {}
    for c in range(3000):
        graph[2 * c], graph[2 * c + 1] = {c: 1 / 3}, {c: 1.0}
    table = as_graph(spark, graph, "mean")
    strong = Counter(
        k
        for row in pools(table, Dice(0)).collect()
        for k in range(9)
        if row.pools >> k & 1 and row.gene % 2
    )
    everyone = table.genes.selectExpr("gene", "511 AS pools")
    drawn = as_sets(two_step_start(table, everyone, 90, 20, Dice(0)), 90)
    expected = {"proportional": 0.75, "inverse": 0.25, "uniform": 0.5}
    for k, (first, second) in enumerate(PAIRS):
        assert stats.binomtest(strong[k], 3000, expected[first]).pvalue > UNLIKELY
        odd = sum(gene % 2 for individual in drawn[k::9] for gene in individual)
        assert stats.binomtest(odd, 200, expected[second]).pvalue > UNLIKELY
