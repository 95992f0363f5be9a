"""Parse a table's rows into values, check which are broken, and make the error that shows some."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.errors import InputError
from nodecover.input.tables import arrow
from nodecover.input.tables.table import CellParser, Table
from nodecover.session.rows import Rows

SKIP = "Fix them, or give --skip-bad-rows to set them aside."
BROKEN = "broken rows"


class Check(NamedTuple):
    """A row is broken if `condition`, in SQL over its values, holds."""

    condition: str
    complaint: str | Callable[[str], str]  # {} stands for the cell in the column at `position`
    position: int | None = None


@dataclass(frozen=True)
class Parsing:
    table: Table
    cells: Mapping[str, CellParser]
    checks: Sequence[Check]
    derive: Callable[[Rows], Rows] = lambda rows: (
        rows
    )  # adds the other columns that the checks need

    @cached_property
    def rows(self) -> Rows:
        """Return the cells with `problem` and `filter_reason`. A row that is filtered out is not checked."""
        return self._checked(self._native or self.table.read_in_python(self.cells))

    @cached_property
    def _native(self) -> Rows | None:
        return self.table.read_natively(self.cells)

    @property
    def is_native(self) -> bool:
        """Return whether Spark computes the cells, without Python."""
        return self._native is not None

    @cached_property
    def materialized(self) -> Rows:
        """Return the rows, materialized on first use."""
        return self.rows.materialize()

    @property
    def columns(self) -> list[int]:
        """Return the positions of the table's columns that are read."""
        return sorted({position for cell in self.cells.values() for position in cell.uses})

    def _checked(self, rows: Rows) -> Rows:
        """Fill `problem` with the number of the first check that fails."""
        if "filter_reason" not in rows.columns:
            rows = rows.with_columns(filter_reason="CAST(NULL AS STRING)")
        cases = (f"WHEN {check.condition} THEN '{n}'" for n, check in enumerate(self.checks))
        failed = f"CASE WHEN filter_reason IS NOT NULL THEN NULL {' '.join(cases)} END"
        return self.derive(rows).with_columns(problem=f"coalesce(problem, {failed})")

    def refusal(
        self, count: int, fix: str = SKIP, counted: Callable[[Rows], Rows] = lambda rows: rows
    ) -> InputError:
        """Return the error for `count` broken rows, with the first few. It reads the table again.

        `counted` selects the rows among which they were counted.
        """
        quoted = {check.position for check in self.checks if check.position is not None}
        shown = {
            f"shown{position}": CellParser((position,), pa.string(), _shown) for position in quoted
        }
        rows = self._checked(self.table.read_in_python({**self.cells, **shown}, locate=True))
        examples = counted(rows).where("problem IS NOT NULL").first(3, "file, number, problem")
        how_many = "1 row" if count == 1 else f"{count:,} rows"
        headline = f"{self.table.name} has {how_many} that cannot be used"
        lines = [f"{headline}:", *map(self._describe, examples), fix]
        return InputError("\n".join(lines), reason=headline)

    def _describe(self, row: SimpleNamespace) -> str:
        problem = row.problem
        if problem.isdecimal():
            _, complaint, position = self.checks[int(problem)]
            cell = getattr(row, f"shown{position}", None) or "(empty)"
            problem = (
                complaint.replace("{}", cell) if isinstance(complaint, str) else complaint(cell)
            )
        place = f"{row.file} line {row.number}" if row.number else "a row"
        return f"  {place}: {problem.replace('{id}', str(getattr(row, 'id', '')))}."


def _shown(column: pa.Array) -> pa.Array:
    texts = column.cast(pa.string()) if pa.types.is_floating(column.type) else arrow.to_text(column)
    return pc.utf8_slice_codeunits(texts, 0, 60)
