import numpy as np
import oracle
import pytest
from builders import as_constraints
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from regional import RegionalGraph
from solving import any_objective, caps, seeds, small

from nodecover.objectives import OBJECTIVES
from nodecover.solver.blocks import Blocks
from nodecover.solver.bound import prove
from nodecover.solver.conflicts import describe_conflict
from nodecover.solver.deadline import Deadline
from nodecover.solver.pricing import relax
from nodecover.solver.regions import buckets, prices
from nodecover.solver.regions.baselines import first_choices
from nodecover.solver.regions.local_search import (
    LIST_SETTLING,
    improve,
    members_by_key,
    start_selection,
)
from nodecover.solver.regions.ranking import cost_histogram
from nodecover.solver.regions.rounds import SELF

counts = st.integers(2, 12)
list_sizes = st.sampled_from([None, None, 2])


@given(seeds, any_objective, caps, list_sizes, counts, st.sampled_from([3, 1000]))
@settings(max_examples=40)
def test_every_choice_keeps_the_rules_and_has_its_true_fitness_below_the_bound(
    seed, objective, cap, list_size, regions, most
):
    graph, worth = small(seed)
    rules = oracle.random_rules(seed, graph)
    compared = [1, 4][: seed % 3]
    assume((best := oracle.optimum(graph, rules, objective, worth, cap)) is not None)
    regional = RegionalGraph.of(
        graph, rules, regions, objective, worth, cap=cap, list_size=list_size, compared=compared
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(buckets, "MAX_BUCKETS", most)
        patch.setattr(prices, "PASSES", 6)
        choices, proof, _ = first_choices(regional.rounds, "memetic", seed, counts_users=False)
    all_lists = choices.pop("pages", None)
    for name, (selection, fitness) in choices.items():
        listed_friends = regional.lists(graph, selection)
        assert (
            [*listed_friends] == compared if name == "compared" else rules.allow([*listed_friends])
        )
        assert fitness == pytest.approx(
            oracle.fitness(listed_friends, listed_friends, objective, worth, cap)
        )
        assert max(map(len, listed_friends.values())) <= (list_size or 99)
    assert choices["greedy"].fitness <= choices["start"].fitness <= proof.bound + 1e-9
    if list_size:
        listed_friends = regional.lists(graph, all_lists.selection)
        start = regional.lists(graph, choices["start"].selection)
        assert [*listed_friends] == [*graph] and start == {a: listed_friends[a] for a in start}
    else:
        assert proof.bound >= best - 1e-9


@given(seeds, counts)
def test_rules_collide_in_regions_exactly_where_they_do_in_one_and_in_the_same_words(seed, regions):
    graph, _ = small(seed)
    rules = oracle.random_rules(seed, graph)
    rounds = RegionalGraph.of(graph, rules, regions).rounds
    message = describe_conflict(rounds.run(cost_histogram(rounds.setup)).feasibility())
    assert (message is None) == (oracle.optimum(graph, rules, "reach") is not None)
    assert message == describe_conflict(as_constraints(graph, rules).feasibility)


@pytest.mark.parametrize("most", [40, 10_000])
def test_the_baselines_are_those_of_one_region_however_large_the_buckets(monkeypatch, most):
    monkeypatch.setattr(buckets, "MAX_BUCKETS", most)
    graph = oracle.random_graph(3, 2000, 3000)
    regional = RegionalGraph.of(graph, oracle.Rules(budget=333, include=(5, 6)), 4)
    choices, proof, _ = first_choices(regional.rounds, "degree", 0, counts_users=True)
    for name, scores in ("degree", np.diff(regional.starts)), ("random", regional.tie_breaks):
        order = sorted(graph, key=lambda a: (a not in (5, 6), -scores[a], a))
        assert [*regional.lists(graph, choices[name].selection)] == sorted(order[:333])
    assert proof is None and choices["start"] == choices["degree"]


def test_greedy_comes_near_plain_greedy_and_the_start_near_the_optimum():
    graph = oracle.random_graph(8, 150, 400, 12)
    rules = oracle.Rules(budget=20)
    choices, proof, _ = first_choices(RegionalGraph.of(graph, rules, 6).rounds, "memetic", 0, True)
    plain = oracle.fitness(graph, oracle.plain_greedy(graph, 20, "reach"), "reach")
    best = oracle.exact_optimum(graph, rules)
    assert choices["greedy"].fitness >= 0.98 * plain
    assert 0.98 * best <= choices["start"].fitness <= best <= proof.bound <= 1.04 * best


def test_past_the_time_limit_few_rounds_give_a_whole_choice_and_a_bound():
    graph = oracle.random_graph(8, 100, 150)
    rules = oracle.Rules(budget=12)
    regional = RegionalGraph.of(graph, rules, 3)
    regional.rounds.deadline = Deadline(at=0)
    choices, proof, is_hurried = first_choices(regional.rounds, "memetic", 0, True)
    assert is_hurried and regional.rounds.count <= 10
    assert rules.allow([*regional.lists(graph, choices["start"].selection)])
    assert proof.bound >= oracle.exact_optimum(graph, rules)


@pytest.mark.parametrize("objective", ["returns", "mean"])
def test_a_friend_goes_over_a_border_to_the_list_that_has_the_worse_alternative(objective):
    graph = {0: {10: 0.9, 11: 0.8}, 1: {10: 0.7, 12: 0.1}}
    regional = RegionalGraph.of(graph, oracle.Rules(budget=2), 2, objective, cap=1, list_size=1)
    choices, _, _ = first_choices(regional.rounds, "greedy", 0, counts_users=False)
    assert {*regional.region_of} == {0, 1}
    assert regional.lists(graph, choices["greedy"].selection) == {0: {11: 0.8}, 1: {10: 0.7}}


def test_under_reach_a_chain_of_lists_passes_friends_on_over_several_borders():
    """Every list can have a friend of its own only if each takes the lower of its two."""
    graph = {a: {100 + a: 1.0, 101 + a: 1.0} for a in range(4)} | {4: {104: 1.0}}
    regional = RegionalGraph.of(graph, oracle.Rules(budget=5), 5, list_size=1)
    listed = np.array([False, True] * 4 + [True])
    result = regional.send_members(np.ones(5, bool))
    for (_, region), inbox in result.messages.items():
        inbox[SELF]["listed"] = listed[
            np.repeat(regional.region_of == region, np.diff(regional.starts))
        ]
    selection = regional.rounds.run(start_selection(result, members_by_key))
    choices = regional.rounds.run(improve(regional.rounds, "", selection, LIST_SETTLING, 0))
    assert len({*regional.region_of}) > 3 and choices.fitness == 5


def test_the_bound_of_mean_has_a_price_per_link_and_is_about_as_tight_as_in_one_region():
    graph = oracle.random_graph(5, 80, 60, 12)
    rules = oracle.Rules(budget=20)
    regional = RegionalGraph.of(graph, rules, 5, "mean")
    choices, proof, _ = first_choices(regional.rounds, "greedy", 0, counts_users=False)
    _, friends, probabilities = map(np.array, zip(*oracle.rows_of(graph), strict=True))
    users = np.unique(friends, return_inverse=True)[1].astype(np.int32)
    blocks = Blocks.of(
        OBJECTIVES["mean"], regional.starts, users, probabilities, np.ones(users.max() + 1)
    )
    constraints = as_constraints(graph, rules)
    members = regional.choice(choices["greedy"].selection)[0]
    one = prove(blocks, constraints, members, 0, False).bound
    by_user = relax(blocks, constraints, members, 0).bound
    assert choices["greedy"].fitness <= proof.bound <= 1.02 * one < by_user


@pytest.mark.parametrize(
    ("bounds", "to_beat", "has_stalled"),
    [
        ([100 + 20 / n for n in range(1, 13)], 200, False),
        ([100 + 20 / n for n in range(1, 33)], 200, True),
        ([100 + 20 / n for n in range(1, 13)], 100, True),
        ([101, 150, 140, 150, 140, 130, 120, 110], 200, False),
    ],
)
def test_the_passes_end_when_they_gain_little_or_cannot_beat_a_plain_bound(
    bounds, to_beat, has_stalled
):
    assert prices._has_stalled(bounds, to_beat, prices.STALL) == has_stalled
