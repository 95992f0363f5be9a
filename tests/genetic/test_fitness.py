import numpy as np
import oracle
import pytest
from builders import as_graph, as_population

from nodecover.genetic.fitness import score


@pytest.mark.parametrize("objective", ["reach", "returns"])
def test_an_outsized_worth_rounds_no_other_away(spark, objective):
    graph, worth = {a: {a: 1.0} for a in range(5)}, {0: 1e30, 1: 1, 2: 1e-9, 3: 0, 4: 3}
    population = as_population(spark, [{0}, {1, 3, 4}, {2}])
    scores = score(as_graph(spark, graph, objective, worth), population, 3)
    assert scores == pytest.approx([1e30, 4, 1e-9], rel=1e-12, abs=0)


@pytest.mark.as_shipped
@pytest.mark.parametrize(
    ("objective", "cap"),
    [("reach", None), ("mean", None), ("returns", None), ("mean", 2), ("returns", 1)],
)
def test_fitness_equals_a_recount(spark, objective, cap):
    graph, rng = oracle.random_graph(5), np.random.default_rng(5)
    worth = {1000 + c: c % 5 * 1.7 for c in range(60)}
    individuals = [set(rng.choice(40, 12, replace=False).tolist()) for _ in range(70)]
    scores = score(
        as_graph(spark, graph, objective, worth, partitions=3, cap=cap),
        as_population(spark, individuals),
        70,
    )
    assert scores == pytest.approx(
        [oracle.fitness(graph, i, objective, worth, cap) for i in individuals], rel=1e-12
    )


def test_mean_with_certain_links_is_reach_even_at_a_hub(spark):
    graph = {a: {0: 1, a + 1: 1} for a in range(1023)}
    population = as_population(spark, [set(graph), {5}])
    assert score(as_graph(spark, graph, "mean"), population, 2) == [1024, 2]
