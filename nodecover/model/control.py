"""`--control COLUMN=VALUE`: which rows of a log were not treated."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.errors import InputError
from nodecover.input.formats import values
from nodecover.input.formats.table import Table
from nodecover.model.features import NO_VALUE
from nodecover.progress import log

FEWEST = 20  # rows of each group in training; validation needs a quarter of that


@dataclass(frozen=True)
class Control:
    table: Table
    at: int
    value: str

    @property
    def _text(self) -> Column:
        return F.trim(F.expr(values.as_text(f"c{self.at}", self.table.types[self.at])))

    @property
    def treated(self) -> Column:
        """NULL where the cell is empty, unless that is the control group's value.

        The value matches in any case, and as any spelling of the same number or truth value.
        """
        text, value = F.lower(self._text), self.value.lower()
        if value in NO_VALUE:  # which pandas would have read as a gap
            return ~F.coalesce(text.isin(*((value, "") if value else NO_VALUE)), F.lit(True))
        alike = next((words for words in (values.TRUE, values.FALSE) if value in words), (value,))
        same_number = text.try_cast("double") == F.lit(value).try_cast("double")
        is_control = text.isin(*alike) | F.coalesce(same_number, F.lit(False))
        return F.when(text != "", ~is_control)

    def check_sizes(self, rows: DataFrame) -> None:
        """`rows` are the table's, with `treated` and `held_out`."""
        found = rows.groupBy("treated", "held_out").count().collect()
        counts, name = {(row[0], row[1]): row[2] for row in found}, self.table.names[self.at]
        if len({treated for treated, _ in counts}) == 1:
            some = rows.select(self._text).distinct().toDF("value").orderBy("value").take(6)
            raise InputError(
                f"--control {name}={self.value} names {'no' if found[0].treated else 'every'} row of "
                f"{self.table.name}. That column has {', '.join(repr(r.value)[:40] for r in some)}. "
                "Give the value of the rows that were not treated."
            )
        for treated, kind in ((False, "control"), (True, "treated")):
            trained, held = counts.get((treated, False), 0), counts.get((treated, True), 0)
            if trained < FEWEST or held < FEWEST // 4:
                raise InputError(
                    f"{self.table.name} has too few {kind} rows: {trained} to train on and {held} to "
                    f"validate on, where {FEWEST} and {FEWEST // 4} are the least. Use a longer log."
                )


def find_control(table: Table, given: str | None, taken: list[int | None]) -> Control | None:
    """`taken` are the columns that have another role."""
    if given is None:
        if table.find("", None, ["campaigngroup"]) is not None:
            log.warning(
                "%s has a control group, whose rows now count as invitations. Give --control "
                "campaign_group=holdout.", table.name,
            )  # fmt: skip
        return None
    name, _, value = (part.strip() for part in given.partition("="))
    at = table.find("control", name, ())
    if at is None or at in taken:
        raise InputError(
            f"--control {given} should name a column other than the label and the ids. "
            f"{table.columns()}"
        )
    return Control(table, at, value)
