"""Small cases for the kernels, and the kernels' answers as Python values."""

import numpy as np
import oracle
from hypothesis import strategies as st

from nodecover.solver.choices import greedy_choice
from nodecover.solver.link_prices import LinkPrices
from nodecover.solver.pricing import relax

seeds = st.integers(0, 10**6)
any_objective = st.sampled_from(oracle.OBJECTIVES)
caps = st.sampled_from([None, None, 1, 2])
rooms = st.sampled_from([12, 10**9])


def small(seed):
    worth = {1000 + c: (seed + c) % 4 for c in range(12)} if seed % 2 else None
    return oracle.random_graph(seed, 9, 12, 5), worth


def genes(members):
    return np.flatnonzero(members).tolist()


def lists_of(graph, blocks, choice):
    listed = (
        np.ones(blocks.links, bool) if choice.listed is None else choice.listed[0 : blocks.links]
    )
    lists = {a: {} for a in genes(choice.members)}
    for (a, c, m), is_listed in zip(oracle.rows_of(graph), listed, strict=True):
        if is_listed and a in lists:
            lists[a][c] = m
    return lists


def bound(blocks, rules, passes=200):
    return relax(blocks, rules, greedy_choice(blocks, rules).members, 0, passes)


def link_bound(blocks, rules):
    prices = LinkPrices(blocks, bound(blocks, rules))
    prices.tighten(rules, greedy_choice(blocks, rules).members, 0)
    return prices
