import numpy as np
import pytest
from campaigns import SCENARIOS, Campaign, coverage
from weeks import SERIES
from weeks import coverage as weekly_coverage

from nodecover.campaign.inference import Counts, detectable, difference, share_to_detect


def test_the_interval_matches_newcombes_published_example():
    """56/70 against 48/80 gives 0.0524 to 0.3339 (Statistics in Medicine 17, 1998)."""
    assert difference(Counts(70, 56, 80, 48)) == pytest.approx((0.2, 0.0524, 0.3339), abs=1e-4)


@pytest.mark.parametrize("effect", [0, 0.2])
def test_the_interval_holds_the_truth_in_95_of_100_campaigns(effect):
    found = [
        coverage(campaign, range(50 * at, 50 * at + 50), effect=effect)
        for at, campaign in enumerate(SCENARIOS.values())
    ]
    error, held, _ = np.mean(found, axis=0)
    assert abs(error) < 0.005 and 0.92 <= held <= 0.98


def test_the_interval_allows_for_inviters_who_send_nothing():
    _, held, if_independent = coverage(Campaign(senders=1 / 3, effect=0.2), range(200))
    assert if_independent < 0.9 and 0.92 <= held <= 0.98


def test_planning_without_the_held_out_friends_shows_a_lift_where_there_is_none():
    error, held, _ = coverage(Campaign(list_size=3, held_out_first=True), range(20))
    assert error > 0.1 and held < 0.2


def test_the_intervals_hold_in_later_weeks_and_over_a_series():
    found = [
        weekly_coverage(SERIES[name], range(seed, seed + 50), effect=effect)
        for seed, name, effect in ((0, "New salts", 0.2), (50, "One salt, a cool-down", 0))
    ]
    held, warned, _, returns, values = (np.mean(each) for each in zip(*found, strict=True))
    assert min(held, returns, values) >= 0.92 and warned < 0.02


def test_lift_warns_where_a_draw_depends_on_the_last():
    _, warned, *_ = weekly_coverage(SERIES["One salt, only the listed rest"], range(10))
    assert [*warned] == [0, 1, 1, 1]


def test_the_detectable_lift_is_shown_in_80_of_100_campaigns():
    dice, lift = np.random.default_rng(0), detectable(8000, 2000, 0.3)
    draws = zip(dice.binomial(8000, 0.3, 2000), dice.binomial(2000, 0.3 - lift, 2000), strict=True)
    shown = [difference(Counts(8000, listed, 2000, held)).low > 0 for listed, held in draws]
    assert 0.77 < np.mean(shown) < 0.85
    assert share_to_detect(lift, 10_000, 0.3) == 0.2
    assert share_to_detect(lift / 2, 10_000, 0.3) is None
