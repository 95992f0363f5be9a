"""A column of the links that bans a user, or opts one out, holds for all of that user's rows."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from nodecover.errors import InputError
from nodecover.input.cells.meanings import BARRED, DELETED, ENDED, OLD, Form
from nodecover.input.links import ENDS, leaving_out
from nodecover.input.sieve import Sieve, among
from nodecover.input.tables.names import plain_name
from nodecover.session.rows import Rows

_WHOSE = "(?:is|has|was)?(?:(user|player|account|active|sender)|(friend|churned|receiver))"


class Bar(NamedTuple):
    told: str  # the cell that says of which rows it is true
    end: str
    reason: str


def bars_in(
    sieve: Sieve, totals: Iterable[Any], ends: Sequence[int], is_log: bool, is_mutual: bool
) -> list[Bar]:
    """Links from active to churned have each user at one end, so there a flag on its rows is enough."""
    found, table = [], sieve.table
    for i, (at, sign) in enumerate(sieve.telling):
        if sign.form is Form.WORDS or sign.meaning not in BARRED or sign.meaning in ENDED:
            continue
        if not any(getattr(it, f"out{i}") for it in totals):
            continue
        if whose := re.match(_WHOSE, plain_name(table.names[at])):
            word = whose[1] or whose[2]
            named = [plain_name(table.names[end]).startswith(word) for end in ends]
            end = named.index(True) if sum(named) == 1 else int(not whose[1])
            found.append(Bar(f"told{i}", ENDS[end], str(sign.meaning)))
        elif sign.meaning != DELETED and is_log:
            found.append(Bar(f"told{i}", ENDS[0], str(sign.meaning)))
        elif sign.meaning != DELETED and is_mutual:
            name = table.names[at]
            raise InputError(
                f"{table.name} has the column {name}, and it is not clear which of the two friends "
                f"it is about. Call it user_{name} for the first, or friend_{name} for the second.",
                reason=f"The meaning of the column {name} is not clear",
            )
    return found


def applied(rows: Rows, bars: Sequence[Bar]) -> Rows:
    """The rows, with every other row of a barred user set aside too."""
    for told, end, reason in bars:
        said = rows.where(f"{told} LIKE '-%' AND NOT {among('verdict', [OLD])}")
        barred = said.distinct(f"{end} AS id").kept()
        rows = leaving_out(rows, reason, barred, barred)
    return rows
