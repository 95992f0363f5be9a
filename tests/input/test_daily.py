import datetime as dt

import numpy as np
import pandas as pd
import pytest

from nodecover.config import Reading
from nodecover.input import daily
from nodecover.input.cells.times import DAY
from nodecover.input.daily import DayCounts
from nodecover.input.reading import read_links


def problems(users, events=None):
    """Of a log with so many users on days 0, 1, ..., and three events for each unless told."""
    days = {
        day: DayCounts(int(count), (events or {}).get(day, 3 * int(count)), day * DAY, 0)
        for day, count in enumerate(users)
        if count
    }
    checks = daily.check_each_day(days, len(users) - 1)
    return {day: each.problem for day, each in checks.items() if each.problem}


def test_the_counts_are_those_of_python_sets(engine):
    random = np.random.default_rng(0)
    who, second, log = (random.integers(0, most, 900) for most in (20, 70 * DAY, 2))
    second += 20_000 * DAY
    events = pd.DataFrame({"who": who, "whom": who // 2, "time": second})
    day = dt.date(1970, 1, 1) + dt.timedelta(20_069)
    options = Reading(churn_days=5, as_of=day, activity=[events[log == 1]])
    counted = read_links(engine, events[log == 0], options).acts.count_days()
    assert sum(map(len, counted.values())) == len({*zip(log, second // DAY, strict=True)})
    for number, days in counted.items():
        for day, counts in days.items():
            rows = (log == number) & (second // DAY == day)
            assert counts[:3] == (len({*who[rows]}), rows.sum(), second[rows].max())


@pytest.mark.parametrize(
    "rates",
    [
        [100] * 200,
        [2] * 200,
        [20 * 1.1**day for day in range(60)],
        [3000 * 0.97**day for day in range(250)],
        [400, 400, 400, 400, 400, 150, 120] * 20,
    ],
    ids=["steady", "tiny", "growing", "fading", "weekdays"],
)
def test_an_ordinary_log_has_no_problem(rates):
    for seed in range(10):
        assert not problems(np.random.default_rng(seed).poisson(rates))


def test_each_kind_of_broken_day_is_found():
    assert problems([100] * 20 + [0, 0, 100]) == {20: "missing", 21: "missing"}
    assert problems([100] * 20 + [19, 21, 100]) == {20: "thin"}
    assert problems([100] * 20 + [300, 100], {20: 5000}) == {20: "restamped"}
    assert problems([12] * 20 + [0] * 3 + [12]) == dict.fromkeys((20, 21, 22), "missing")


def test_a_long_outage_is_missing_to_its_end_and_a_launch_is_no_restamping():
    assert [*problems([100] * 10 + [0] * 60 + [100] * 5)] == [*range(10, 70)]
    assert not problems([100] * 20 + [2000, 1500, 1200])


def test_only_enough_broken_days_spoil_a_period():
    days = {day: DayCounts(100, 300, 0, 0) for day in range(30) if day not in (21, 22, 23)}
    checks = daily.check_each_day(days, 29)
    assert not daily.problems_within(checks, range(22, 29))
    assert [*daily.problems_within(checks, range(21, 28))] == [21, 22, 23]


@pytest.mark.parametrize(("hour", "day"), [(0, 2), (5, 1), (19, 1), (23, 2)])
def test_the_last_full_day(hour, day):
    assert daily.last_full_day(DAY + 3600 * hour) == dt.date(1970, 1, day)
