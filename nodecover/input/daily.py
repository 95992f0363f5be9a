"""A log's counts for each day, and the days on which they show that its feed was broken.

A day is *thin* if it has under a fifth of the users who are usual on its weekday. It is *restamped*
if it has several times the events and users of any day near it, as when a migration gives old rows
a new time. Small counts vary too much to judge, so both need 30 usual users. A small but steady
log's outage shows too: empty days in a row are *missing* if even its quietest recent day would have
given them 30 users within a week.
"""

import datetime as dt
from collections.abc import Iterable, Mapping
from itertools import groupby
from statistics import median
from typing import Literal, NamedTuple

from nodecover.input.cells.times import DAY, day_of
from nodecover.input.events import BLOCK_DAYS
from nodecover.input.pairs import plain_ends
from nodecover.session.rows import Rows

FEWEST_USERS = 30
THIN_SHARE = 0.2
RESTAMPED_EVENTS, RESTAMPED_USERS = 5, 2  # times those of the busiest day nearby
LOOK_BACK, LOOK_AHEAD = 28, 3  # the days with which a day is compared
# Of the usual users of a period, the share on thin days at which its result is no longer trusted.
MOST_THIN = 0.3
_EVENING = 20 * 3600  # a day whose events go on until this second is taken as whole

Problem = Literal["missing", "thin", "restamped"]


class DayCounts(NamedTuple):
    users: int  # who acted
    events: int
    last_second: int
    checksum: int  # of the events, whatever their order


Days = Mapping[int, DayCounts]  # by the number of the day since 1970; an empty day has no entry


class DayCheck(NamedTuple):
    usual_users: float
    problem: Problem | None


Checks = Mapping[int, DayCheck]  # of one log, by the number of the day


def count_days(events: Rows, senders: Rows, today: int) -> dict[int, Days]:
    """Count each day of each log, in one job on `Acts.events` and one on `Acts.senders`."""
    who, whom = plain_ends(events, ("who", "whom")).values()
    hashed = f"xxhash64({who}, {whom}, second)" if events.engine.is_spark else "0"
    by_day = events.with_columns(day=f"CAST(floor(second / {DAY}e0) AS BIGINT)").grouped(
        "log, day", events="count(1)", last_second="max(second)", checksum=f"bit_xor({hashed})"
    )
    bits = {f"bit{bit}": f"sum(days >> {bit} & 1)" for bit in range(BLOCK_DAYS)}
    days, blocks = events.engine.run_all(by_day.fetch, senders.grouped("log, block", **bits).fetch)
    users = {
        (row.log, today - BLOCK_DAYS * row.block - bit): int(getattr(row, name))
        for row in blocks
        for bit, name in enumerate(bits)
    }
    logs: dict[int, dict[int, DayCounts]] = {}
    for row in sorted(days, key=lambda row: (row.log, row.day)):
        counts = DayCounts(users[row.log, row.day], row.events, row.last_second, row.checksum)
        logs.setdefault(row.log, {})[row.day] = counts
    return dict(logs)


def check_each_day(days: Days, last: int) -> dict[int, DayCheck]:
    """Check each day from the log's first to `last`, against the sound days before it."""
    checks: dict[int, DayCheck] = {}
    sound: dict[int, int] = {}  # the users of each day that has no problem
    empty_since = first = min(days, default=last + 1)
    for day in range(first, last + 1):
        usual = _usual_users(sound, day)
        if day in days:
            empty_since = day + 1
            checks[day] = DayCheck(usual or 0, _problem_of(days, day, usual or 0))
        elif usual is None:  # the log has just begun, or an outage has outlasted the sound days
            checks[day] = checks[day - 1]
        else:
            checks[day] = DayCheck(usual, "missing" if usual >= FEWEST_USERS else None)
            before = [sound[each] for each in range(empty_since - 14, empty_since) if each in sound]
            if len(before) >= 3 and min(before) * min(7, day + 1 - empty_since) >= FEWEST_USERS:
                for each in range(empty_since, day + 1):
                    checks[each] = checks[each]._replace(problem="missing")
                    sound.pop(each, None)
        if checks[day].problem is None:
            sound[day] = days[day].users if day in days else 0
    return checks


def _problem_of(days: Days, day: int, usual_users: float) -> Problem | None:
    if usual_users < FEWEST_USERS:
        return None
    if days[day].users < THIN_SHARE * usual_users:
        return "thin"
    return "restamped" if _is_restamped(days, day) else None


def _usual_users(sound: Mapping[int, int], day: int) -> float | None:
    """Return the median of the same weekday, or of all days while the log has few weeks."""
    weekdays = [sound[each] for each in range(day - LOOK_BACK, day, 7) if each in sound]
    if len(weekdays) >= 2:
        return median(weekdays)
    recent = [sound[each] for each in range(day - LOOK_BACK, day) if each in sound]
    return median(recent) if len(recent) >= 3 else None


def _is_restamped(days: Days, day: int) -> bool:
    near = range(day - LOOK_BACK, day + LOOK_AHEAD + 1)
    others = [days[each] for each in near if each != day and each in days]
    most_events = max(each.events for each in others)
    most_users = max(each.users for each in others)
    counts = days[day]
    return (
        counts.events >= RESTAMPED_EVENTS * most_events
        and counts.users >= RESTAMPED_USERS * most_users
    )


def problems_within(
    checks: Checks, period: range, most_thin: float = MOST_THIN
) -> dict[int, Problem]:
    """Return the period's broken days if they are enough to change its result, and else nothing."""
    checked = {day: checks[day] for day in period if day in checks}
    problems = {day: each.problem for day, each in checked.items() if each.problem}
    lost = sum(checked[day].usual_users for day in problems)
    usual = sum(each.usual_users for each in checked.values())
    return problems if "restamped" in problems.values() or lost >= most_thin * usual else {}


def describe_problems(problems: Mapping[int, Problem]) -> str:
    """Name the days, as in "no events from 2026-01-03 to 2026-01-05"."""
    wording = {
        "missing": "no events",
        "thin": "far fewer active users than usual",
        "restamped": "far more events than on any other day",
    }
    parts = []
    for problem, words in wording.items():
        if days := [day for day in sorted(problems) if problems[day] == problem]:
            parts.append(f"{words} {describe_days(days)}")
    return ", and ".join(parts)


def describe_days(days: Iterable[int]) -> str:
    """Name ascending days by their spans, as in "on 2026-01-01 and from 2026-01-03 to 2026-01-05"."""
    spans = []
    for _, numbered in groupby(enumerate(days), lambda pair: pair[1] - pair[0]):
        dates = [day_of(day * DAY) for _, day in numbered]
        spans.append(f"from {dates[0]} to {dates[-1]}" if len(dates) > 1 else f"on {dates[0]}")
    if len(spans) > 5:
        spans = [*spans[:4], "on later days"]
    return " and ".join(spans)


def last_full_day(last_second: int) -> dt.date:
    """Return the last day that a log covers whole, given its last event.

    An event at midnight exactly is a date without a time, and stands for its whole day.
    """
    is_whole = not 0 < last_second % DAY < _EVENING
    return day_of(last_second if is_whole else last_second - DAY)
