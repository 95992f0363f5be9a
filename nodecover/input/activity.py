"""Logs say who is active: a user is seen when it acts."""

import datetime as dt
from collections.abc import Mapping
from functools import reduce

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input import churn, logs
from nodecover.input.cells import times
from nodecover.input.cells.meanings import NOT_ACTIVITY, InputKind
from nodecover.input.columns import Columns, find_ends, find_times
from nodecover.input.daily import last_full_day
from nodecover.input.pairs import ENDS, KEYS, pair_table, plain_ends
from nodecover.input.parsing import BROKEN
from nodecover.input.row_filter import among
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Table
from nodecover.input.users import Activity, Users
from nodecover.session.rows import Engine, Rows

_SHARED_OPTIONS = {"encoding", "date_order", "header", "skip_bad_rows", "event", "ignore_column"}
_COLUMN_OPTIONS = {"active_column", "churned_column", "time_column", "match_column"}


def open_activity_log(engine: Engine, source: object, options: Reading) -> tuple[Table, Reading]:
    """Open a log of --activity, and return the options that apply to it.

    An option that names a column applies only if this log has a column of that name.
    """
    own_options = Reading(**options.model_dump(include=_SHARED_OPTIONS))
    table = logs.open_log(engine, source, own_options)
    columns = {
        option: name
        for option, name in options.model_dump(include=_COLUMN_OPTIONS).items()
        if name and not name.isdecimal() and table.named([plain_name(name)])
    }
    return table, own_options.model_copy(update=columns)


def read_activity_log(engine: Engine, source: object, options: Reading) -> logs.Log:
    table, own = open_activity_log(engine, source, options)
    when = find_times(table, own.time_column, logs.TIME_NAMES, find_ends(table, own))
    if not when:
        raise InputError(
            f"--activity needs the time of each act, and {table.name} has none. Name its column "
            f"`time`. {table.describe_columns()}"
        )
    columns = Columns(*logs.find_sender_and_receiver(table, own, when), times=tuple(when))
    source = pair_table(table, columns, InputKind.EVENTS, own, None, options.first_day)
    return logs.read_log(source, own, times.end_of(options.today))


def acts_in(tables: Mapping[int, Rows], options: Reading) -> Rows:
    """Return `(active, churned, second, filter_reason, log)` for the users' acts up to the end of the day.

    The keys of `tables` are the logs' numbers. A broken row with a sender and a time is an act too.
    The ids come as integers too, if every log has them so.
    """
    keys = [key for key in KEYS if all(key in rows.columns for rows in tables.values())]
    filter_reason = f"IF(problem IS NULL, filter_reason, '{BROKEN}') AS filter_reason"
    numbered = (
        rows.select(*ENDS, *keys, "second", filter_reason, f"CAST({number} AS BIGINT) AS log")
        for number, rows in tables.items()
    )
    is_act = (
        f"second < {times.end_of(options.today)} AND NOT {among('filter_reason', NOT_ACTIVITY)}"
    )
    if options.first_day:
        is_act += f" AND second >= {times.day_number(options.first_day) * times.DAY}"
    return reduce(Rows.union, numbered).where(is_act)


def as_events(acts: Rows) -> Rows:
    """Return the acts as `Links.events` describes them."""
    columns = ["second", "log"]
    for suffix in ("", "_key"):
        if f"active{suffix}" in acts.columns:
            columns.append(f"active{suffix} AS who{suffix}")
            columns.append(f"IF(filter_reason IS NULL, churned{suffix}, NULL) AS whom{suffix}")
    return acts.where(f"{plain_ends(acts)['active']} IS NOT NULL").select(*columns)


def last_seen(acts: Rows, friendships: Rows | None) -> Rows:
    """Materialize `(id, last_second, is_receiver)`. One who never acted has no second."""
    never = "CAST(NULL AS BIGINT)"
    ends = acts.select("active AS id", "second", "false AS is_receiver")
    ends = ends.union(acts.where("log = 0").select("churned", never, "true"))
    if friendships:
        for end in friendships.columns:
            ends = ends.union(friendships.select(end, never, "false"))
    ends = ends.where("id IS NOT NULL")
    return ends.grouped(
        "id", last_second="max(second)", is_receiver="bool_or(is_receiver)"
    ).materialize()


def last_day(acts: Rows) -> dt.date | None:
    """Run a job that finds the last day of the log that ends first."""
    ends = acts.grouped("log", last="max(second)").fetch()
    return min((times.day_of(row.last) for row in ends if row.last), default=None)


def users_of(seen: Rows, name: str, options: Reading) -> Users:
    """Return the users of logs that have no users table. Counting them takes a job."""
    rows = seen.with_columns(
        is_active=churn.is_recent("coalesce(last_second, 0)", options),
        is_list="regexp_like(id, '[;|,]')",
    )
    totals = rows.total(
        active="count_if(is_active)",
        churned="count_if(NOT is_active)",
        last="max(last_second)",
        senders="count(last_second)",
        receivers="count_if(is_receiver)",
        acting="count_if(is_receiver AND last_second IS NOT NULL)",
        sender_lists="count_if(is_list AND last_second IS NOT NULL)",
        receiver_lists="count_if(is_list AND is_receiver)",
    )
    last = None if totals.last is None else times.day_of(totals.last)
    if last and not totals.active:
        raise InputError(
            f"Nobody in {name} was active in the {options.churn_days} days up to {options.today}: "
            f"its last event is on {last}. Give --as-of {last_full_day(totals.last)}, or a newer log.",
            reason=f"The last activity is {(options.today - last).days} days before the run's day",
        )
    has_lists = bool(totals.receiver_lists and not totals.sender_lists)
    activity = Activity(rows, totals.senders, totals.receivers, totals.acting, has_lists)
    users = rows.select(
        "id",
        "is_active",
        "IF(is_active, NULL, 1e0) AS worth",
        "CAST(NULL AS STRING) AS segment",
        "IF(is_active, 1e0, NULL) AS cost",
        "CAST(NULL AS STRING) AS barred",
    )
    counts = {"active": totals.active, "churned": totals.churned}
    return Users(users, name, counts, last_day=last, activity=activity)
