"""How many examples are drawn from a large log, and what each then stands for.

The friends who came back and those who stayed away are sampled apart, as in a case-control study.
Every reunion is among the former, and their number decides how exact the probabilities are.
"""

from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

MOST_ROWS = 150_000  # of each of the two kinds
FEW_LINKS = 3
_DIGITS = 8  # of a draw that are read as a number


def rate_for(friends: int) -> float:
    """Return the share of so many friends that fills the sample if each has a few links."""
    return min(1.0, MOST_ROWS / FEW_LINKS / max(1, friends))


def limit_of(rate: float) -> str:
    """Return the text below which this share of the draws lies."""
    return f"{int(rate * 16**_DIGITS):0{_DIGITS}x}" if rate < 1 else "g"


def weighted(rows: pa.Table, rates: Mapping[bool, float]) -> pa.Table:
    """Sort the examples by `friend`, which is its draw, and add a `weight`: 1 for one who came back.

    `rates` has the share of each kind of friend that was drawn, before its links were cut off. A mass
    mailer's links are left out, since it writes again whether or not anyone is there.
    """
    rates = dict(rates)
    for came_back in (True, False):
        is_of_kind = pc.field("came_back") == came_back
        friends = rows.filter(is_of_kind)["friend"]
        if len(friends) == MOST_ROWS:  # the last friend may lack some of its links
            first, last = (each.as_py() for each in pc.min_max(friends).values())
            rates[came_back] = (int(last[:_DIGITS], 16) + 1) / 16**_DIGITS
            if first != last:
                rows = rows.filter(~is_of_kind | (pc.field("friend") < last))
    rows = rows.filter(~pc.field("is_mass_mail"))
    rows = rows.sort_by([(name, "ascending") for name in ("friend", "as_of", "active")])
    weights = pc.if_else(rows["came_back"], 1.0, rates[True] / rates[False])
    return rows.drop_columns(["active", "is_mass_mail"]).append_column("weight", weights)
