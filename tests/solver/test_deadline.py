from dataclasses import replace

import oracle
import pytest
from builders import as_blocks, as_constraints
from hypothesis import given, settings
from hypothesis import strategies as st
from solving import any_objective, genes, lists_of, rooms, seeds, small

from nodecover.solver.choices import greedy_choice, optimise_lists
from nodecover.solver.deadline import GRACE, Deadline
from nodecover.solver.pricing import relax
from nodecover.solver.refinement import refine


def late(blocks, grace=0):
    return replace(blocks, deadline=Deadline(0.0, grace))


def test_only_work_past_both_the_grace_and_the_time_is_cut():
    assert list(Deadline(grace=0).slices(2 * GRACE + 5)) == [GRACE, GRACE, 5]
    overdue = Deadline(0.0)
    assert (list(overdue.slices(GRACE)), overdue.was_reached) == ([GRACE], False)
    assert (list(overdue.slices(GRACE)), overdue.was_reached) == ([], True)


@settings(max_examples=40)
@given(seeds, any_objective, rooms, st.sampled_from([0, 150, 600]))
def test_out_of_time_the_answer_keeps_the_rules_and_the_bound_holds(
    seed, objective, max_links, grace
):
    graph, worth = small(seed)
    oracle_rules = oracle.random_rules(seed, graph)
    rules = as_constraints(graph, oracle_rules)
    blocks = as_blocks(graph, objective, worth, max_links)
    if rules.is_possible:
        choice = greedy_choice(late(blocks, grace), rules)
        assert rules.allows(choice.members)
        fitness = oracle.fitness(graph, genes(choice.members), objective, worth)
        assert choice.fitness == pytest.approx(fitness)
        bound = relax(late(blocks, grace), rules, choice.members, 0).bound
        assert bound >= oracle.optimum(graph, oracle_rules, objective, worth) - 1e-6


def test_hurried_greedy_goes_by_the_gains_last_known():
    graph = {0: dict.fromkeys(range(1000, 1004), 1.0), 2: {1009: 1.0}}
    graph[1] = graph[0]
    graph = dict(sorted(graph.items()))
    blocks = as_blocks(graph)
    rules = as_constraints(graph, oracle.Rules(2))
    assert genes(greedy_choice(blocks, rules).members) == [0, 2]
    hurried = greedy_choice(blocks := late(blocks), rules)
    assert (genes(hurried.members), hurried.fitness, blocks.deadline.was_reached) == (
        [0, 1],
        4,
        True,
    )


@pytest.mark.parametrize("objective", ["reach", "returns"])
def test_a_search_of_hours_ends_at_the_deadline_no_worse_than_it_began(objective, monkeypatch):
    monkeypatch.setattr("nodecover.solver.deadline.GRACE", 100_000)
    graph = oracle.random_graph(1, 60, 200)
    blocks = as_blocks(graph, objective)
    rules = as_constraints(graph, oracle.Rules(9))
    start = greedy_choice(blocks, rules)
    members = refine(blocks := late(blocks, 500_000), rules, start.members, 1e7, 0)
    assert blocks.deadline.was_reached
    assert members.sum() == 9
    assert oracle.fitness(graph, genes(members), objective) >= start.fitness - 1e-9


def test_lists_that_are_planned_past_the_deadline_are_complete():
    graph = oracle.random_graph(2, 30, 40)
    blocks = late(as_blocks(graph, list_size=2))
    rules = as_constraints(graph, oracle.Rules(6))
    choice = optimise_lists(blocks, rules, greedy_choice(blocks, rules), 0)
    lists = lists_of(graph, blocks, choice)
    assert len(lists) == 6 and max(map(len, lists.values())) == 2
    assert choice.fitness == oracle.fitness(lists, lists, "reach")
