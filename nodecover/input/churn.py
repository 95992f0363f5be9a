"""Read who has churned from a users table: by a status, or by the time of the last visit."""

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
from nodecover.input.tables.table import CellParser, Table

CellsAndChecks = tuple[dict[str, CellParser], list[Check]]


def is_recent(second: str, options: Reading) -> str:
    """Return SQL for whether a user who was last seen in that second is active."""
    days = (options.churn_days or 0) + 1
    return f"{second} >= {times.end_of(options.today) - days * times.DAY}"


def _find_columns(table: Table, option: str, given: str | None, known: list[str]) -> list[int]:
    """Return the columns that say who churned. Of two columns without names, it is the second."""
    if given is not None:
        position = table.find(option, given)
        return [] if position is None else [position]
    named = table.named(known)
    if not named and not table.has_header and len(table.data_columns) == 2:
        return table.data_columns[1:]
    return named


def last_seen_columns(table: Table, options: Reading) -> list[int]:
    columns = _find_columns(table, "last_seen_column", options.last_seen_column, words.LAST_SEEN)
    if len(columns) < 2:
        return columns
    # `last_login` may be a time, and `last_session` its length.
    return [
        position
        for position in columns
        if times.holds_times(table, position) or not table.sample_values(position)
    ] or columns


def by_last_seen(table: Table, options: Reading, has_logs: bool) -> CellsAndChecks:
    """Return the cell `last_seen`, which is the latest of a user's times. With logs it may be absent."""
    columns = last_seen_columns(table, options)
    if has_logs and not columns:
        return {}, []
    if not columns:
        raise InputError(
            f"--churn-days needs a last-seen time, and {table.name} has none. Give --last-seen-column; "
            f"or if the links are an activity log, --time-column. {table.describe_columns()}"
        )
    cells = [times.time_parser(table, position, options) for position in columns]
    cell = cells[0]
    if len(cells) > 1 or has_logs:
        never = 0 if has_logs else None  # the logs may have seen a user who has no time here
        cell = CellParser(
            tuple(columns), pa.int64(), partial(_latest, [c.parse for c in cells], never)
        )
    # 9999-12-31 may mean "never seen" or "never left". A day long past can only mean the first.
    latest = times.end_of(max(options.today, dt.datetime.now(dt.UTC).date())) + 366 * times.DAY
    is_placeholder = "the last-seen time {} is a placeholder, not a real day"
    return {"last_seen": cell}, [
        times.time_check("last_seen IS NULL", "last-seen time", columns[0]),
        Check(f"last_seen >= {latest}", is_placeholder, columns[0]),
    ]


def latest_beside_logs(options: Reading) -> str:
    """Return SQL for when a user was last seen, by the users table and the logs' `last_second`.

    A time after --as-of has replaced the one that held on that day, so the logs then decide alone.
    That is not so for yesterday's --as-of: those lists are sent, and the user is known to be back.
    """
    last_seen = "last_seen"
    if options.today < dt.datetime.now(dt.UTC).date() - dt.timedelta(1):
        last_seen = f"IF(last_seen < {times.end_of(options.today)}, last_seen, NULL)"
    return f"coalesce(greatest({last_seen}, last_second), 0)"


def _latest(
    parsers: list[Callable[[pa.Array], pa.Array]], never: int | None, *columns: pa.Array
) -> pa.Array:
    """Return each row's latest time, or NULL if one of its cells is filled and is no time."""
    parsed = [parse(column) for parse, column in zip(parsers, columns, strict=True)]
    latest = pc.max_element_wise(*parsed, pa.scalar(never, pa.int64()))
    for seconds, column in zip(parsed, columns, strict=True):
        texts = numbers.normalize_words(column)
        is_empty = pc.or_(pc.is_in(texts, pa.array(words.NO_VALUE)), pc.starts_with(texts, "0000-"))
        latest = arrow.null_where(latest, arrow.mask(pc.and_not(seconds.is_null(), is_empty)))
    return latest


def by_status(table: Table, options: Reading) -> CellsAndChecks:
    """Return the cell `is_active`. If several columns say it, they must agree."""
    columns = _find_columns(table, "status_column", options.status_column, words.STATUS)
    if not columns:
        raise InputError(
            f"{table.name} does not say who churned. Give --status-column, or --churn-days for a "
            f"last-seen time. {table.describe_columns()}"
        )
    complaint = (
        "the status {} is neither active nor churned. For 0 and 1, name the column is_active or "
        "is_churned; for dates, give --churn-days"
    )
    if len(columns) > 1:
        complaint = (
            f"the columns {' and '.join(map(table.label, columns))} do not agree on whether {{id}} is "
            "active or churned, or none says it. Give --status-column"
        )
    yes_means_active = [words.yes_means_active(table.names[position]) for position in columns]
    cell = CellParser(tuple(columns), pa.bool_(), partial(_is_active, yes_means_active))
    return {"is_active": cell}, [Check("is_active IS NULL", complaint, columns[0])]


def _is_active(yes_means_active: list[bool | None], *columns: pa.Array) -> pa.Array:
    answers = []
    for yes, column in zip(yes_means_active, columns, strict=True):
        means = dict.fromkeys(words.ACTIVE_WORDS, 1) | dict.fromkeys(words.CHURNED_WORDS, 0)
        if yes is not None:
            means |= dict.fromkeys(words.TRUE, int(yes)) | dict.fromkeys(words.FALSE, int(not yes))
        answers.append(arrow.map_distinct(numbers.normalize_words(column), means.get, pa.int8()))
    least, most = pc.min_element_wise(*answers), pc.max_element_wise(*answers)
    return pc.if_else(pc.equal(least, most), least.cast(pa.bool_()), None)
