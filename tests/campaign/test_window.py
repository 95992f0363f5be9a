import datetime as dt
from types import SimpleNamespace

import numpy as np
import pytest

from nodecover.campaign.window import DAY, SECOND, Window, midnight, missing_days, window_of

FIRST = dt.date(2026, 4, 1)


def gap(rows, days=14):
    """Return the missing days. All days are counted from the window's first."""
    start = midnight(FIRST)
    window = Window(start, start + days * DAY) if days else Window(start)
    missing = missing_days(window, {FIRST + day * DAY: count for day, count in rows.items()})
    return missing and tuple((end - FIRST).days for end in missing)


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
        (steady((-9, 20), count=100) | steady((2, 6), count=4), (2, 6)),
        (steady((0, 20), count=100) | {0: 5}, (0, 0)),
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


def moment(text):
    """Read `DAY HH:MM` as a time in April 2026."""
    return text and dt.datetime.strptime(f"2026-04-{text} +0000", "%Y-%m-%d %H:%M %z")


@pytest.mark.parametrize(
    ("last_activity", "started", "next_activity", "start", "end"),
    [
        # Whole days were read: from a busy log, a quiet one, one of dates, and by an old release.
        ("10 23:58", "11 03:00", "11 00:01", "11 00:00", "18 00:00"),
        ("09 15:00", "20 03:00", "12 09:00", "11 00:00", "18 00:00"),
        ("10 00:00", "11 03:00", "11 12:00", "11 00:00", "18 00:00"),
        (None, "11 03:00", "11 00:01", "11 00:00", "18 00:00"),
        # A job at 03:00: on a live feed, a quiet one, a nightly one, dates, and an old release.
        ("10 02:59", "10 03:00", "10 03:01", "10 02:59", "17 02:59"),
        ("10 02:59", "20 03:00", "10 03:01", "10 02:59", "17 02:59"),
        ("10 01:00", "10 03:00", "11 09:00", "10 01:00", "17 01:00"),
        ("09 23:58", "10 03:00", "10 00:01", "10 00:00", "17 00:00"),
        ("10 00:00", "10 03:00", "10 12:00", "10 00:00", "17 00:00"),
        (None, "10 03:00", "10 00:01", "10 00:00", "17 00:00"),
        # A late feed, and a clock that is ahead.
        ("07 18:00", "10 03:00", "07 18:05", "07 18:00", "17 00:00"),
        ("10 20:00", "10 03:00", "10 03:01", "10 03:00", "17 03:00"),
    ],
)
def test_a_window_begins_where_the_input_ends(last_activity, started, next_activity, start, end):
    record = SimpleNamespace(
        day=dt.date(2026, 4, 10),
        input_end=last_activity and moment(last_activity) + SECOND,
        started_at=moment(started),
        settings={"churn_days": 7},
    )
    window = window_of(record, 7, moment(next_activity))
    assert [edge.replace(second=0) for edge in (window.start, window.end)] == [
        moment(start),
        moment(end),
    ]
    assert window_of(record, 7, None).end <= window.end


def test_a_log_need_not_have_the_first_hours_of_a_windows_last_day():
    rows = {FIRST + day * DAY: 500 for day in range(7)}
    assert missing_days(Window(moment("01 03:00"), moment("08 03:00")), rows) is None
    assert (
        str(missing_days(Window(moment("01 22:00"), moment("08 22:00")), rows)) == "on 2026-04-08"
    )
