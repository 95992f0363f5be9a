"""Find the control group in a campaign's log, as `--control COLUMN=VALUE` names it."""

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
from nodecover.input.tables.table import CellParser, Table

MIN_GROUP_ROWS = 20  # rows of each group in training; validation needs a quarter of that


@dataclass(frozen=True)
class Control:
    table: Table
    column: int
    value: str

    def __str__(self) -> str:
        return f"{self.table.label(self.column)}={self.value}"

    @property
    def cells(self) -> dict[str, CellParser]:
        treated = CellParser((self.column,), pa.bool_(), partial(_treated, self.value.lower()))
        return {"treated": treated, "arm": numbers.text_parser(self.table, self.column)}

    def check_sizes(self, rows: DataFrame) -> None:
        """Refuse a log in which either group is too small. `rows` has `treated` and `held_out`."""
        groups = rows.groupBy("treated", "held_out").count().collect()
        counts = {(treated, held_out): count for treated, held_out, count in groups}
        if len({treated for treated, _ in counts}) == 1:
            examples = rows.select("arm").distinct().toDF("value").orderBy("value").take(6)
            raise InputError(
                f"--control {self} names {'no' if groups[0].treated else 'every'} row of "
                f"{self.table.name}. That column has {', '.join(repr(r.value)[:40] for r in examples)}. "
                "Give the value of the rows that were not treated."
            )
        for treated, kind in ((False, "control"), (True, "treated")):
            trained = counts.get((treated, False), 0)
            held = counts.get((treated, True), 0)
            if trained < MIN_GROUP_ROWS or held < MIN_GROUP_ROWS // 4:
                others = shlex.quote(str(self).replace("=", "!=", 1))
                raise InputError(
                    f"{self.table.name} has too few {kind} rows: {trained} to train on and {held} to "
                    f"validate on, where {MIN_GROUP_ROWS} and {MIN_GROUP_ROWS // 4} are the least. "
                    "Use a longer log, or learn from the treated rows alone, "
                    f"with --where {others} and no --control."
                )


def _treated(value: str, column: pa.Array) -> pa.Array:
    """Return whether each row was treated, or NULL for an empty cell that is not the control's value.

    The value matches in any case, and as any spelling of the same number or truth value.
    """
    spellings = next((words for words in (TRUE, FALSE) if value in words), (value,))

    def is_treated(text: str) -> bool | None:
        if value in NO_VALUE:  # such as `none`, which pandas would have read as empty
            return text not in ((value, "") if value else NO_VALUE)
        with suppress(ValueError):
            return float(text) != float(value)
        return text not in spellings if text else None

    return arrow.map_distinct(numbers.normalize_words(column), is_treated, pa.bool_())


def find_control(
    table: Table, given: str | None, taken: list[int | None], filtered: list[int]
) -> Control | None:
    """Return the control group that `given` names, or the one of a log from `outcomes`.

    `taken` are the columns that have another role, and `filtered` those that `--where` names.
    """
    if given is None:
        columns = [at for at in table.named(["campaigngroup"]) if at not in taken + filtered]
        return Control(table, columns[0], "holdout") if columns else None
    name, _, value = (part.strip() for part in given.partition("="))
    at = table.find("control", name)
    if at is None or at in taken:
        raise InputError(
            f"--control {given} should name a column other than the label and the ids. "
            f"{table.describe_columns()}"
        )
    return Control(table, at, value)
