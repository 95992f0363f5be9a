import datetime as dt

import numpy as np
import pytest

from nodecover.campaign.window import DAY, Window

FIRST = dt.date(2026, 4, 1)


def gap(rows, days=14):
    """Days are counted from the run's."""
    found = Window(FIRST, days).gap_in({FIRST + day * DAY: count for day, count in rows.items()})
    return found and tuple((end - FIRST).days for end in found)


def steady(*spans, count=6):
    return {day: count for first, last in spans for day in range(first, last + 1)}


@pytest.mark.parametrize(
    ("rows", "lacking"),
    [
        (steady((0, 13)), None),
        (steady((-30, 3)), (4, 13)),
        (steady((0, 12)), (13, 13)),
        (steady((-9, 12), count=500) | {13: 40}, (13, 13)),
        (steady((-9, 12), count=500) | {13: 300}, None),
        (steady((5, 40)), (0, 4)),
        (steady((-9, -1)), (0, 13)),
        (steady((-9, -1), (14, 20), count=1), (0, 13)),
        (steady((-9, 4), (6, 20), count=500), (5, 5)),
        (steady((-9, 3)) | {9000: 1}, (4, 13)),
        (steady((-20, -15), (-5, 20)), None),
        ({1: 1, 4: 2, 9: 1, 11: 1}, None),
        ({-1: 1, 2: 80, 14: 1}, None),
    ],
)
def test_empty_days_are_missing_where_the_log_leads_one_to_expect_rows(rows, lacking):
    assert gap(rows) == lacking


def test_without_a_length_the_window_ends_with_the_log():
    assert [gap(steady(span), None) for span in ((0, 3), (2, 9), (-9, -2))] == [
        None,
        (0, 1),
        (0, 0),
    ]


@pytest.mark.parametrize("daily", [0.3, 1, 3, 10])
def test_chance_seldom_makes_a_gap_in_a_log_that_covers_the_window(daily):
    logs = np.random.default_rng(0).poisson(daily, (500, 60))
    gaps = [gap({day - 20: count for day, count in enumerate(log) if count}) for log in logs]
    assert sum(map(bool, gaps)) <= 0.05 * len(logs)


def test_a_window_is_open_until_its_last_day_has_passed():
    assert [Window(FIRST, 7).is_open(FIRST + day * DAY) for day in (0, 6, 7)] == [True, True, False]
    assert not Window(FIRST).is_open(FIRST)
