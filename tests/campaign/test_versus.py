"""The comparison of two arms, in simulated campaigns on arrays."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from campaigns import Campaign, graph_of

from nodecover.campaign.inference import Clusters
from nodecover.campaign.versus import Arm, compare_arms, has_all_groups


@dataclass(frozen=True)
class Trial:
    """Each arm asks its users with the most friends, who list up to `list_size` of them."""

    effects: tuple[float, float]  # the probability that an invitation moves a friend, by arm
    active: int = 400
    asked: int = 50
    list_size: int = 5
    friends_per_active: float = 3
    senders: float = 1.0


def simulate(trial, rng):
    """Return both arms' statistics, and the extra returns per user that each would have alone."""
    campaign = Campaign(active=trial.active, friends_per_active=trial.friends_per_active)
    active, churned, propensity = graph_of(campaign, rng)
    degrees = np.bincount(active)
    place = np.arange(len(active)) - np.searchsorted(active, active)
    side_of_user = rng.integers(2, size=trial.active)
    plans = []
    for side in (0, 1):
        chosen = np.argsort(-degrees * (side_of_user == side), kind="stable")[: trial.asked]
        is_planned = np.isin(active, chosen) & (place < trial.list_size)
        plans.append((active[is_planned], churned[is_planned]))

    friends = len(propensity)
    is_shared = np.isin(np.arange(friends), np.intersect1d(plans[0][1], plans[1][1]))
    side_of_friend = rng.integers(2, size=friends)
    is_held = rng.random(friends) < 0.2
    sends = rng.random(trial.active) < trial.senders
    luck = rng.random(friends)
    arms, truths = [], []
    for side, (inviters, listed) in enumerate(plans):
        effect = trial.effects[side]
        moved = 1 - (1 - effect) ** np.bincount(listed, minlength=friends)
        truths.append(moved @ (1 - propensity) / trial.asked)
        is_in_arm = ~is_shared[listed] | (side_of_friend[listed] == side)
        inviters, listed = inviters[is_in_arm], listed[is_in_arm]
        invitations = np.bincount(listed, sends[inviters], friends) * ~is_held
        returned = luck > (1 - propensity) * (1 - effect / trial.senders) ** invitations
        each = np.zeros((friends, 8))
        group = 2 * is_shared + is_held
        each[np.arange(friends), 2 * group] = 1
        each[np.arange(friends), 2 * group + 1] = returned
        sums = np.zeros((trial.active, 8))
        np.add.at(sums, inviters, each[listed])
        clusters = Clusters(sums.sum(0), sums.T @ sums)
        arms.append(Arm(trial.asked, each[np.unique(listed)].sum(0), clusters))
    return tuple(arms), truths


TRIALS = {
    "no effect": Trial((0, 0)),
    "equal arms": Trial((0.2, 0.2)),
    "a known difference": Trial((0.25, 0.1)),
    "equal arms with whole lists": Trial((0.3, 0.3), list_size=1000, friends_per_active=12),
    "a third of the inviters send": Trial((0.25, 0.1), senders=1 / 3, list_size=8),
    "most friends are shared": Trial((0.25, 0.1), friends_per_active=0.5),
}


@pytest.mark.parametrize("name", TRIALS)
def test_the_interval_includes_the_true_difference_in_1000_campaigns(name):
    rng = np.random.default_rng(0)
    campaigns = [simulate(TRIALS[name], rng) for _ in range(1000)]
    results = [compare_arms([arms]) for arms, _ in campaigns]
    truths = np.array([truths for _, truths in campaigns])
    # The truth is that of the two ways, over all draws of the arms: zero if they are equal.
    first, second = TRIALS[name].effects
    truth = 0.0 if first == second else (truths[:, 0] - truths[:, 1]).mean()
    value, low, high = np.transpose([result.difference for result in results])
    assert 0.94 <= np.mean((low <= truth) & (truth <= high)) <= 0.985
    assert abs(value.mean() - truth) < 3 * value.std() / np.sqrt(len(value))
    for side in (0, 1):
        arms = [result.arms[side] for result in results]
        covered = [a.low <= t <= a.high for a, t in zip(arms, truths[:, side], strict=True)]
        assert np.mean(covered) >= 0.94


def test_a_series_of_equal_arms_seldom_names_a_winner_in_any_week():
    rng = np.random.default_rng(1)
    weeks = [simulate(replace(TRIALS["equal arms"], asked=20), rng)[0] for _ in range(800)]
    winners = 0
    for start in range(0, len(weeks), 8):
        readings = [compare_arms(weeks[start : start + end], True) for end in range(1, 9)]
        winners += any(not each.difference.low <= 0 <= each.difference.high for each in readings)
    assert winners <= 5  # of 100


def arm(asked, *counts):
    """Return an arm in which each friend has an inviter of its own."""
    cells = np.eye(8)
    rows = [
        cells[2 * group] + cells[2 * group + 1] * (friend < counts[2 * group + 1])
        for group in range(4)
        for friend in range(counts[2 * group])
    ]
    sums = np.array(rows)
    return Arm(asked, sums.sum(0), Clusters(sums.sum(0), sums.T @ sums))


def test_the_shared_friends_whom_an_arm_lists_stand_for_all_shared_friends():
    ours = arm(100, 80, 40, 20, 2, 8, 6, 2, 1)
    theirs = arm(50, 40, 8, 10, 1, 8, 4, 2, 0)
    result = compare_arms([(ours, theirs)])
    our_extra = (100 * (0.5 - 0.1) + 20 * (0.75 - 0.25)) / 100
    their_extra = (50 * (0.2 - 0.1) + 20 * (0.5 - 0.25)) / 50
    assert [each.extra_per_asked for each in result.arms] == pytest.approx([our_extra, their_extra])
    assert result.difference.value == pytest.approx(our_extra - their_extra)
    assert [each.conversion_rate for each in result.arms] == pytest.approx([0.65, 0.4])


def test_an_empty_group_is_stood_in_for_by_the_other_group_of_its_kind():
    ours = arm(100, 80, 40, 20, 2, 0, 0, 0, 0)
    theirs = arm(100, 80, 16, 20, 2, 1, 1, 0, 0)
    result = compare_arms([(ours, theirs)])
    assert result.arms[0].extra_per_asked == pytest.approx(101 * (0.5 - 0.1) / 100)
    assert not has_all_groups((ours, arm(10, 8, 1, 0, 0, 1, 1, 0, 0)))


def test_the_runs_that_are_said_to_be_needed_show_the_difference():
    week = arm(100, 80, 28, 20, 2, 0, 0, 0, 0), arm(100, 80, 16, 20, 2, 0, 0, 0, 0)
    needed = compare_arms([week]).runs_needed
    assert compare_arms([week] * (1 + needed), True).difference.low > 0
    assert compare_arms([week] * (1 + needed // 3), True).difference.low < 0
