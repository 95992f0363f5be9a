"""An objective carries its own properties, so a new one needs no change to the package."""

import ast
from collections import Counter
from itertools import combinations
from pathlib import Path

import oracle
import pytest
from builders import as_blocks, as_constraints, links_frame, picks
from solving import genes

import nodecover
from nodecover.objectives import BUILT_IN, OBJECTIVES, Objective, Term
from nodecover.solver import choices
from nodecover.solver.refinement import refine

TWICE = Objective(
    "twice", Term.ONE, lambda total, count: 1.0 * (count >= 2), "IF({count} >= 2, 1D, 0D)"
)


@pytest.fixture
def twice(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "twice", TWICE)


def reached_twice(graph, chosen):
    return sum(n >= 2 for n in Counter(c for a in chosen for c in graph[a]).values())


def brute_force(graph, budget):
    return max(reached_twice(graph, chosen) for chosen in combinations(graph, budget))


@pytest.mark.parametrize("seed", range(8))
def test_a_made_up_objective_matches_brute_force(twice, seed):
    graph = oracle.random_graph(seed, 12, 20)
    blocks, rules = as_blocks(graph, "twice"), as_constraints(graph, oracle.Rules(4))
    start = choices.greedy_choice(blocks, rules)
    assert start.fitness == reached_twice(graph, genes(start.members))
    best = choices.choice_of(blocks, refine(blocks, rules, start.members, 1, seed))
    assert best.fitness == reached_twice(graph, genes(best.members)) == brute_force(graph, 4)


@pytest.mark.slow
def test_a_made_up_objective_runs_through_spark_and_claims_no_bound(twice, spark, store):
    graph = oracle.random_graph(0, 12, 20)
    links = links_frame(spark, [row[:2] for row in oracle.rows_of(graph)])
    options = {"budget": 4, "generations": 1, "population": 2}
    result = nodecover.run(links, objective="twice", store=store, **options)
    assert result.fitness == reached_twice(graph, picks(result)) == brute_force(graph, 4)
    assert result.upper_bound is None and "for a fitness of" in str(result)


def test_an_unknown_objective_is_an_error():
    with pytest.raises(nodecover.InputError, match="twice: should be 'reach', 'mean' or 'returns'"):
        nodecover.run("links.csv", budget=1, objective="twice")


def test_at_most_five_modules_name_an_objective():
    names = {spelled for each in BUILT_IN for spelled in (each.name, each.name.upper())}

    def words(node):
        if isinstance(node, ast.Constant):
            return {node.value}
        return {str(getattr(node, part, "")) for part in ("id", "attr", "name")} - {*OBJECTIVES}

    naming = [
        file
        for file in Path(nodecover.__file__).parent.rglob("*.py")
        if any(words(node) & names for node in ast.walk(ast.parse(file.read_text())))
    ]
    assert 1 <= len(naming) <= 5, naming
