"""The time in which a return counts for a run, and whether a log covers it.

A window begins where the run's input ends. A run that read its day D to the end counts the W days
after D, as the learning and `backtest` do. A job that read up to 03:00 counts from 03:00 until
03:00, W days later.
"""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from nodecover.store.records import RunRecord

SECOND = dt.timedelta(seconds=1)
DAY = dt.timedelta(days=1)
NEVER = dt.datetime(9999, 12, 31, tzinfo=dt.UTC)
# Empty days count as missing if they lack so many expected rows. By chance, 5% of logs lack three,
# and hardly any lack ten.
LACKING_AT_AN_END = 3
LACKING_WITHIN = 10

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


def missing_days(window: Window, rows: DailyCounts) -> Gap | None:
    """Return the first days of the window that a log lacks, given its `rows` on each day.

    A log does not say which days it covers, and in a small one a day may be empty by chance. So empty
    days count as missing only if the days beside them lead one to expect rows.
    """
    rows = _without_partial_days(rows)
    log_first, log_last = min(rows), max(rows)
    first, last = window.days
    if not window.has_end:
        last = max(log_last, first)
    inside = [count for day, count in rows.items() if first <= day <= last]
    if not inside:
        return Gap(first, last)
    daily = sum(inside) / Gap(max(log_first, first), min(log_last, last)).days
    ends = (Gap(first, log_first - DAY), Gap(log_last + DAY, last))
    gaps = [gap for gap in ends if gap.days * daily >= LACKING_AT_AN_END]
    gaps += [Gap(max(gap.first, first), min(gap.last, last)) for gap in _outages(rows)]
    return min((gap for gap in gaps if gap.days > 0), default=None)


def _without_partial_days(rows: DailyCounts) -> DailyCounts:
    """Drop the log's first and last day if they are much thinner than their neighbours."""
    partial = set()
    for day, inwards in ((min(rows), DAY), (max(rows), -DAY)):
        if _usual_rows(rows, day + inwards, inwards) >= max(4 * rows[day], 2 * LACKING_WITHIN):
            partial.add(day)
    return {day: count for day, count in rows.items() if day not in partial}


def _usual_rows(rows: DailyCounts, day: dt.date, step: dt.timedelta) -> int:
    """Return the fewest rows among `day` and the next two days in the direction of `step`."""
    return min(rows.get(day + count * step, 0) for count in range(3))


def _outages(rows: DailyCounts) -> Iterator[Gap]:
    """Yield the runs of empty days that have busy days before or after them."""
    for before, after in pairwise(sorted(rows)):
        usual = max(_usual_rows(rows, before, -DAY), _usual_rows(rows, after, DAY))
        gap = Gap(before + DAY, after - DAY)
        if gap.days * usual >= LACKING_WITHIN:
            yield gap
