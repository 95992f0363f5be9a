"""Activity logs are their own users table: a user is seen when it acts."""

import datetime as dt
from collections.abc import Sequence
from functools import reduce
from typing import Any

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input import churn
from nodecover.input.cells import times
from nodecover.input.cells.meanings import BARRING_EVENTS, ENDED, ENDING_EVENTS, NO_ACTS, InputKind
from nodecover.input.columns import find_ends, find_times
from nodecover.input.events import TIME_NAMES, Events, find_actors, open_log, read_events
from nodecover.input.sieve import among, sieve_for
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Table
from nodecover.input.users import Users
from nodecover.session.rows import Engine, Rows

LATER = "after --as-of"


def open_activity_log(engine: Engine, source: Any, options: Reading) -> tuple[Table, Reading]:
    """A log of `--activity`. A column flag counts here only if this log has a column of that name."""
    shared = {"encoding", "date_order", "header", "skip_bad_rows"}
    plain = Reading(**options.model_dump(include=shared))
    table = open_log(engine, source, plain)
    flags = options.model_dump(include={"active_column", "churned_column", "time_column"})
    named = {
        k: v for k, v in flags.items() if v and not v.isdecimal() and table.named([plain_name(v)])
    }
    return table, plain.model_copy(update=named)


def read_further(engine: Engine, source: Any, options: Reading) -> Events:
    table, plain = open_activity_log(engine, source, options)
    if not (when := find_times(table, plain.time_column, TIME_NAMES, find_ends(table, plain))):
        raise InputError(
            f"--activity needs the time of each act, and {table.name} has none. Name its column "
            f"`time`. {table.columns()}"
        )
    actors = find_actors(table, plain, when)
    return read_events(
        sieve_for(table, InputKind.EVENTS, [*actors, *when]), actors, when, None, plain
    )


def acts_of(logs: Sequence[Rows], first: int, today: dt.date) -> Rows:
    """`(who, whom, second, verdict, log)` up to the end of the day. The logs are numbered from `first`."""
    numbered = (
        rows.select("who", "whom", "second", "verdict", f"CAST({at} AS BIGINT) AS log")
        for at, rows in enumerate(logs, first)
    )
    # A block whose time cannot be read still holds.
    is_in_time = (
        f"coalesce(second < {times.end_of(today)}, {among('verdict', ENDED + ENDING_EVENTS)})"
    )
    return reduce(Rows.union, numbered).where(f"{is_in_time} AND NOT {among('verdict', NO_ACTS)}")


def last_seen(acts: Rows, friendships: Rows | None) -> Rows:
    """`(id, last_second, barred)`. One who only ever received, or is only a friend, has no second."""
    barring = f"IF({among('verdict', BARRING_EVENTS)}, verdict, NULL)"
    ends = acts.select(
        "who AS id",
        "second",
        f"IF(whom IS NULL OR verdict != 'ban events', {barring}, NULL) AS barred",
    )
    nothing = "CAST(NULL AS BIGINT)"
    received = acts.where("log = 0 OR verdict = 'ban events'")
    ends = ends.union(received.select("whom", nothing, "IF(verdict = 'ban events', verdict, NULL)"))
    for end in friendships.columns if friendships else ():
        assert friendships
        ends = ends.union(friendships.select(end, nothing, "CAST(NULL AS STRING)"))
    found = ends.where("id IS NOT NULL")
    return found.grouped("id", last_second="max(second)", barred="min(barred)").kept()


def last_day(acts: Rows) -> dt.date | None:
    """The day on which the log that ends first does."""
    found = acts.grouped("log", last="max(second)").fetch()
    return min((times.day_of(row.last) for row in found if row.last), default=None)


def users_of(seen: Rows, name: str, options: Reading) -> Users:
    days = options.churn_days or 0
    rows = seen.having(is_active=churn.is_recent("coalesce(last_second, 0)", options))
    found = rows.total(
        active="count_if(is_active)", churned="count_if(NOT is_active)", last="max(last_second)"
    )
    last = None if found.last is None else times.day_of(found.last)
    if last and not found.active:
        raise InputError(
            f"Nobody in {name} was active in the {days} days up to {options.today}: "
            f"its last event is on {last}. Give --as-of {last}, or a newer log.",
            reason=f"The last activity is {(options.today - last).days} days before the run's day",
        )
    rows = rows.select(
        "id",
        "is_active",
        "IF(is_active, NULL, 1e0) AS worth",
        "CAST(NULL AS STRING) AS segment",
        "IF(is_active, 1e0, NULL) AS cost",
        "barred",
    )
    return Users(rows, name, {"active": found.active, "churned": found.churned}, last_day=last)
