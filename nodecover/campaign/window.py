"""The time in which a return counts for a run, and whether a log covers it.

A window begins where the run's input ends. A run that read its day D to the end counts the W days
after D, as the learning and `backtest` do. A job that read up to 03:00 counts from 03:00 until
03:00, W days later.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from nodecover.input import daily
from nodecover.input.cells.times import DAY as SECONDS_PER_DAY
from nodecover.input.cells.times import day_number, day_of
from nodecover.store.records import RunRecord

SECOND = dt.timedelta(seconds=1)
DAY = dt.timedelta(days=1)
NEVER = dt.datetime(9999, 12, 31, tzinfo=dt.UTC)
# Days beyond a log's end count as missing if so many users are expected on them. By chance, 5% of
# logs lack three.
LACKING_AT_AN_END = 3

DailyCounts = Mapping[dt.date, int]


def midnight(day: dt.date) -> dt.datetime:
    return dt.datetime.combine(day, dt.time(), dt.UTC)


class Gap(NamedTuple):
    first: dt.date
    last: dt.date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    def __str__(self) -> str:
        return f"on {self.first}" if self.days == 1 else f"from {self.first} to {self.last}"


@dataclass(frozen=True)
class Window:
    """The time from `start` up to, but not including, `end`. Both are in UTC."""

    start: dt.datetime
    end: dt.datetime = NEVER  # without --window-days, it lasts as long as the log

    @property
    def has_end(self) -> bool:
        return self.end != NEVER

    @property
    def last_day(self) -> dt.date:
        return (self.end - SECOND).date()

    @property
    def days(self) -> Gap:
        """The days of which the window has at least half."""
        return Gap((self.start + DAY / 2 - SECOND).date(), (self.end - DAY / 2 - SECOND).date())

    @property
    def closing(self) -> str:
        """The end as a user reads it: the last day, or the minute if that day is cut short."""
        if self.end == midnight(self.end.date()):
            return str(self.last_day)
        return f"{self.end:%Y-%m-%d %H:%M} UTC"


def input_end(record: RunRecord) -> dt.datetime:
    """Return the moment from which activity is unknown to the run.

    Where only a day is known, the run read all of that day if it started on a later one.
    """
    end = record.input_end
    if end is None:
        if not record.settings["churn_days"]:  # no time decided who had churned
            return midnight(record.day)
        last_day = record.day
    elif end - SECOND == midnight(end.date()):  # its log has dates without times
        last_day = end.date()
    else:
        return min(end, record.started_at).astimezone(dt.UTC)  # a client's clock may be ahead
    is_whole = record.started_at.date() > last_day
    return midnight(last_day + DAY if is_whole else last_day)


def window_of(record: RunRecord, days: int | None, next_activity: dt.datetime | None) -> Window:
    """Return the run's window, given the first activity from its `input_end` on.

    The input ended somewhere between its last activity and `next_activity`. If a midnight lies in
    between, the run has read whole days, and the window starts there. Without `next_activity`, this
    gives the earliest window that the run can have.
    """
    start = input_end(record)
    if next_activity is not None and record.input_end is not None:
        latest = min(next_activity, midnight(record.day + DAY), record.started_at)
        start = max(start, midnight(latest.date()))
    if days is None:
        return Window(start)
    # A late feed does not shorten the time that friends have after the run.
    return Window(start, max(start, midnight(record.day)) + days * DAY)


def missing_days(
    window: Window, users: DailyCounts, events: DailyCounts | None = None
) -> Gap | None:
    """Return the first days of the window that a log lacks, given its users and events on each day.

    A day is lacking if the daily counts show it as missing, thin or restamped, or if it lies beyond
    the log's ends. A small log may end early by chance, so that counts only if users are expected.
    """
    log_first, log_last = min(users), max(users)
    first, last = window.days
    if not window.has_end:
        last = max(log_last, first)
    inside = [count for day, count in users.items() if first <= day <= last]
    if not inside:
        return Gap(first, last)
    mean_users = sum(inside) / Gap(max(log_first, first), min(log_last, last)).days
    lacking = {day for day in _broken_days(users, events or users, last) if first <= day <= last}
    for end in (Gap(first, log_first - DAY), Gap(log_last + DAY, last)):
        if end.days * mean_users >= LACKING_AT_AN_END:
            lacking.update(end.first + step * DAY for step in range(end.days))
    if not window.has_end:
        lacking.discard(log_last)  # the log may end in the middle of a day
    if not lacking:
        return None
    gap = Gap(min(lacking), min(lacking))
    while gap.last + DAY in lacking:
        gap = Gap(gap.first, gap.last + DAY)
    return gap


def _broken_days(users: DailyCounts, events: DailyCounts, last: dt.date) -> set[dt.date]:
    """Check each day against those before it, and the log's first days against those after them."""
    days = {
        day_number(day): daily.DayCounts(count, events.get(day, count), 0, 0)
        for day, count in users.items()
    }
    forwards = daily.check_each_day(days, min(max(days), day_number(last)))
    start = min(days)
    mirrored = {-day: counts for day, counts in days.items() if day < start + daily.LOOK_BACK}
    backwards = daily.check_each_day(mirrored, -start)
    broken = [day for day, check in forwards.items() if check.problem]
    broken += [-day for day, check in backwards.items() if check.problem and -day < start + 3]
    return {day_of(day * SECONDS_PER_DAY) for day in broken}
