from itertools import combinations

import numpy as np
import oracle
import pytest
from builders import as_blocks, as_constraints
from oracle import Rules
from solving import bound, link_bound

from nodecover.solver import link_prices


@pytest.mark.parametrize(("cap", "sizes"), [(None, 64), (2, 64), (None, 2)])
def test_link_prices_prove_what_trying_every_set_of_links_proves(cap, sizes, monkeypatch):
    monkeypatch.setattr(link_prices, "SIZES", sizes)
    graph = oracle.random_graph(8, 16, 14, 6)
    blocks = as_blocks(graph, "mean", cap=cap)
    rules = as_constraints(graph, Rules(7))
    proof = link_bound(blocks, rules)
    friends = oracle.friends_of(graph)
    ((genes, users, prices),) = proof.rows()
    price = {(a, friends[u]): float(p) for a, u, p in zip(genes, users, prices, strict=True)}
    proved = np.sort(np.bincount(genes, prices))[-7:].sum()
    for c in friends:
        inviters = {a: {c: graph[a][c]} for a in graph if c in graph[a]}
        proved += max(
            oracle.fitness(inviters, chosen, "mean", cap=cap) - sum(price[a, c] for a in chosen)
            for size in range(len(inviters) + 1)
            for chosen in combinations(inviters, size)
        )
    assert proved - 1e-9 <= proof.bound < bound(blocks, rules).bound
    assert sizes == 2 or proof.bound == pytest.approx(proved)
