import oracle
import pytest
from builders import as_blocks, as_constraints
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Rules
from solving import caps, lists_of, seeds

from nodecover.solver import choices
from nodecover.solver.greedy import greedy


@given(seeds, st.sampled_from(["reach", "returns"]), st.sampled_from([1, 7, 30, 10**9]))
def test_greedy_is_plain_greedy_with_ties_to_the_lowest_id_for_any_task_size(
    seed, objective, max_links
):
    graph = {
        a: dict.fromkeys(friends, 0.5) for a, friends in oracle.random_graph(seed, 20, 25).items()
    }
    graph[seed % 20] = dict.fromkeys(range(1005, 1020), 0.5)  # a hub that outgrows the small tasks
    include = (3,) if seed % 2 else ()
    rules = as_constraints(graph, Rules(12, include=include))
    picks = greedy(as_blocks(graph, objective, max_links=max_links), rules)
    assert [*include, *picks.genes] == oracle.plain_greedy(graph, 12, objective, include)
    assert picks.gains.sum() + oracle.fitness(graph, include, objective) == pytest.approx(
        oracle.fitness(graph, [*include, *picks.genes], objective)
    )


@settings(max_examples=25)
@given(seeds, st.sampled_from(["reach", "returns"]), caps, st.sampled_from([None, 3]))
def test_greedy_and_its_lists_are_the_same_for_any_task_size_under_any_rules(
    seed, objective, cap, list_size
):
    graph = oracle.random_graph(seed, 24, 30)
    rules = as_constraints(graph, oracle.random_rules(seed, graph))
    if rules.is_possible:
        graphs = [
            as_blocks(graph, objective, None, max_links, cap, list_size)
            for max_links in (5, 40, 10**9)
        ]
        lists = [lists_of(graph, blocks, choices.greedy_choice(blocks, rules)) for blocks in graphs]
        assert lists[0] == lists[1] == lists[2]
