"""What followed the lists of earlier days. Nobody was invited, so none of it is an effect."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import pyarrow as pa

from nodecover.model.history.past import Past, date_of

COUNTS = ("listed", "never_acted", "came_back", "reunions")


class Made(NamedTuple):
    """The lists of one choice on one day."""

    lists: pa.Table  # `(active, churned)`
    probabilities: str
    expected: float | None = None  # reunions, by the chances


@dataclass(frozen=True)
class Day:
    """Each count is of friends, on however many lists they are."""

    day: dt.date
    probabilities: str
    expected: float | None
    listed: int
    never_acted: int
    came_back: int
    reunions: int


@dataclass(frozen=True)
class Replay:
    choice: str
    days: list[Day]

    def total(self, count: str) -> Any:
        each = [getattr(day, count) for day in self.days]
        return None if None in each else sum(each)

    def to_dict(self) -> dict[str, Any]:
        totals = {count: self.total(count) for count in (*COUNTS, "expected")}
        days = [asdict(day) | {"day": day.day.isoformat()} for day in self.days]
        return {"choice": self.choice, **totals, "days": days}


def replays(past: Past, made: Mapping[str, Mapping[int, Made]]) -> list[Replay]:
    """`made` has each choice's lists by day. `past` reaches a window beyond the last of those."""
    tables = [
        pa.table(
            {end: its.lists[end].cast(pa.string()) for end in ("active", "churned")}
            | {"choice": pa.repeat(choice, len(its.lists)), "as_of": pa.repeat(day, len(its.lists))}
        )
        for choice, days in made.items()
        for day, its in days.items()
    ]
    listed = past.contacts.engine.rows(pa.concat_tables(tables))
    followed = past.what_followed(listed, sorted({day for days in made.values() for day in days}))
    rows = followed.sql("""
        SELECT choice, as_of, count(1) AS listed, count_if(NOT had_acted) AS never_acted,
            count_if(came_back) AS came_back, count_if(came_back AND met) AS reunions
        FROM (
            SELECT choice, as_of, had_acted, came_back, bool_or(met) AS met
            FROM {rows} GROUP BY choice, as_of, churned, had_acted, came_back
        ) friends GROUP BY choice, as_of""").fetch()
    counts = {(row.choice, row.as_of): [getattr(row, name) for name in COUNTS] for row in rows}

    def day_of(choice: str, day: int, its: Made) -> Day:
        found = counts.get((choice, day), [0] * len(COUNTS))
        return Day(date_of(day), its.probabilities, its.expected, *found)

    return [
        Replay(choice, [day_of(choice, day, days[day]) for day in sorted(days)])
        for choice, days in made.items()
    ]
