"""Logs say who is active: a user is seen when it acts."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pyarrow as pa

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input import churn, daily, logs
from nodecover.input.cells import times
from nodecover.input.cells.ids import traits_of
from nodecover.input.cells.meanings import NOT_ACTIVITY, InputKind
from nodecover.input.columns import Columns, find_ends, find_times
from nodecover.input.events import read_events
from nodecover.input.pairs import ENDS, PairTable, pair_table, plain_ends
from nodecover.input.parsing import BROKEN
from nodecover.input.row_filter import among
from nodecover.input.skipping import Wanted
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Table
from nodecover.input.users import Activity, Users
from nodecover.session.rows import Batches, Engine, Rows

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


def activity_table(engine: Engine, source: object, options: Reading, wanted: Wanted) -> PairTable:
    table, own = open_activity_log(engine, source, options)
    when = find_times(table, own.time_column, logs.TIME_NAMES, find_ends(table, own))
    if not when:
        raise InputError(
            f"--activity needs the time of each act, and {table.name} has none. Name its column "
            f"`time`. {table.describe_columns()}"
        )
    columns = Columns(*logs.find_sender_and_receiver(table, own, when), times=tuple(when))
    return pair_table(table, columns, InputKind.EVENTS, own, None, wanted)


def read_activity_log(source: PairTable, options: Reading) -> logs.Log:
    events = read_events(source, options)
    log = logs.checked_log(source, events.grouped, options)
    return replace(log, events=events.each.where("problem IS NULL"))


@dataclass(frozen=True)
class Acts:
    """What users did in all the logs, from the look-back's first day to the end of the run's day.

    `log` is 0 for the links' own table, and counts from 1 for those of --activity. An act that makes
    no friendship has no `whom`. `block` and `days` are as in `Events`.
    """

    today: int  # the run's day, from which the blocks count back
    has_integers: bool  # whether the ids of `pairs` and `senders` are integers, or else text
    # `(who, whom, second, log)`, with text ids. Integer ids are there too, as `who_key` and `whom_key`.
    events: Rows
    pairs: Rows  # `(who, whom, log, block, days)`, which may repeat
    # `(who, log, block, days, last_second)` once, with its number of `contacts`, the rows in `pairs`,
    # and how many of those are `to_others`.
    senders: Rows

    def count_days(self) -> dict[int, daily.Days]:
        return daily.count_days(self.events, self.senders, self.today)

    def last_day(self) -> dt.date | None:
        """Run a job that finds the last day of the log that ends first."""
        ends = self.senders.grouped("log", last="max(last_second)").fetch()
        return min((times.day_of(row.last) for row in ends if row.last), default=None)


def acts_in(tables: Mapping[int, Rows], options: Reading, keys: Sequence[str]) -> Rows:
    """Return the acts among the rows of the logs, which are given by their numbers.

    The result has both ends, these `keys`, `second`, `filter_reason` and `log`, and of grouped rows
    also `block` and `days`. A broken row with a sender and a time is an act too.
    """
    bits = [name for name in ("block", "days") if name in next(iter(tables.values())).columns]
    filter_reason = f"IF(problem IS NULL, filter_reason, '{BROKEN}') AS filter_reason"
    numbered = (
        rows.select(
            *ENDS, *keys, "second", *bits, filter_reason, f"CAST({number} AS BIGINT) AS log"
        )
        for number, rows in tables.items()
    )
    is_act = (
        f"second < {times.end_of(options.today)} AND NOT {among('filter_reason', NOT_ACTIVITY)}"
    )
    if options.first_day:
        is_act += f" AND second >= {times.day_number(options.first_day) * times.DAY}"
    return reduce(Rows.union, numbered).where(is_act)


def as_events(acts: Rows) -> Rows:
    """Return the acts of single events as `Acts.events` describes them."""
    columns = ["second", "log"]
    for suffix in ("", "_key"):
        if f"active{suffix}" in acts.columns:
            columns.append(f"active{suffix} AS who{suffix}")
            columns.append(f"IF(filter_reason IS NULL, churned{suffix}, NULL) AS whom{suffix}")
    return acts.where(f"{plain_ends(acts)['active']} IS NOT NULL").select(*columns)


def as_pairs(acts: Rows) -> Rows:
    """Return the acts of grouped rows as `Acts.pairs` describes them, with their last `second`."""
    who, whom = plain_ends(acts).values()
    ends = f"{who} AS who", f"IF(filter_reason IS NULL, {whom}, NULL) AS whom"
    return acts.where(f"{who} IS NOT NULL").select(*ends, "log", "block", "days", "second")


def senders_of(pairs: Rows) -> Rows:
    """Materialize `Acts.senders`."""
    return pairs.grouped(
        "who, log, block",
        days="bit_or(days)",
        last_second="max(second)",
        contacts="count(1)",
        to_others="count_if(whom != who)",
    ).materialize()


def last_seen(acts: Rows, senders: Rows, friendships: Rows | None) -> Rows:
    """Materialize `(id, last_second, is_sender, is_receiver)`, where both roles are those in log 0.

    One who never acted has no second. Integer ids are also there as they are, as `id_key`.
    """
    never = "CAST(NULL AS BIGINT)"
    ends = senders.select("who AS id", "last_second", "log = 0 AS sends", "false AS receives")
    receivers = acts.where("log = 0").select(plain_ends(acts)["churned"], never, "false", "true")
    ends = ends.union(receivers)
    if friendships:
        for end in friendships.columns:
            ends = ends.union(friendships.select(end, never, "false", "false"))
    roles = {"is_sender": "bool_or(sends)", "is_receiver": "bool_or(receives)"}
    seen = ends.where("id IS NOT NULL").grouped("id", last_second="max(last_second)", **roles)
    seen = seen.materialize()
    if "active_key" in acts.columns:
        return seen.with_columns(id="CAST(id AS STRING)", id_key="id")
    return seen


def traits_of_ends(seen: Rows) -> dict[str, int]:
    """Return the traits of the senders' ids and of the receivers', in a job on `last_seen`."""

    def traits(batches: Batches) -> Batches:
        for batch in batches:
            roles = (batch["id"].filter(batch[role]) for role in ("is_sender", "is_receiver"))
            bits = (np.bitwise_or.reduce(traits_of(ids).to_numpy()) for ids in roles)
            yield pa.record_batch([[int(each)] for each in bits], ENDS)

    schema = pa.schema(dict.fromkeys(ENDS, pa.int64()))
    by_batch = seen.select("id", "is_sender", "is_receiver").map_batches(traits, schema)
    return vars(by_batch.total(**{end: f"coalesce(bit_or({end}), 0)" for end in ENDS}))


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
            f"its last event is on {last}. Give --as-of {daily.last_full_day(totals.last)}, or a newer log.",
            reason=f"The last activity is {(options.today - last).days} days before the run's day",
        )
    has_lists = bool(totals.receiver_lists and not totals.sender_lists)
    activity = Activity(rows, totals.senders, totals.receivers, totals.acting, has_lists)
    users = rows.select(
        *(name for name in ("id", "id_key") if name in rows.columns),
        "is_active",
        "IF(is_active, NULL, 1e0) AS worth",
        "CAST(NULL AS STRING) AS segment",
        "IF(is_active, 1e0, NULL) AS cost",
        "CAST(NULL AS STRING) AS barred",
    )
    counts = {"active": totals.active, "churned": totals.churned}
    return Users(users, name, counts, last_day=last, activity=activity)
