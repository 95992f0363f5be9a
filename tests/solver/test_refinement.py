import oracle
import pytest
from builders import as_blocks, as_constraints
from hypothesis import given, settings
from oracle import Rules
from solving import any_objective, caps, genes, rooms, seeds, small

from nodecover.solver import choices, refinement
from nodecover.solver.conflicts import describe_conflict


@settings(max_examples=150)
@given(seeds, any_objective, caps, rooms)
def test_every_choice_keeps_the_rules_and_search_nears_the_optimum(seed, objective, cap, max_links):
    graph, worth = small(seed)
    oracle_rules = oracle.random_rules(seed, graph)
    blocks = as_blocks(graph, objective, worth, max_links, cap)
    rules = as_constraints(graph, oracle_rules)
    best = oracle.optimum(graph, oracle_rules, objective, worth, cap)
    assert (describe_conflict(rules.feasibility) is None) == (best is not None)
    if best is not None:
        start = choices.greedy_choice(blocks, rules)
        end = choices.choice_of(blocks, refinement.refine(blocks, rules, start.members, 0.5, seed))
        for members in (start.members, end.members, rules.in_order(blocks.degrees * 1.0)):
            assert oracle_rules.allow(genes(members))
        assert start.fitness - 1e-9 <= end.fitness <= best + 1e-9
        assert max_links < blocks.links or end.fitness >= 0.9 * best


def test_scaling_the_probabilities_scales_the_mean():
    graph = oracle.random_graph(1, 200, 300)
    fitnesses = []
    for scale in (1, 1e-6):
        scaled = {a: {c: m * scale for c, m in graph[a].items()} for a in graph}
        blocks = as_blocks(scaled, "mean")
        rules = as_constraints(graph, Rules(20))
        best = refinement.refine(blocks, rules, choices.greedy_choice(blocks, rules).members, 1, 0)
        fitnesses.append(oracle.fitness(graph, genes(best), "mean"))
    assert fitnesses[1] == pytest.approx(fitnesses[0], rel=1e-3)


def test_beside_an_outsized_worth_the_others_are_still_chosen_well():
    graph = {0: {0: 1}} | {
        index + 1: friends for index, friends in enumerate(oracle.GREEDY_TRAP.values())
    }
    blocks = as_blocks(graph, worth=dict.fromkeys(range(7), 1) | {0: 1e30})
    rules = as_constraints(graph, Rules(3))
    start = choices.greedy_choice(blocks, rules).members
    assert genes(start) == [0, 1, 3]
    assert genes(refinement.refine(blocks, rules, start, 1, 0)) == [0, 1, 2]
