"""The bound's kernels, without Spark: never below the optimum, and near it."""

from itertools import combinations

import numpy as np
import oracle
import pytest
from builders import as_blocks, as_rulebook
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Rules

from nodecover.kernels import link_prices
from nodecover.kernels.choices import greedy_choice
from nodecover.kernels.link_prices import LinkPrices
from nodecover.kernels.pricing import relax

seeds, caps = st.integers(0, 10**6), st.sampled_from([None, None, 1, 2])


def bound(blocks, rules, passes=200):
    return relax(blocks, rules, greedy_choice(blocks, rules).members, 0, passes)


def link_bound(blocks, rules):
    prices = LinkPrices(blocks, bound(blocks, rules))
    prices.tighten(rules, greedy_choice(blocks, rules).members, 0)
    return prices


@settings(max_examples=120)
@given(seeds, st.sampled_from(oracle.OBJECTIVES), caps)
def test_the_bound_is_never_below_the_optimum_under_any_rules(seed, objective, cap):
    graph = oracle.random_graph(seed, 9, 12, 5)
    worth = {1000 + c: (seed + c) % 4 for c in range(12)} if seed % 2 else None
    given = oracle.random_rules(seed, graph)
    if (best := oracle.optimum(graph, given, objective, worth, cap)) is not None:
        blocks, rules = as_blocks(graph, objective, worth, cap=cap), as_rulebook(graph, given)
        assert best - 1e-9 <= bound(blocks, rules, 60).bound <= blocks.worth.sum() + 1e-9
        if objective == "mean":
            assert best - 1e-9 <= link_bound(blocks, rules).bound


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_near_an_exact_solver_with_rules_and_pages(seed):
    graph, page, by_chance = oracle.random_graph(seed, 50, 90), [None, 3][seed % 2], seed % 3 == 0
    given = oracle.random_rules(seed, graph)
    best, rules = oracle.exact_optimum(graph, given, page, by_chance), as_rulebook(graph, given)
    assert rules.is_possible == (best is not None)
    if best is not None:
        blocks = as_blocks(graph, "mean" if by_chance else "reach", cap=1, page=page)
        assert best - 1e-6 <= bound(blocks, rules, 1000).bound <= 1.04 * best + 1


@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_the_room_changes_no_price(objective):
    graph = oracle.random_graph(4, 40, 60)
    rules = as_rulebook(graph, Rules(9, include=(3,)))
    few, many = (as_blocks(graph, objective, room=room) for room in (60, 10**9))
    assert bound(few, rules).levels.tolist() == bound(many, rules).levels.tolist()
    if objective == "mean":
        assert link_bound(few, rules).bound == link_bound(many, rules).bound


@pytest.mark.parametrize(("cap", "sizes"), [(None, 64), (2, 64), (None, 2)])
def test_link_prices_prove_what_trying_every_set_of_links_proves(cap, sizes, monkeypatch):
    monkeypatch.setattr(link_prices, "SIZES", sizes)
    graph = oracle.random_graph(8, 16, 14, 6)
    blocks, rules = as_blocks(graph, "mean", cap=cap), as_rulebook(graph, Rules(7))
    found, friends = link_bound(blocks, rules), oracle.friends_of(graph)
    ((genes, users, prices),) = found.rows()
    price = {(a, friends[u]): float(p) for a, u, p in zip(genes, users, prices, strict=True)}
    proved = np.sort(np.bincount(genes, prices))[-7:].sum()
    for c in friends:
        inviters = {a: {c: graph[a][c]} for a in graph if c in graph[a]}
        proved += max(
            oracle.fitness(inviters, chosen, "mean", cap=cap) - sum(price[a, c] for a in chosen)
            for size in range(len(inviters) + 1)
            for chosen in combinations(inviters, size)
        )
    assert proved - 1e-9 <= found.bound < bound(blocks, rules).bound
    assert sizes == 2 or found.bound == pytest.approx(proved)


def test_the_bound_is_tight_at_a_certain_hub_beside_a_required_gene_with_no_link():
    graph = {a: {0: 1, a: 0.5} for a in range(1, 26)} | {50: {50: 0.1}, 99: {}}
    found = bound(as_blocks(graph, "returns"), as_rulebook(graph, Rules(26, include=(99,))))
    assert found.bound == pytest.approx(1 + 25 * 0.5, rel=1e-4)
