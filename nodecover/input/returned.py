"""After a campaign: who came back, as a list of ids or a log; and who sent an invitation."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Measuring, Reading
from nodecover.errors import InputError
from nodecover.input.activity import open_activity_log
from nodecover.input.cells import meanings, numbers, times
from nodecover.input.cells.ids import PLACEHOLDERS
from nodecover.input.cells.meanings import REFUNDS, InputKind
from nodecover.input.cells.words import CHURNED_WORDS, LAST_SEEN, STATUS
from nodecover.input.columns import find_ends, find_times, id_columns
from nodecover.input.events import TIME_NAMES, find_actors, open_log, read_events
from nodecover.input.flags import refuse_flags
from nodecover.input.id_lists import IdList, bare_header
from nodecover.input.matching import Ids
from nodecover.input.parsing import BROKEN
from nodecover.input.sieve import among, sieve_for
from nodecover.input.tables.table import Table
from nodecover.session.rows import Engine, Rows

_NO_VISITS = (*meanings.NO_ACTS, meanings.DELETED, *meanings.BARRING_EVENTS)
_DAY = f"DATE '1970-01-01' + CAST(floor(second / {times.DAY}) AS INT)"


@dataclass(frozen=True)
class Returned:
    listed: IdList
    visits: Rows  # `(id, day, second, value)`, a row for each id and second
    has_times: bool  # or else the day is NULL
    first_day: dt.date | None  # of all rows, also those that are set aside
    last_day: dt.date | None
    set_aside: dict[str, int]


def read_returned(
    engine: Engine, source: Any, reading: Reading | Measuring, *,
    value_column: str | None = None, needs_times: bool = False,
) -> Returned:  # fmt: skip
    """Of an activity log, the *who* came back. Of exported lists without times, both users did."""
    if not isinstance(reading, Reading):
        value_column, needs_times = reading.value_column, bool(reading.window_days)
        reading = reading.reading
    return _returned(open_log(engine, source, reading), reading, value_column, needs_times)


def read_activity_returns(engine: Engine, source: Any, run_reading: Reading) -> Returned:
    """Read one of a run's --activity logs as that run did, given the run's own options."""
    table, reading = open_activity_log(engine, source, run_reading)
    return _returned(table, reading, None, True)


def _returned(
    table: Table, reading: Reading, value_column: str | None, needs_times: bool
) -> Returned:
    value = table.find("value_column", value_column)
    when = _times(table, reading, value, needs_times)
    who, whom = find_actors(table, reading, [*when, value])
    taken = [who, whom, *when, value]
    inputs = InputKind.VISITS | (InputKind(0) if value is None else InputKind.VALUES)
    sieve = sieve_for(table, inputs, taken, "where", reading.where, value)
    if not when:
        _refuse_churned(table, [each.at for each in sieve.filters])
        refuse_flags(table, [*taken, *(each.at for each in sieve.filters)], ", as --where does")
    has_both = (
        not when and not reading.active_column and len(table.named(("active", "churned"))) == 2
    )
    log = read_events(sieve, (who, whom if has_both else None), when, value, reading)
    acts = log.rows.where(f"NOT {among('verdict', _NO_VISITS)}")
    if (
        REFUNDS in log.set_aside
    ):  # A refund is no visit, and counts on the user's last one before it.
        is_refund = among("verdict", [REFUNDS])
        last = f"max(IF({is_refund}, NULL, coalesce(second, 0))) OVER (PARTITION BY who ORDER BY second)"
        acts = acts.union(log.rows.where(is_refund)).having(last=last).where("last IS NOT NULL")
        acts = acts.having(second="IF(second IS NULL, NULL, last)")
    rows = acts.select("who AS id", f"{_DAY} AS day", "second", "value")
    rows = rows.union(acts.select("whom", _DAY, "second", "value")) if has_both else rows
    visits = rows.sql(
        "SELECT id, day, second, sum(value) AS value FROM {rows} WHERE id IS NOT NULL GROUP BY 1, 2, 3"
    )
    visits = visits.kept()
    # Other verdicts are about friendships, and leave the visit as it is.
    counted = (*_NO_VISITS, meanings.REFUNDED, meanings.UNPAID, BROKEN, PLACEHOLDERS)
    set_aside = {reason: count for reason, count in log.set_aside.items() if reason in counted}
    listed = IdList(Ids(visits.distinct("id"), table.name), bare_header(table))
    return Returned(listed, visits, bool(when), log.first_day, log.last_day, set_aside)


def read_sends(engine: Engine, source: Any, options: Reading) -> tuple[Rows, str]:
    """`(active, churned, day)`, with NULL for what the log lacks, and its name."""
    table = open_log(engine, source, options)
    when = find_times(table, options.time_column, TIME_NAMES, find_ends(table, options))
    who, whom = find_actors(table, options, when)
    actors = who, None if (options.churned_column or "").lower() == "none" else whom
    sieve = sieve_for(table, InputKind.VISITS, [*actors, *when], "sends_where", options.where)
    refuse_flags(
        table, [*actors, *when, *(each.at for each in sieve.filters)], ", as --sends-where does"
    )
    log = read_events(sieve, actors, when, None, options)
    rows = log.rows.where(f"who IS NOT NULL AND NOT {among('verdict', _NO_VISITS)}")
    return rows.select("who AS active", "whom AS churned", f"{_DAY} AS day"), table.name


def _refuse_churned(table: Table, settled: list[int]) -> None:
    """A users table is no list of those who returned."""

    def look(column: pa.Array) -> list[str]:
        return ["churned"] * bool(
            pc.is_in(numbers.said(column), pa.array(CHURNED_WORDS)).true_count
        )

    for at in table.named(STATUS[:2]):
        if at not in settled and table.survey([at], look):
            raise InputError(
                f"{table.name} has users whose {table.names[at]} says that they churned, but every id in "
                "--returned counts as having come back. Give only the rows of those who came back."
            )


def _times(table: Table, options: Reading, value: int | None, needs_times: bool) -> list[int]:
    """A log that is taken for a list makes everybody a returner, so no time is passed over unasked."""
    taken = [value, *id_columns(table), *find_ends(table, options)]
    found = table.named([*TIME_NAMES, *LAST_SEEN])
    if options.time_column is not None or found or (not table.has_header and len(table.types) > 1):
        taken += [0] * (not table.has_header and len(table.types) == 2)
        found = find_times(table, options.time_column, [*TIME_NAMES, *LAST_SEEN], taken)
    elif len(table.types) > 1:
        others = (at for at in range(len(table.types)) if at not in taken and (at or any(taken)))
        found = [at for at in others if times.holds_times(table, at, 1)]
        if found and not (len(found) == 1 and needs_times):
            name = table.label(found[0])
            raise InputError(
                f"{table.name} has times, in its column {name}. If they say when users came back, give "
                f"--time-column {name}. If every row counts, give --time-column none."
            )
    if not found and needs_times:
        raise InputError(
            f"--window-days needs the time of each return, and {table.name} has none. Give a log with "
            f"times, or --time-column. {table.columns()}"
        )
    return found
