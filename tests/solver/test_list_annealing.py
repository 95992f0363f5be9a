import oracle
import pytest
from builders import as_blocks, as_constraints
from oracle import Rules
from solving import lists_of

from nodecover.solver import choices


@pytest.mark.parametrize("seed", range(10))
def test_lists_keep_the_rules_and_match_an_exact_solver(seed):
    graph = oracle.random_graph(seed, 14, 22)
    uses_probabilities = seed % 2
    oracle_rules = oracle.random_rules(seed, graph) if seed > 3 else Rules(6)
    best = oracle.exact_optimum(graph, oracle_rules, 3, uses_probabilities)
    rules = as_constraints(graph, oracle_rules)
    assert rules.is_possible == (best is not None)
    if best is not None:
        blocks = as_blocks(graph, "mean" if uses_probabilities else "reach", cap=1, list_size=3)
        choice = choices.optimise_lists(blocks, rules, choices.greedy_choice(blocks, rules), seed)
        lists = lists_of(graph, blocks, choice)
        assert oracle_rules.allow(list(lists))
        assert all(len(friends) == min(3, len(graph[a])) for a, friends in lists.items())
        recount = oracle.fitness(lists, lists, "mean" if uses_probabilities else "reach", cap=1)
        assert choice.fitness == pytest.approx(recount) and 0.99 * best <= recount <= best + 1e-9
