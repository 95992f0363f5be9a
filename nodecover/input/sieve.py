"""The row filter of a table that only --where filters."""

from collections.abc import Collection, Sequence

from nodecover.config import Reading
from nodecover.input.cells.meanings import InputKind
from nodecover.input.row_filter import RowFilter, row_filter_for
from nodecover.input.tables.table import Table


def sieve_for(
    table: Table,
    inputs: InputKind,
    taken: Collection[int | None],
    option: str,
    where: Sequence[str],
) -> RowFilter:
    return row_filter_for(table, inputs, Reading(where=list(where)), taken, option)
