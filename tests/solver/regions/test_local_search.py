import numpy as np
import oracle
import pytest
from builders import as_constraints
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from regional import RegionalGraph
from solving import any_objective, caps, seeds

from nodecover.solver.deadline import Deadline
from nodecover.solver.regions.curve import MAX_ROUNDS, curve
from nodecover.solver.regions.local_search import (
    improve,
    members_by_key,
    refinement_searches,
    start_selection,
)


@given(seeds, any_objective, caps, st.integers(2, 5))
@settings(max_examples=25)
def test_a_search_keeps_the_rules_and_never_ends_below_its_start(seed, objective, cap, regions):
    graph = oracle.random_graph(seed, 30, 40)
    rules = oracle.random_rules(seed, graph)
    assume((constraints := as_constraints(graph, rules)).is_possible)
    start = constraints.in_order(np.zeros(30))
    regional = RegionalGraph.of(graph, rules, regions, objective, cap=cap)
    selection = regional.rounds.run(start_selection(regional.send_members(start), members_by_key))
    best = regional.rounds.run(
        improve(regional.rounds, "", selection, refinement_searches(0.05), seed)
    )
    chosen = [*regional.lists(graph, best.selection)]
    assert rules.allow(chosen)
    assert best.fitness == pytest.approx(oracle.fitness(graph, chosen, objective, cap=cap))
    assert best.fitness >= oracle.fitness(graph, np.flatnonzero(start), objective, cap=cap) - 1e-9


def test_a_search_takes_a_poor_choice_most_of_the_way_to_the_optimum():
    graph = oracle.random_graph(4, 150, 400)
    rules = oracle.Rules(budget=20)
    regional = RegionalGraph.of(graph, rules, 4)
    selection = regional.rounds.run(
        start_selection(regional.send_members(np.arange(150) < 20), members_by_key)
    )
    best = regional.rounds.run(improve(regional.rounds, "", selection, refinement_searches(0.1), 0))
    assert best.fitness >= 0.93 * oracle.exact_optimum(graph, rules)


@given(seeds, any_objective, caps, st.integers(2, 5), st.booleans())
@settings(max_examples=25)
def test_the_gains_of_the_curve_add_up_to_each_prefix(seed, objective, cap, regions, is_late):
    graph = oracle.random_graph(seed, 30, 25)
    worth = {c: c % 3 for c in oracle.friends_of(graph)} if seed % 2 else None
    regional = RegionalGraph.of(graph, oracle.Rules(budget=15), regions, objective, worth, cap=cap)
    rounds = regional.rounds
    changes = []
    rows = []
    rounds.listener = lambda _task, moved: changes.append(moved)
    rounds.deadline = Deadline(at=0, grace=0) if is_late else Deadline()
    result = rounds.run(
        curve(rounds, regional.send_members(np.arange(30) % 2 == 0), members_by_key)
    )
    assert len(changes) == rounds.count - 1
    assert len(changes) == 1 if is_late else changes[-1] == 0 or len(changes) == MAX_ROUNDS
    for region, own in regional.states(result).items():
        genes = np.flatnonzero(regional.region_of == region)[own["members"]]
        rows += zip(-own["scores"], genes, own["gains"], strict=True)
    _, order, gains = zip(*sorted(rows), strict=True)
    prefixes = [oracle.fitness(graph, order[: n + 1], objective, worth, cap) for n in range(15)]
    assert np.cumsum(gains) == pytest.approx(prefixes)
