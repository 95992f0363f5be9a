"""After a campaign, read who came back, from a list of ids or a log; and who sent an invitation."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input import logs
from nodecover.input.activity import open_activity_log
from nodecover.input.cells import meanings, numbers, times
from nodecover.input.cells.ids import PLACEHOLDERS
from nodecover.input.cells.meanings import REFUND, REFUNDED, UNPAID, InputKind
from nodecover.input.cells.words import CHURNED_WORDS, LAST_SEEN, STATUS
from nodecover.input.columns import Columns, find_ends, find_times, id_columns
from nodecover.input.daily import LOOK_AHEAD
from nodecover.input.flags import refuse_flags
from nodecover.input.id_lists import IdList, bare_header
from nodecover.input.matching import Ids
from nodecover.input.pairs import PairTable, has_events_since, pair_table, plain_ends
from nodecover.input.parsing import BROKEN
from nodecover.input.questions import ask
from nodecover.input.row_filter import among, amounts_in
from nodecover.input.skipping import EVERYTHING, Wanted
from nodecover.input.tables.table import Table
from nodecover.session.rows import Engine, Rows

DAYS_AFTER = LOOK_AHEAD + 1  # a window's last day that are wanted too, as it may move by a day
_NO_VISITS = (*meanings.NOT_ACTIVITY, meanings.DELETED)
# The other reasons are about friendships, and leave a visit as it is.
_REPORTED = (*_NO_VISITS, REFUNDED, UNPAID, BROKEN, PLACEHOLDERS)
_DAY = f"DATE '1970-01-01' + CAST(floor(second / {times.DAY}) AS INT)"


class Period(NamedTuple):
    """The part of a log that is read. A user's events count as one visit between two cuts."""

    wanted: Wanted = EVERYTHING
    cuts: Collection[int] = ()  # seconds of the day, beside midnight


WHOLE_LOG = Period()


@dataclass(frozen=True)
class Returned:
    listed: IdList
    visits: (
        Rows  # `(id, day, second, value, events)`, with the first second of each id and `Period`
    )
    has_times: bool  # or else the day and the second are NULL
    first_day: dt.date | None  # of all rows, also those that are set aside
    last_day: dt.date | None
    set_aside: dict[str, int]


@dataclass(frozen=True)
class Sends:
    rows: Rows  # `(active, churned, day)`, with NULL for what the log lacks
    name: str
    set_aside: dict[str, int]


def read_returned(
    engine: Engine, source: object, reading: Reading, *,
    value_column: str | None = None, needs_times: bool = False, period: Period = WHOLE_LOG,
) -> Returned:  # fmt: skip
    """Read who came back: in a log the senders, and in exported lists without times both users.

    Of a log with times, only those of the `period` are returned.
    """
    table = logs.open_log(engine, source, reading)
    return _read_returned(table, reading, "where", value_column, needs_times, period)


def read_activity_returns(
    engine: Engine, source: object, run_reading: Reading, period: Period = WHOLE_LOG
) -> Returned:
    """Read one of a run's --activity logs as that run did, given the run's own options."""
    table, reading = open_activity_log(engine, source, run_reading)
    return _read_returned(table, reading, None, None, True, period)


def _read_returned(
    table: Table, options: Reading, option: str | None, value_column: str | None, needs_times: bool,
    period: Period,
) -> Returned:  # fmt: skip
    wanted = period.wanted
    value = table.find("value_column", value_column)
    when = _find_times(table, options, value, needs_times)
    sender, receiver = logs.find_sender_and_receiver(table, options, [*when, value])
    inputs = InputKind.EVENTS | InputKind.VISITS | amounts_in(table, value)
    if value is not None:
        inputs |= InputKind.VALUES
    is_export = not (when or options.active_column) and len(table.named(("active", "churned"))) == 2
    columns = Columns(sender, receiver, times=tuple(when), value=value)
    source = pair_table(table, columns, inputs, options, option, wanted)
    if not when:
        _refuse_churned(table, [each.position for each in source.row_filter.filters])
        _refuse_flags(source, options, "--where")
    log = logs.read_log(source, options)
    if when and (more := _widened(wanted, log)):
        return _read_returned(
            table, options, option, value_column, needs_times, period._replace(wanted=more)
        )
    ask(log.questions, options)

    rows = log.rows
    for operator, second in ((">=", wanted.since), ("<", wanted.until)):
        if when and second is not None:
            rows = rows.where(f"second {operator} {second}")
    rows = rows.with_columns(value="0e0" if value is None else _net_value(rows))
    acts = rows.where(f"NOT {among('filter_reason', _NO_VISITS)}")
    if REFUND in log.set_aside:
        acts = _with_refunds(acts, rows)
    sender_id, receiver_id = plain_ends(acts).values()
    visits = acts.select(f"{sender_id} AS id", "second", "value")
    if is_export:
        visits = visits.union(acts.select(receiver_id, "second", "value"))
    passed = (f"IF(second % {times.DAY} >= {cut}, 1, 0)" for cut in sorted(period.cuts))
    visits = visits.where("id IS NOT NULL").with_columns(day=_DAY, part=" + ".join(["0", *passed]))
    visits = visits.grouped(
        "id, day, part", second="min(second)", value="sum(value)", events="count(1)"
    ).materialize()
    visits = visits.select("CAST(id AS STRING) AS id", "day", "second", "value", "events")
    listed = IdList(Ids(visits.distinct("id"), table.name), bare_header(table))
    return Returned(listed, visits, bool(when), *log.days, _reported(log))


