import numpy as np
import oracle
import pytest
from builders import as_blocks, as_rulebook
from hypothesis import given
from oracle import Rules
from solving import any_objective, caps, genes, rooms, seeds, small

from nodecover.solver import choices


@given(seeds, any_objective, caps, rooms)
def test_fitness_equals_a_recount(seed, objective, cap, room):
    graph, worth = small(seed)
    found = choices.choice_of(as_blocks(graph, objective, worth, room, cap), np.arange(9) % 3 != 1)
    assert found.fitness == pytest.approx(
        oracle.fitness(graph, genes(found.members), objective, worth, cap)
    )


def test_under_a_spend_greedy_takes_the_better_of_value_for_money_and_one_large_gene():
    graph = {0: {0: 1}, 1: dict.fromkeys(range(1, 9), 1), 2: {20: 1, 21: 1}}
    for costs, chosen in (([1, 10, 11], [1]), ([1, 10, 1], [1]), ([1, 11, 1], [0, 2])):
        rules = as_rulebook(graph, Rules(spend=10, people={a: (costs[a], "") for a in graph}))
        assert genes(choices.greedy_choice(as_blocks(graph), rules).members) == chosen
