"""Leave a log's rows unread if they cannot matter, as far as its source allows.

What is skipped here would be set aside later anyway, so a source that can skip nothing gives the
same links. It only counts more rows.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from nodecover.input.cells import times
from nodecover.input.cells.column_rules import ColumnRule
from nodecover.input.cells.meanings import ColumnType
from nodecover.input.filters import Filter
from nodecover.input.row_filter import RowFilter
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import MAX_INLINE_ROWS, Table
from nodecover.session.rows import sql_literal

_DAY_KEYS = ("day", "date", "dt", "ds", "eventday", "eventdate")
_NEVER_SUPPRESS = (ColumnType.SERVER, ColumnType.CURRENCY, ColumnType.REFUNDS)


@dataclass(frozen=True)
class Wanted:
    """The rows of a log that its reader needs, apart from blocks, bans and the like."""

    since: int | None = None  # in seconds since 1970
    until: int | None = None
    only_passing: bool = False  # whether it can do without the rows that --where drops


EVERYTHING = Wanted()


def narrowed(table: Table, time: int, wanted: Wanted, row_filter: RowFilter) -> Table:
    """Return the table without some of the rows that are not wanted.

    If a column could hold a block or a ban, a pass over it finds the values that must be kept.
    """
    filters = row_filter.filters if wanted.only_passing else []
    if row_filter.is_change_feed or (wanted.since is None and wanted.until is None and not filters):
        return table
    rules = [rule for rule in row_filter.rules if rule.type not in _NEVER_SUPPRESS]
    if not rules:
        part = table.only_partitions(lambda values: _is_wanted(table, wanted, filters, values))
        if part and (part.names, part.types) == (table.names, table.types):
            table = part
    # Spark skips by the files' own columns. Their partition keys come after those.
    stored = len(table.names) - table.extra_columns
    filters = [each for each in filters if each.position < stored]
    conditions = [each.may_pass for each in filters]
    if time < stored:
        conditions.append(times.may_be_within(table, time, wanted.since, wanted.until))
    if set(conditions) <= {"true"} or (lasting := _lasting(table, row_filter, rules)) is None:
        return table
    uses = [*(each.position for each in filters), *(rule.position for rule in rules)]
    if time < stored:
        uses.append(time)
    return table.where(" OR ".join([" AND ".join(conditions), *lasting]), uses)


def _is_wanted(
    table: Table, wanted: Wanted, filters: Sequence[Filter], values: Mapping[str, str | None]
) -> bool:
    """Judge a partition. One such as `day=2026-04-01` may be a day off in its time zone."""
    for key, value in values.items():
        if value and plain_name(key) in _DAY_KEYS and re.fullmatch(r"\d{4}-\d\d-\d\d", value):
            if wanted.since is not None and value < str(times.day_of(wanted.since - times.DAY)):
                return False
            if wanted.until is not None and value > str(times.day_of(wanted.until)):
                return False
    keys = {each: table.names[each.position] for each in filters}
    return all(
        each.passes(pa.array([values[key]], pa.string()))[0]
        for each, key in keys.items()
        if key in values
    )


def _lasting(table: Table, row_filter: RowFilter, rules: Sequence[ColumnRule]) -> list[str] | None:
    """Return SQL conditions, one of which holds for each row that matters at any time, or None."""
    worded = [rule.position for rule in rules if _has_words(table.types[rule.position])]
    found = pa.table({})
    if worded:
        rows = None if table.is_live else table.native_scan(worded)
        if rows is None or (found := rows.distinct().few(MAX_INLINE_ROWS)) is None:
            return None
    conditions = []
    for rule in rules:
        column = f"c{rule.position}"
        if rule.position in worded:
            cells = found[column].unique()
        else:  # such as `deleted_at`, where any time may matter
            cells = pa.nulls(1, pa.string())
            conditions.append(f"{column} IS NOT NULL")
        lasting = row_filter.matter_at_any_time(rule, cells)
        if lasting.null_count:
            conditions.append(f"{column} IS NULL")
        if values := lasting.drop_null().to_pylist():
            conditions.append(f"{column} IN ({', '.join(map(sql_literal, values))})")
    return conditions


def _has_words(data_type: pa.DataType) -> bool:
    return data_type in (pa.string(), pa.bool_()) or bool(pa.types.is_integer(data_type))
