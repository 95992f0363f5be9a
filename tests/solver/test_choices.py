import random

import numpy as np
import oracle
import pandas as pd
import pytest
from builders import as_blocks, as_constraints
from hypothesis import given
from oracle import Rules
from solving import any_objective, caps, genes, rooms, seeds, small

from nodecover.solver import choices


@given(seeds, any_objective, caps, rooms)
def test_fitness_equals_a_recount(seed, objective, cap, max_links):
    graph, worth = small(seed)
    choice = choices.choice_of(
        as_blocks(graph, objective, worth, max_links, cap), np.arange(9) % 3 != 1
    )
    assert choice.fitness == pytest.approx(
        oracle.fitness(graph, genes(choice.members), objective, worth, cap)
    )


def test_under_a_spend_greedy_takes_the_better_of_value_for_money_and_one_large_gene():
    graph = {0: {0: 1}, 1: dict.fromkeys(range(1, 9), 1), 2: {20: 1, 21: 1}}
    for costs, chosen in (([1, 10, 11], [1]), ([1, 10, 1], [1]), ([1, 11, 1], [0, 2])):
        rules = as_constraints(graph, Rules(spend=10, people={a: (costs[a], "") for a in graph}))
        assert genes(choices.greedy_choice(as_blocks(graph), rules).members) == chosen


SHARES = [
    {"c": ("80%", None)},
    {"w": (None, "5%")},
    {"w": ("60%", None)},
    {"w": (None, "10%"), "c": ("40%", "60%")},
    {"c": ("70%", None), "w": (3, None)},
]


@pytest.mark.parametrize("seed", range(10))
def test_greedy_under_a_spend_and_shares_is_near_an_exact_solver(seed):
    graph = oracle.random_graph(seed, 60, 300, 12)
    rng = random.Random(seed)
    sizes = {a: len(graph[a]) + rng.randint(0, 3) for a in graph}
    people = {
        a: (1 + n * rng.randint(1, 3) // 3, "cccrw"[min(4, n // 3)]) for a, n in sizes.items()
    }
    oracle_rules = Rules(spend=(50, 90)[seed % 2], quotas=SHARES[seed % 5], people=people)
    choice = choices.greedy_choice(as_blocks(graph), as_constraints(graph, oracle_rules))
    assert oracle_rules.allow(genes(choice.members))
    assert choice.fitness >= 0.97 * oracle.exact_optimum(graph, oracle_rules)


def test_on_travian_greedy_and_top_degree_spend_the_money_under_a_share(shared):
    graph = {}
    users = pd.read_csv(shared("bench/travian-users.csv.gz"), index_col="user")
    for a, c, m in pd.read_csv(shared("bench/travian.csv.gz")).itertuples(index=False):
        graph.setdefault(a, {})[c] = m
    people = {a: (users.cost[a], users.segment[a]) for a in graph}
    oracle_rules = Rules(spend=300, quotas={"casual": ("80%", None)}, people=people)
    blocks = as_blocks(graph)
    rules = as_constraints(graph, oracle_rules)
    assert choices.greedy_choice(blocks, rules).fitness >= 0.97 * 743
    assert 285 <= rules.limits.money(rules.cost[rules.in_order(blocks.degrees)].sum()) <= 300


def test_money_that_is_left_buys_no_idle_users_that_a_share_does_not_need():
    graph = {0: {0: 1, 1: 1}, 1: {2: 1, 3: 1}} | {a: {0: 1} for a in range(2, 40)}
    people = {a: (1, "wc"[a > 1]) for a in graph}
    rules = as_constraints(graph, Rules(spend=30, quotas={"c": ("50%", None)}, people=people))
    choice = choices.greedy_choice(as_blocks(graph), rules)
    assert (choice.fitness, choice.members.sum()) == (4, 4)
