"""Simulated activity logs as frames, and what followed a day in them, in plain pandas."""

import datetime as dt
from functools import cache

import pandas as pd

from nodecover.session.randomness import SeededHash
from nodecover.simulation.game import FIRST_SECOND, Game

LAST_DAY = dt.date(2026, 1, 1)
READING = {"churn_days": 7, "as_of": LAST_DAY}
CAMPAIGN = {"budget": "10%", "list_size": 5, "method": "greedy"}


@cache
def game(events=20_000, seed=0):
    """The server, and its log of `who`, `whom` and `time`."""
    server, (who, whom, second) = Game(events, SeededHash(seed)).simulate_server(0)
    time = pd.to_datetime(FIRST_SECOND + second, unit="s")
    return server, pd.DataFrame({"who": who, "whom": whom, "time": time})


def until(log, day):
    return log[log.time.dt.date <= day]


def followed(log, lists, day, days):
    """The listed friends, those who had never acted, who came back, and who had a reunion."""
    after = until(log, day + dt.timedelta(days)).drop(until(log, day).index)
    met = {*zip(after.who, after.whom, strict=True), *zip(after.whom, after.who, strict=True)}
    listed = set(lists.churned)
    known = listed & set(until(log, day).who)
    back = known & set(after.who)
    reunited = back & {c for a, c in zip(lists.active, lists.churned, strict=True) if (a, c) in met}
    return [len(listed), len(listed - known), len(back), len(reunited)]
