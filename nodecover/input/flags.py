"""A list means every id in it, so a column beside the ids that could say otherwise is refused."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cells import numbers
from nodecover.input.cells.column_rules import IN_DOUBT, UNKNOWN, ColumnRule
from nodecover.input.cells.meanings import COUNTS, InputKind
from nodecover.input.cells.words import FALSE, TRUE
from nodecover.input.row_filter import row_filter_for
from nodecover.input.tables import arrow
from nodecover.input.tables.names import is_index, plain_name
from nodecover.input.tables.table import Table

_FIGURES = ("rank", "gain", "probability")  # as exports have them; all may be 0 or 1
_FLAG_NAME = (
    r".*(opt(ed)?(in|out)|consent(ed)?|subscribed|subscription|(ex|in)cluded?|returned|suppress(ed)?"
    r"|blocked|banned|allowed|eligible|contactable|donot(contact|e?mail|call))(flag|status|(?P<time>at|on|date))?"
)
_NO = (*FALSE, "off", "nein", "falsch", "non", "faux", "falso")
_YES_OR_NO = "|".join((*_NO, *TRUE)) + (
    "|-1|x|✓|on|ja|wahr|oui|vrai|s[ií]|verdadero|(un)?subscribed|granted|denied|revoked|allow|deny"
    "|opt(ed)?.?(in|out)"
)
_BLANK = ("", "null", "na", "n/a", "nan", "none", "unknown", "pending", "-", "?")


def refuse_flags(
    table: Table, taken: Collection[int | None], advice: str = "", ignored: Collection[str] = ()
) -> None:
    """Stop at a yes-or-no column, unless it has one value. Nothing tells if yes means in or out."""
    skipped = table.named([*_FIGURES, *map(plain_name, ignored)])
    others = [
        position
        for position, name in enumerate(table.names)
        if position not in (*taken, *skipped) and not is_index(name)
    ]
    if not others:
        return
    rules = row_filter_for(table, InputKind.USERS, Reading(), [*taken, *skipped]).rules
    survey = table.collect_distinct(
        others, partial(_facts, others, {rule.position: rule for rule in rules})
    )
    for position in others:
        facts = {fact.partition(" ")[2] for fact in survey if fact.startswith(f"{position} ")}
        differs = "no" in facts or sum(fact.startswith("=") for fact in facts) > 1
        if named := re.fullmatch(_FLAG_NAME, plain_name(table.names[position])):
            is_flag = "blank" in facts or (differs and not named["time"])
        else:
            is_flag = differs and "yes or no" in facts and "other" not in facts
        if is_flag or {"counts", "set aside"} <= facts:
            raise InputError(
                f"{table.name} has a yes-or-no column, {table.label(position)}, but every id in a list counts, "
                f"whatever that column says. Give only the rows that count{advice}, and leave that column "
                "out.",
                reason=f"A list of ids has the yes-or-no column {table.label(position)}",
            )


def _facts(
    positions: Sequence[int], rules: Mapping[int, ColumnRule], *columns: pa.Array
) -> Iterator[str]:
    """Yield what each column of a batch holds, such as `2 blank`, and two of its values, as `2 =yes`."""
    for position, column in zip(positions, columns, strict=True):
        values = pc.unique(numbers.normalize_words(column))
        is_yes_or_no = arrow.matches(values, f"^({_YES_OR_NO})$")
        is_blank = arrow.mask(pc.is_in(values, pa.array(_BLANK)))
        facts: dict[str, object] = {
            "no": arrow.mask(pc.is_in(values, pa.array(_NO))).any(),
            "yes or no": is_yes_or_no.any(),
            "blank": is_blank.any(),
            "other": (~is_yes_or_no & ~is_blank).any(),
        }
        if rule := rules.get(position):
            cells = values if rule.reason else values.filter(~is_blank)
            reasons = set(rule.reasons(cells).to_pylist())
            facts["counts"] = COUNTS in reasons
            facts["set aside"] = bool(reasons - {COUNTS, IN_DOUBT, UNKNOWN})
        yield from (f"{position} {fact}" for fact, holds in facts.items() if holds)
        yield from (f"{position} ={value[:60]}" for value in values[:2].to_pylist())
