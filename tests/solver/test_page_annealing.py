import oracle
import pytest
from builders import as_blocks, as_rulebook
from oracle import Rules
from solving import pages_of

from nodecover.solver import choices


@pytest.mark.parametrize("seed", range(10))
def test_pages_keep_the_rules_and_match_an_exact_solver(seed):
    graph, by_chance = oracle.random_graph(seed, 14, 22), seed % 2
    given = oracle.random_rules(seed, graph) if seed > 3 else Rules(6)
    best, rules = oracle.exact_optimum(graph, given, 3, by_chance), as_rulebook(graph, given)
    assert rules.is_possible == (best is not None)
    if best is not None:
        blocks = as_blocks(graph, "mean" if by_chance else "reach", cap=1, page=3)
        found = choices.planned(blocks, rules, choices.greedy_choice(blocks, rules), seed)
        pages = pages_of(graph, blocks, found)
        assert given.allow(list(pages))
        assert all(len(page) == min(3, len(graph[a])) for a, page in pages.items())
        recount = oracle.fitness(pages, pages, "mean" if by_chance else "reach", cap=1)
        assert found.fitness == pytest.approx(recount) and 0.99 * best <= recount <= best + 1e-9