def _widened(wanted: Wanted, log: logs.Log) -> Wanted | None:
    """Return what else must be read to tell when the log ends, if anything."""
    if wanted.since is not None and not has_events_since(log.tallies, wanted.since):
        return EVERYTHING
    if wanted.until and not has_events_since(
        log.tallies, wanted.until - (DAYS_AFTER + 1) * times.DAY
    ):
        return Wanted(wanted.since)
    return None


def _net_value(rows: Rows) -> str:
    """Return SQL for a row's value. A refunded order is worth nothing, in any of its rows."""
    is_void = "false"
    if "order_id" in rows.columns:
        is_refunded = f"bool_or(filter_reason = '{REFUNDED}') OVER (PARTITION BY order_id, active)"
        is_void = f"order_id IS NOT NULL AND {is_refunded}"
    return f"""CASE WHEN {is_void} OR filter_reason = '{UNPAID}' THEN 0e0
        WHEN filter_reason = '{REFUND}' THEN -abs(value)
        WHEN filter_reason = '{REFUNDED}' THEN least(value, 0e0) ELSE value END"""


def _with_refunds(acts: Rows, rows: Rows) -> Rows:
    """Add the refund events, each at the time of the user's last visit before it. It is no visit."""
    is_refund = among("filter_reason", [REFUND])
    visit = f"IF({is_refund}, NULL, coalesce(second, 0))"
    both = acts.union(rows.where(is_refund))
    both = both.with_columns(last=f"max({visit}) OVER (PARTITION BY active ORDER BY second)")
    return both.where("last IS NOT NULL").with_columns(second="IF(second IS NULL, NULL, last)")


def read_sends(engine: Engine, source: object, options: Reading) -> Sends:
    """Read the log of --sends."""
    table = logs.open_log(engine, source, options)
    when = find_times(table, options.time_column, logs.TIME_NAMES, find_ends(table, options))
    sender, receiver = logs.find_sender_and_receiver(table, options, when)
    if (options.churned_column or "").lower() == "none":
        receiver = None
    columns = Columns(sender, receiver, times=tuple(when))
    sends = pair_table(table, columns, InputKind.SENDS, options, "sends_where")
    _refuse_flags(sends, options, "--sends-where")
    log = logs.read_log(sends, options)
    ask(log.questions, options)
    rows = log.rows.where(f"active IS NOT NULL AND NOT {among('filter_reason', _NO_VISITS)}")
    return Sends(rows.select("active", "churned", f"{_DAY} AS day"), table.name, _reported(log))


def _reported(log: logs.Log) -> dict[str, int]:
    return {reason: count for reason, count in log.set_aside.items() if reason in _REPORTED}


def _refuse_flags(source: PairTable, options: Reading, flag: str) -> None:
    settled = [*source.columns.taken, *(each.position for each in source.row_filter.filters)]
    refuse_flags(source.table, settled, f", as {flag} does", options.ignore_column)


def _refuse_churned(table: Table, filtered: Sequence[int]) -> None:
    """Stop at a users table, which is no list of those who returned."""

    def find_churned(column: pa.Array) -> list[str]:
        is_churned = pc.is_in(numbers.normalize_words(column), pa.array(CHURNED_WORDS))
        return ["churned"] if is_churned.true_count else []

    for position in table.named(STATUS[:2]):
        if position not in filtered and table.collect_distinct([position], find_churned):
            raise InputError(
                f"{table.name} has users whose {table.names[position]} says that they churned, but every id in "
                "--returned counts as having come back. Give only the rows of those who came back."
            )


def _find_times(table: Table, options: Reading, value: int | None, is_needed: bool) -> list[int]:
    """A log that is taken for a list makes everybody a returner, so no time is passed over unasked."""
    names = [*logs.TIME_NAMES, *LAST_SEEN]
    taken = [value, *id_columns(table), *find_ends(table, options)]
    width = len(table.types)
    when: list[int] = []
    if (
        options.time_column is not None
        or table.named(names)
        or (not table.has_header and width > 1)
    ):
        if not table.has_header and width == 2:
            taken.append(0)  # the id
        when = find_times(table, options.time_column, names, taken)
    elif width > 1:
        others = (
            position
            for position in range(width)
            if position not in taken and (position or any(taken))
        )
        when = [position for position in others if times.holds_times(table, position, 1)]
        if when and not (len(when) == 1 and is_needed):
            name = table.label(when[0])
            raise InputError(
                f"{table.name} has times, in its column {name}. If they say when users came back, give "
                f"--time-column {name}. If every row counts, give --time-column none."
            )
    if not when and is_needed:
        raise InputError(
            f"--window-days needs the time of each return, and {table.name} has none. Give a log with "
            f"times, or --time-column. {table.describe_columns()}"
        )
    return when
