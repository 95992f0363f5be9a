import numpy as np
import pytest
from campaigns import SCENARIOS, Campaign, coverage
from scipy import stats

from nodecover.measuring.inference import Counts, detectable, difference, share_to_detect, student


def test_the_interval_matches_newcombes_published_example():
    """56/70 against 48/80 gives 0.0524 to 0.3339 (Statistics in Medicine 17, 1998)."""
    assert difference(Counts(70, 56, 80, 48)) == pytest.approx((0.2, 0.0524, 0.3339), abs=1e-4)


def test_students_t_agrees_with_scipy():
    for freedom in (2, 3.5, 10, 1000):
        assert student(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=0.01)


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


def test_the_detectable_lift_is_shown_in_80_of_100_campaigns():
    dice, lift = np.random.default_rng(0), detectable(8000, 2000, 0.3)
    draws = zip(dice.binomial(8000, 0.3, 2000), dice.binomial(2000, 0.3 - lift, 2000), strict=True)
    shown = [difference(Counts(8000, listed, 2000, held)).low > 0 for listed, held in draws]
    assert 0.77 < np.mean(shown) < 0.85
    assert share_to_detect(lift, 10_000, 0.3) == 0.2
    assert share_to_detect(lift / 2, 10_000, 0.3) is None
