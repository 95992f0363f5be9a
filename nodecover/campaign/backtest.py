"""Counts what followed the lists of earlier days. Nobody was invited, so none of it is an effect."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import NamedTuple

import pyarrow as pa

from nodecover.model.history.past import Past, date_of

COUNTS = ("listed", "never_acted", "came_back", "reunions")


class DayLists(NamedTuple):
    """The lists that one way of choosing makes on one day."""

    lists: pa.Table  # `(active, churned)`
    probabilities: str  # where they came from
    expected: float | None = None  # the reunions that the probabilities predict


@dataclass(frozen=True)
class Day:
    """What followed one day's lists. A friend counts once, on however many lists it is."""

    day: dt.date
    probabilities: str
    expected: float | None
    listed: int
    never_acted: int
    came_back: int
    reunions: int


@dataclass(frozen=True)
class Replay:
    """The days of one way of choosing, oldest first."""

    choice: str
    days: list[Day]

    def total(self, count: str) -> int:
        """Return the sum over all days of one of the `COUNTS`."""
        return sum(getattr(day, count) for day in self.days)

    @property
    def expected(self) -> float | None:
        """The reunions predicted for all days, or None if one of them has no prediction."""
        predictions = [day.expected for day in self.days if day.expected is not None]
        return sum(predictions) if len(predictions) == len(self.days) else None

    def to_dict(self) -> dict[str, object]:
        totals = {count: self.total(count) for count in COUNTS}
        days = [asdict(day) | {"day": day.day.isoformat()} for day in self.days]
        return {"choice": self.choice, **totals, "expected": self.expected, "days": days}


def replays(past: Past, choices: Mapping[str, Mapping[int, DayLists]]) -> list[Replay]:
    """Count what followed each choice's lists, which are given by the number of their day.

    `past` must reach a window beyond the last of those days.
    """
    tables = [
        _labelled(made.lists, choice, day)
        for choice, days in choices.items()
        for day, made in days.items()
    ]
    listed = past.acts.pairs.engine.rows(pa.concat_tables(tables))
    all_days = sorted({day for days in choices.values() for day in days})
    rows = past.what_followed(listed, all_days).sql("""
        SELECT choice, as_of, count(1) AS listed, count_if(NOT had_acted) AS never_acted,
            count_if(came_back) AS came_back, count_if(came_back AND met) AS reunions
        FROM (
            SELECT choice, as_of, had_acted, came_back, bool_or(met) AS met
            FROM {rows} GROUP BY choice, as_of, churned, had_acted, came_back
        ) friends GROUP BY choice, as_of""")
    counts = {
        (row.choice, row.as_of): [getattr(row, name) for name in COUNTS] for row in rows.fetch()
    }

    def outcome(choice: str, day: int) -> Day:
        made = choices[choice][day]
        day_counts = counts.get((choice, day), [0] * len(COUNTS))
        return Day(date_of(day), made.probabilities, made.expected, *day_counts)

    return [
        Replay(choice, [outcome(choice, day) for day in sorted(days)])
        for choice, days in choices.items()
    ]


def _labelled(lists: pa.Table, choice: str, day: int) -> pa.Table:
    return pa.table(
        {
            "active": lists["active"].cast(pa.string()),
            "churned": lists["churned"].cast(pa.string()),
            "choice": pa.repeat(choice, len(lists)),
            "as_of": pa.repeat(day, len(lists)),
        }
    )
