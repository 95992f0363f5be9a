"""`--control COLUMN=VALUE`: which rows of a log were not treated."""

import shlex
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame

from nodecover.errors import InputError
from nodecover.input.cells import numbers
from nodecover.input.cells.words import FALSE, NO_VALUE, TRUE
from nodecover.input.tables import arrow
from nodecover.input.tables.table import Cell, Table

FEWEST = 20  # rows of each group in training; validation needs a quarter of that


@dataclass(frozen=True)
class Control:
    table: Table
    at: int
    value: str

    def __str__(self) -> str:
        return f"{self.table.label(self.at)}={self.value}"

    @property
    def cells(self) -> dict[str, Cell]:
        treated = Cell((self.at,), pa.bool_(), partial(_treated, self.value.lower()))
        return {"treated": treated, "arm": numbers.text_cell(self.table, self.at)}

    def check_sizes(self, rows: DataFrame) -> None:
        """`rows` are the table's, with `treated` and `held_out`."""
        found = rows.groupBy("treated", "held_out").count().collect()
        counts = {(row[0], row[1]): row[2] for row in found}
        if len({treated for treated, _ in counts}) == 1:
            some = rows.select("arm").distinct().toDF("value").orderBy("value").take(6)
            raise InputError(
                f"--control {self} names {'no' if found[0].treated else 'every'} row of "
                f"{self.table.name}. That column has {', '.join(repr(r.value)[:40] for r in some)}. "
                "Give the value of the rows that were not treated."
            )
        for treated, kind in ((False, "control"), (True, "treated")):
            trained, held = counts.get((treated, False), 0), counts.get((treated, True), 0)
            if trained < FEWEST or held < FEWEST // 4:
                others = shlex.quote(str(self).replace("=", "!=", 1))
                raise InputError(
                    f"{self.table.name} has too few {kind} rows: {trained} to train on and {held} to "
                    f"validate on, where {FEWEST} and {FEWEST // 4} are the least. Use a longer log, or "
                    f"learn from the treated rows alone, with --where {others} and no --control."
                )


def _treated(value: str, column: pa.Array) -> pa.Array:
    """NULL where the cell is empty, unless that is the control group's value.

    The value matches in any case, and as any spelling of the same number or truth value.
    """
    alike = next((words for words in (TRUE, FALSE) if value in words), (value,))

    def is_treated(text: str) -> bool | None:
        if value in NO_VALUE:  # which pandas would have read as a gap
            return text not in ((value, "") if value else NO_VALUE)
        with suppress(ValueError):
            return float(text) != float(value)
        return text not in alike if text else None

    return arrow.each(numbers.said(column), is_treated, pa.bool_())


def find_control(
    table: Table, given: str | None, taken: list[int | None], filtered: list[int]
) -> Control | None:
    """`taken` are the columns that have another role. The log of `outcomes` needs no flag."""
    if given is None:
        own = [at for at in table.named(["campaigngroup"]) if at not in taken + filtered]
        return Control(table, own[0], "holdout") if own else None
    name, _, value = (part.strip() for part in given.partition("="))
    at = table.find("control", name)
    if at is None or at in taken:
        raise InputError(
            f"--control {given} should name a column other than the label and the ids. "
            f"{table.columns()}"
        )
    return Control(table, at, value)
