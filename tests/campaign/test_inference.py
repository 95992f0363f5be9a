import numpy as np
import pytest
from campaigns import SCENARIOS, Campaign, coverage, sends_coverage
from weeks import SERIES, YEARS, Year, year_coverage, year_of
from weeks import coverage as weekly_coverage

from nodecover.campaign.inference import (
    Counts,
    detectable,
    mixture_boundary,
    rate_difference,
    runs_to_detect,
    sequential_z,
    share_to_detect,
    total_effect,
)


def test_the_interval_matches_newcombes_published_example():
    """56/70 against 48/80 gives 0.0524 to 0.3339 (Statistics in Medicine 17, 1998)."""
    assert rate_difference(Counts(70, 56, 80, 48)) == pytest.approx((0.2, 0.0524, 0.3339), abs=1e-4)


@pytest.mark.parametrize("effect", [0, 0.2])
def test_the_interval_holds_the_truth_in_95_of_100_campaigns(effect):
    results = [
        coverage(campaign, range(50 * at, 50 * at + 50), effect=effect)
        for at, campaign in enumerate(SCENARIOS.values())
    ]
    error, held, _ = np.mean(results, axis=0)
    assert abs(error) < 0.005 and 0.92 <= held <= 0.98


def test_the_interval_allows_for_inviters_who_send_nothing():
    _, held, if_independent = coverage(Campaign(senders=1 / 3, effect=0.2), range(200))
    assert if_independent < 0.9 and 0.92 <= held <= 0.98


def test_planning_without_the_held_out_friends_shows_a_lift_where_there_is_none():
    error, held, _ = coverage(Campaign(list_size=3, held_out_first=True), range(20))
    assert error > 0.1 and held < 0.2


def test_the_intervals_hold_in_later_weeks_and_over_a_series():
    results = [
        weekly_coverage(SERIES[name], range(seed, seed + 50), effect=effect)
        for seed, name, effect in ((0, "New salts", 0.2), (50, "One salt, a cool-down", 0))
    ]
    held, warned, _, returns, values = (np.mean(each) for each in zip(*results, strict=True))
    assert min(held, returns, values) >= 0.92 and warned < 0.02


def test_a_sum_of_normal_errors_crosses_the_boundary_in_fewer_than_5_of_100_long_series():
    weeks = np.arange(1, 521)
    sums = np.random.default_rng(0).normal(size=(4000, len(weeks))).cumsum(axis=1)
    crossed = (abs(sums) > np.sqrt(weeks) * [*map(mixture_boundary, weeks)]).any(axis=1)
    assert 0.015 < crossed.mean() < 0.05


def test_a_series_interval_holds_though_it_is_read_every_week_and_the_holdouts_are_small():
    ever, plain_ever, _ = year_coverage(YEARS["Two returns in each holdout"], range(60))
    assert ever <= 0.05 and plain_ever > 0.15


def test_many_small_holdouts_give_the_interval_of_one_large_one():
    weeks = [tally for _, tally in year_of(YEARS["Two returns in each holdout"], 0)]
    listed, *_ = counts = Counts(*np.sum([week.counts for week in weeks], axis=0))
    results, pooled = total_effect(weeks), listed * np.array(rate_difference(counts))
    margins = [results.value - results.low, results.high - results.value]
    assert margins == pytest.approx(abs(pooled[1:] - pooled[0]), rel=0.04)


def test_the_effect_per_invited_friend_holds_where_senders_differ_from_the_rest():
    held, error, naive = sends_coverage(
        Campaign(senders=1 / 3, effect=0.2, list_size=8), range(150)
    )
    assert held >= 0.92 and abs(error) < 0.035 and naive > 0.07


def test_a_series_that_runs_as_long_as_it_is_told_to_shows_its_lift_in_80_of_100():
    more = runs_to_detect(0.075, 0.3, Counts(320, 0, 80, 0))
    year, shown = Year(holdout=0.2, effect=0.1, weeks=more), []
    for seed in range(300):
        weeks = [tally for _, tally in year_of(year, seed)]
        shown.append(total_effect(weeks, sequential_z([week.counts for week in weeks])).low > 0)
    assert 0.72 < np.mean(shown) < 0.9 and runs_to_detect(0.001, 0.3, Counts(320, 0, 80, 0)) is None


def test_lift_warns_where_a_draw_depends_on_the_last():
    _, warned, *_ = weekly_coverage(SERIES["One salt, only the listed are left out"], range(10))
    assert [*warned] == [0, 1, 1, 1]


def test_the_detectable_lift_is_shown_in_80_of_100_campaigns():
    rng, lift = np.random.default_rng(0), detectable(8000, 2000, 0.3)
    draws = zip(rng.binomial(8000, 0.3, 2000), rng.binomial(2000, 0.3 - lift, 2000), strict=True)
    shown = [rate_difference(Counts(8000, listed, 2000, held)).low > 0 for listed, held in draws]
    assert 0.77 < np.mean(shown) < 0.85
    assert share_to_detect(lift, 10_000, 0.3) == 0.2
    assert share_to_detect(lift / 2, 10_000, 0.3) is None
