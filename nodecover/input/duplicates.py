"""Set aside the rows that a change feed has replaced, and the events that were delivered twice."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.input.cells import meanings, numbers, times
from nodecover.input.cells.meanings import FEED_DELETE, OLD, REFUND, REPEATED, InputKind
from nodecover.input.cells.words import NO_VALUE
from nodecover.input.row_filter import RowFilter, among
from nodecover.input.tables import arrow
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import CellParser, Table
from nodecover.session.rows import Rows

_IS_DELETE = among("filter_reason", [FEED_DELETE])
# What else two rows must share to be one event. An `event_id` may also be the code of a kind of event,
# and an `id` may be that of a session.
_SAME_EVENT = {"event_id": [f"floor(second / {times.DAY})"], "order_id": [], "row_id": ["second"]}


@dataclass(frozen=True)
class Deduplication:
    cells: dict[
        str, CellParser
    ]  # those that the table has of version, event_id, order_id and row_id
    is_change_feed: bool
    has_commits: bool

    def apply(self, rows: Rows, keys: Sequence[str]) -> Rows:
        """Update each row's `filter_reason`. The `keys` say whose row it is."""
        if self.is_change_feed:
            # A feed that logs only a row's primary key writes NULL or 0 in its other columns.
            lacks_id = f"{keys[0]} IS NULL"
            if len(keys) > 1:
                lacks_id += f" OR ({keys[0]} = '0' AND {keys[1]} = '0')"
            problem = f"IF({_IS_DELETE} AND ({lacks_id}), 'it deletes a row, and has no id', NULL)"
            rows = rows.with_columns(problem=f"coalesce(problem, {problem})")
        if "version" in self.cells:
            rows = self._latest_versions(rows, keys)
        identifier = next((name for name in _SAME_EVENT if name in self.cells), None)
        return _first_deliveries(rows, identifier, keys) if identifier else rows

    def _latest_versions(self, rows: Rows, keys: Sequence[str]) -> Rows:
        if self.has_commits:  # a commit that deletes a row and inserts it leaves it there
            wins_tie = f"NOT {among('filter_reason', [OLD, FEED_DELETE])}"
            no_version = "0e0"
        else:
            wins_tie = _IS_DELETE
            no_version = f"IF({_IS_DELETE}, 1e300, 0e0)"
        partition = ", ".join([*keys, "second"] if "second" in rows.columns else keys)
        rank = f"rank() OVER (PARTITION BY {partition} ORDER BY version DESC, {wins_tie} DESC)"
        rows = rows.with_columns(version=f"coalesce(version, {no_version})")
        return rows.with_columns(filter_reason=f"IF({rank} > 1, '{OLD}', filter_reason)")


def deduplication_for(
    table: Table, row_filter: RowFilter, taken: Collection[int | None]
) -> Deduplication:
    """Find the columns that order a feed or identify an event. The columns `taken` are not searched."""
    positions = {
        plain_name(name.rpartition(".")[2]): position
        for position, name in reversed(list(enumerate(table.names)))
        if position not in taken and not pa.types.is_nested(table.types[position])
    }

    def find(names: str) -> int | None:
        known = map(plain_name, names.split())
        return next((positions[name] for name in known if name in positions), None)

    cells = {}
    if row_filter.is_change_feed and (position := find(meanings.VERSION)) is not None:
        cells["version"] = CellParser((position,), pa.float64(), _as_version)
    # A run counts days and not events, so a second delivery changes nothing for it.
    if row_filter.inputs & (InputKind.VISITS | InputKind.SENDS):
        identifiers = {"event_id": find(meanings.EVENT_ID), "row_id": find(meanings.ROW_ID)}
        has_order_lines = any(re.match("sku$|product|item|line", name) for name in positions)
        if InputKind.VALUES in row_filter.inputs and not has_order_lines:
            identifiers["order_id"] = find(meanings.ORDER_ID)
        for name, position in identifiers.items():
            if position is not None:
                cells[name] = CellParser((position,), pa.string(), _as_identifier)
    return Deduplication(cells, row_filter.is_change_feed, find(meanings.COMMIT) is not None)


def _first_deliveries(rows: Rows, identifier: str, keys: Sequence[str]) -> Rows:
    same = ["filter_reason", identifier, *keys, *_SAME_EVENT[identifier]]
    if "value" in rows.columns:
        same.append("value")
    number = f"row_number() OVER (PARTITION BY {', '.join(same)} ORDER BY second)"
    repeated = f"IF({identifier} IS NOT NULL AND {number} > 1, '{REPEATED}', NULL)"
    # A refund that came twice must not be taken off twice.
    reason = f"coalesce(nullif(filter_reason, '{REFUND}'), {repeated}, filter_reason)"
    return rows.with_columns(filter_reason=reason)


def _as_identifier(column: pa.Array) -> pa.Array:
    is_missing = pc.is_in(
        numbers.normalize_words(column), pa.array([*NO_VALUE, "0", "-1", "undefined"])
    )
    return arrow.null_where(arrow.to_text(column), arrow.mask(is_missing))


def _as_version(column: pa.Array) -> pa.Array:
    """Return a feed's versions or times as numbers, with the fractions of their seconds."""
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.int64()).cast(pa.float64(), safe=False)
    fraction = pc.struct_field(pc.extract_regex(arrow.to_text(column), r":\d\d(?P<part>\.\d+)"), 0)
    seconds = times.parse_times(None, column).cast(pa.float64())
    exact = pc.add(seconds, fraction.cast(pa.float64()).fill_null(0))
    return pc.coalesce(numbers.parse_amounts("point", column), exact)
