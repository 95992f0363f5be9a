"""The days on which a return counts for a run, and whether a log has them.

A log does not say which days it covers, so that is told from its rows. In a small log a day may be
empty by chance. Empty days are taken as missing if the days beside them lead one to expect rows.
"""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

DAY = dt.timedelta(1)
# The rows that empty days may be short of. Chance leaves out three in 5% of logs, and ten hardly ever.
SHORT_AT_AN_END, SHORT_WITHIN = 3, 10


class Gap(NamedTuple):
    first: dt.date
    last: dt.date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1

    def __str__(self) -> str:
        return f"on {self.first}" if self.days == 1 else f"from {self.first} to {self.last}"


@dataclass(frozen=True)
class Window:
    first: dt.date  # the run's day
    days: int | None = None  # or else it lasts as long as the log

    @property
    def last(self) -> dt.date:
        return self.first + (self.days - 1) * DAY if self.days else dt.date.max

    def is_open(self, today: dt.date) -> bool:
        return bool(self.days) and today <= self.last

    def gap_in(self, rows: Mapping[dt.date, int]) -> Gap | None:
        """The first days of the window that a log lacks. It has so many `rows` on each of its days."""
        rows = _whole_days(rows)
        start, end = min(rows), max(rows)
        last = self.last if self.days else max(end, self.first)
        inside = [count for day, count in rows.items() if self.first <= day <= last]
        if not inside:
            return Gap(self.first, last)
        daily = sum(inside) / Gap(max(start, self.first), min(end, last)).days
        ends = (Gap(self.first, start - DAY), Gap(end + DAY, last))
        gaps = [gap for gap in ends if gap.days * daily >= SHORT_AT_AN_END]
        gaps += [Gap(max(a, self.first), min(b, last)) for a, b in _silences(rows)]
        return min((gap for gap in gaps if gap.days > 0), default=None)


def _whole_days(rows: Mapping[dt.date, int]) -> Mapping[dt.date, int]:
    """A log may start late on its first day, or end early on its last."""
    ends = {min(rows): DAY, max(rows): -DAY}
    steady = {day: _steady(rows, day + way, way) for day, way in ends.items()}
    cut = {day for day, usual in steady.items() if usual >= max(4 * rows[day], 2 * SHORT_WITHIN)}
    return {day: count for day, count in rows.items() if day not in cut}


def _steady(rows: Mapping[dt.date, int], day: dt.date, way: dt.timedelta) -> int:
    """The fewest rows of three days, from `day` on."""
    return min(rows.get(day + step * way, 0) for step in range(3))


def _silences(rows: Mapping[dt.date, int]) -> Iterator[Gap]:
    """Where a log stops or starts that is steady on the three days before or after."""
    for before, after in pairwise(sorted(rows)):
        steady = max(_steady(rows, before, -DAY), _steady(rows, after, DAY))
        if (gap := Gap(before + DAY, after - DAY)).days * steady >= SHORT_WITHIN:
            yield gap
