"""Who has churned, as a users table tells it: by a status, or by the time of the last visit."""

import datetime as dt
from collections.abc import Callable
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cells import numbers, times, words
from nodecover.input.parsing import Check
from nodecover.input.tables import arrow
from nodecover.input.tables.table import Cell, Table

Told = tuple[dict[str, Cell], list[Check]]  # the cell `told`, if the table has one, and its checks


def is_recent(second: str, options: Reading) -> str:
    """SQL for whether a user who was last seen then is active."""
    return (
        f"{second} >= {times.end_of(options.today) - ((options.churn_days or 0) + 1) * times.DAY}"
    )


def _telling(table: Table, option: str, given: str | None, known: list[str]) -> list[int]:
    """The columns that say who churned."""
    found = table.named(known) if given is None else [table.find(option, given)]
    is_unnamed = not found and not table.has_header and len(table.own) == 2
    return table.own[1:] if is_unnamed else [at for at in found if at is not None]


def by_last_seen(table: Table, options: Reading, has_logs: bool) -> Told:
    """A user was last seen at the latest of its times."""
    found = _telling(table, "last_seen_column", options.last_seen_column, words.LAST_SEEN)
    if len(found) > 1:  # last_login may be a time, and last_session its length
        found = [
            at for at in found if times.holds_times(table, at) or not table.values(at)
        ] or found
    if has_logs and not found:
        return {}, []
    if not found:
        raise InputError(
            f"--churn-days needs a last-seen time, and {table.name} has none. Give --last-seen-column; "
            f"or if the links are an activity log, --time-column. {table.columns()}"
        )
    cell, *others = (times.time_cell(table, at, options) for at in found)
    if others or has_logs:  # beside logs, a user with no time is one whom only they can have seen
        readers = [it.make for it in (cell, *others)]
        cell = Cell(tuple(found), pa.int64(), partial(_latest, readers, 0 if has_logs else None))
    # 9999-12-31 may mean "never seen" or "never left". A day long past can only mean the first.
    latest = times.end_of(max(options.today, dt.datetime.now(dt.UTC).date())) + 366 * times.DAY
    return {"told": cell}, [
        times.time_check("told IS NULL", "last-seen time", found[0]),
        Check(
            f"told >= {latest}", "the last-seen time {} is a placeholder, not a real day", found[0]
        ),
    ]


def _latest(
    readers: list[Callable[[pa.Array], pa.Array]], never: int | None, *columns: pa.Array
) -> pa.Array:
    """NULL if any cell is filled and yet no time."""
    found = [read(column) for read, column in zip(readers, columns, strict=True)]
    latest = pc.max_element_wise(*found, pa.scalar(never, pa.int64()))
    for seconds, column in zip(found, columns, strict=True):
        said = numbers.said(column)
        is_empty = pc.or_(pc.is_in(said, pa.array(words.NO_VALUE)), pc.starts_with(said, "0000-"))
        latest = arrow.without(latest, arrow.mask(pc.and_not(seconds.is_null(), is_empty)))
    return latest


def by_status(table: Table, options: Reading) -> Told:
    """Several columns may say it. Those that do must agree."""
    if not (found := _telling(table, "status_column", options.status_column, words.STATUS)):
        raise InputError(
            f"{table.name} does not say who churned. Give --status-column, or --churn-days for a "
            f"last-seen time. {table.columns()}"
        )
    meanings = [words.yes_means_active(table.names[at]) for at in found]
    said = (
        "the status {} is neither active nor churned. For 0 and 1, name the column is_active or "
        "is_churned; for dates, give --churn-days"
    )
    if len(found) > 1:
        said = (
            f"the columns {' and '.join(map(table.label, found))} do not agree on whether {{id}} is "
            "active or churned, or none says it. Give --status-column"
        )
    cell = Cell(tuple(found), pa.bool_(), partial(_is_active, meanings))
    return {"told": cell}, [Check("is_active IS NULL", said, found[0])]


def _is_active(meanings: list[bool | None], *columns: pa.Array) -> pa.Array:
    found = []
    for yes, column in zip(meanings, columns, strict=True):
        means = dict.fromkeys(words.ACTIVE_WORDS, 1) | dict.fromkeys(words.CHURNED_WORDS, 0)
        if yes is not None:
            means |= dict.fromkeys(words.TRUE, int(yes)) | dict.fromkeys(words.FALSE, int(not yes))
        found.append(arrow.each(numbers.said(column), means.get, pa.int8()))
    least, most = pc.min_element_wise(*found), pc.max_element_wise(*found)
    return pc.if_else(pc.equal(least, most), least.cast(pa.bool_()), None)
