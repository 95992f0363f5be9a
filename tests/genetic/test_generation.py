import numpy as np
import oracle
import pytest
from builders import as_constraints, as_graph, as_limits, as_population, as_sets, collected

from nodecover.genetic.fitness import score
from nodecover.genetic.generation import Breeding, next_generation
from nodecover.genetic.start import pools, repair_start, two_step_start
from nodecover.session.randomness import SeededHash
from nodecover.solver.limits import Limits


@pytest.mark.as_shipped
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
        SeededHash(0),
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
    plain = set(np.flatnonzero(as_constraints(graph, rules).in_order(np.zeros(300))).tolist())
    drawn = collected(
        two_step_start(table, pools(table, SeededHash(0)), 10, len(plain), SeededHash(0))
    )
    start = collected(
        repair_start(drawn, table, 10, limits, as_population(spark, [plain]), SeededHash(0))
    )
    children, _ = next_generation(
        table, start, range(10), Breeding(10, limits, len(plain), 0.8, 0.2), SeededHash(1)
    )
    for individuals in (as_sets(start, 10), as_sets(children, 10)):
        assert all(map(rules.allow, individuals))
        assert len(set(map(frozenset, individuals))) >= 7  # few gave way to the fallback
