from collections import Counter

import oracle
from builders import as_graph, as_sets, collected
from oracle import UNLIKELY
from scipy import stats

from nodecover.genetic.start import PAIRS, pools, strategy, two_step_start
from nodecover.session.randomness import SeededHash


def test_each_pool_covers_everybody_and_individuals_come_from_their_pool(spark):
    graph = oracle.random_graph(6, 200, 60)
    table = as_graph(spark, graph)
    pooled = collected(pools(table, SeededHash(0)))
    pool = [{row.gene for row in pooled.collect() if row.pools >> k & 1} for k in range(9)]
    assert {oracle.fitness(graph, genes, "reach") for genes in pool} == {60}
    assert len({strategy(i) for i in range(9)}) == len(PAIRS) == 9
    few, many = (
        as_sets(two_step_start(table, pooled, 18, n, SeededHash(0)), 18) for n in (20, 100)
    )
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
        for row in pools(table, SeededHash(0)).collect()
        for k in range(9)
        if row.pools >> k & 1 and row.gene % 2
    )
    everyone = table.genes.selectExpr("gene", "511 AS pools")
    drawn = as_sets(two_step_start(table, everyone, 90, 20, SeededHash(0)), 90)
    expected = {"proportional": 0.75, "inverse": 0.25, "uniform": 0.5}
    for k, (first, second) in enumerate(PAIRS):
        assert stats.binomtest(strong[k], 3000, expected[first]).pvalue > UNLIKELY
        odd = sum(gene % 2 for individual in drawn[k::9] for gene in individual)
        assert stats.binomtest(odd, 200, expected[second]).pvalue > UNLIKELY
