"""The bound's kernels, without Spark: never below the optimum, and near it."""

import oracle
import pytest
from builders import as_blocks, as_constraints
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Rules
from solving import bound, caps, link_bound, seeds


@settings(max_examples=120)
@given(seeds, st.sampled_from(oracle.OBJECTIVES), caps)
def test_the_bound_is_never_below_the_optimum_under_any_rules(seed, objective, cap):
    graph = oracle.random_graph(seed, 9, 12, 5)
    worth = {1000 + c: (seed + c) % 4 for c in range(12)} if seed % 2 else None
    oracle_rules = oracle.random_rules(seed, graph)
    if (best := oracle.optimum(graph, oracle_rules, objective, worth, cap)) is not None:
        blocks = as_blocks(graph, objective, worth, cap=cap)
        rules = as_constraints(graph, oracle_rules)
        assert best - 1e-9 <= bound(blocks, rules, 60).bound <= blocks.worth.sum() + 1e-9
        if objective == "mean":
            assert best - 1e-9 <= link_bound(blocks, rules).bound


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_near_an_exact_solver_with_rules_and_lists(seed):
    graph = oracle.random_graph(seed, 50, 90)
    list_size = [None, 3][seed % 2]
    uses_probabilities = seed % 3 == 0
    oracle_rules = oracle.random_rules(seed, graph)
    best = oracle.exact_optimum(graph, oracle_rules, list_size, uses_probabilities)
    rules = as_constraints(graph, oracle_rules)
    assert rules.is_possible == (best is not None)
    if best is not None:
        blocks = as_blocks(
            graph, "mean" if uses_probabilities else "reach", cap=1, list_size=list_size
        )
        assert best - 1e-6 <= bound(blocks, rules, 1000).bound <= 1.04 * best + 1


@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_the_task_size_changes_no_price(objective):
    graph = oracle.random_graph(4, 40, 60)
    rules = as_constraints(graph, Rules(9, include=(3,)))
    few, many = (as_blocks(graph, objective, max_links=max_links) for max_links in (60, 10**9))
    assert bound(few, rules).levels.tolist() == bound(many, rules).levels.tolist()
    if objective == "mean":
        assert link_bound(few, rules).bound == link_bound(many, rules).bound


def test_the_bound_is_tight_at_a_certain_hub_beside_a_required_gene_with_no_link():
    graph = {a: {0: 1, a: 0.5} for a in range(1, 26)} | {50: {50: 0.1}, 99: {}}
    relaxation = bound(as_blocks(graph, "returns"), as_constraints(graph, Rules(26, include=(99,))))
    assert relaxation.bound == pytest.approx(1 + 25 * 0.5, rel=1e-4)


@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_the_bound_ignores_users_who_cost_more_than_the_spend(objective):
    graph = {0: {0: 0.5}, 1: {1: 0.5}, 2: dict.fromkeys(range(2, 90), 0.5)}
    oracle_rules = Rules(spend=2, people={0: (1, ""), 1: (1, ""), 2: (3, "")})
    relaxation = bound(as_blocks(graph, objective), as_constraints(graph, oracle_rules))
    assert relaxation.bound == pytest.approx(
        oracle.optimum(graph, oracle_rules, objective), rel=1e-3
    )
