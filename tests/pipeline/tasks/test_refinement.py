import oracle
from builders import as_graph, as_limits, as_population, as_sets, as_solver_input

from nodecover.pipeline.tasks.refinement import refine_individuals
from nodecover.session.randomness import SeededHash


def test_refinement_changes_only_its_individuals_and_keeps_the_rules(spark):
    graph = oracle.random_graph(2, 120, 150)
    people = {a: (1 + a % 3, "wc"[a % 2]) for a in graph}
    rules, start = oracle.Rules(None, 30, {"w": (None, 8)}, (0,), people), set(range(15))
    table = as_graph(spark, graph, "mean", required=[0], people=people)
    solver_input = as_solver_input(table, as_limits(graph, rules), max_links=100)
    population = refine_individuals(
        as_population(spark, [start] * 3), solver_input, [1, 2], 3, 0.1, SeededHash(0)
    )
    elite, *children = as_sets(population, 3)
    assert elite == start
    for child in children:
        assert rules.allow(child)
        assert oracle.fitness(graph, child, "mean") > oracle.fitness(graph, start, "mean")
