"""The rules on who may be chosen together: the budget, `--spend` and `--quota`.

Each is one or two linear limits. A chosen user *uses* some of each limit, by its cost and its
segment, and a choice keeps a limit while the uses add up to at most `most`:

    --budget 60            everybody uses 1                               at most 60
    --spend 300            everybody uses its cost                        at most 300
    --quota casual=12..    a casual user uses -1                          at most -12
    --quota whale=..25%    a whale uses 3, anybody else -1 (with --spend) at most 0

Greedy, refinement, repair and the bound see only these rows, and none of them knows a rule by name.
"""

import math
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

BUDGET_ROWS = 2  # `Limits.rows` starts with the most and the fewest users; then come the rules
MAX_COST = 1e15  # in steps, and over ten times any spend; a higher cost counts as this
Counts = NDArray[np.int64]  # users per segment; the last is for the segments that no limit names


class Limit(BaseModel, frozen=True):
    name: str
    most: float
    per_user: int = 0
    per_cost: int = 0
    segment: str | None = None
    per_segment: int = 0  # what a user of `segment` uses in addition


class Limits(BaseModel, frozen=True):
    """A choice has from `fewest` to `most` users, and keeps every one of `rules`."""

    fewest: int
    most: int
    rules: tuple[Limit, ...] = ()
    cost_step: float | None = None  # costs count in whole steps, so that their sums are exact

    @property
    def rows(self) -> list[Limit]:
        return [
            Limit(name="the budget", most=self.most, per_user=1),
            Limit(name="the budget", most=-self.fewest, per_user=-1),
            *self.rules,
        ]

    @property
    def segments(self) -> list[str]:
        return list(dict.fromkeys(rule.segment for rule in self.rules if rule.segment is not None))

    @property
    def has_shares(self) -> bool:
        """Return whether a segment's floor or cap moves with the size of the choice."""
        return self.fewest < self.most and any(r.per_user and r.per_segment for r in self.rules)

    @property
    def may_stop(self) -> bool:
        """Return whether a choice may have fewer than `most` users."""
        return self.cost_step is not None and (self.fewest == 1 or self.fewest < self.most)

    @property
    def spend(self) -> float:
        """Return the most that a choice may cost, in steps."""
        return next((rule.most for rule in self.rules if rule.per_cost), math.inf)

    def segment_numbers_in(self, fewer: "Limits") -> NDArray[np.int32]:
        """Map each segment's number to its number under `fewer`, which has only some of these limits."""
        numbers = {name: index for index, name in enumerate(fewer.segments)}
        return np.array(
            [*(numbers.get(name, len(numbers)) for name in self.segments), len(numbers)], np.int32
        )

    def of_size(self, size: int) -> "Limits":
        """Return the limits for a choice of exactly `size`, in which each share is a number of users."""

        def counted(rule: Limit) -> Limit:
            whole = abs(rule.per_segment)
            most = (int(rule.most) - rule.per_user * size) // whole
            sign = rule.per_segment // whole
            return Limit(name=rule.name, most=most, segment=rule.segment, per_segment=sign)

        rules = tuple(counted(rule) if rule.per_segment else rule for rule in self.rules)
        return self.model_copy(update={"fewest": size, "most": size, "rules": rules})

    def weights(self) -> NDArray[np.float64]:
        """Return what a user uses apart from its cost, with a row per limit and a column per segment."""
        rows = self.rows
        columns = {name: index for index, name in enumerate([*self.segments, None])}
        weights = np.outer([row.per_user for row in rows], np.ones(len(columns)))
        for row_weights, row in zip(weights, rows, strict=True):
            row_weights[columns[row.segment]] += row.per_segment
        return weights

    def slack(self, counts: Counts, cost: float) -> NDArray[np.float64]:
        """Return what is left of each row."""
        left = np.array([row.most - row.per_cost * cost for row in self.rows])
        return np.asarray(left - (self.weights() * counts).sum(1))

    def broken(self, counts: Counts, cost: float) -> list[str]:
        """Return the names of the rows that a choice with these counts and this cost violates."""
        pairs = zip(self.rows, self.slack(counts, cost), strict=True)
        return [row.name for row, left in pairs if left < 0]

    def empty_quota(self) -> str | None:
        """Return an error message if a quota's ends have no whole number of users between them."""
        for floor, cap in pairwise(rule for rule in self.rules if not rule.per_user):
            low, high = -int(floor.most), int(cap.most)
            if floor.name == cap.name and low > high:
                return (
                    f"{cap.name} allows no whole number of users: of {self.most:,}, it asks for at "
                    f"least {low:,} and at most {high:,}, as a floor rounds up and a cap down. "
                    f"Write {cap.segment}={high}..{low}, or another range."
                )
        return None

    def money(self, steps: float) -> float:
        """Convert a cost in steps to the user's unit."""
        return float(Decimal(round(steps)) * Decimal(repr(self.cost_step)))

    def ranges(
        self, size: int | Counts, required: Counts, available: Counts
    ) -> tuple[Counts, Counts]:
        """Return the fewest and the most users of each segment in a choice of `size`, which may be an array."""
        size = np.asarray(size, np.int64)
        segments = self.segments
        low, high = (np.tile(ends, (*size.shape, 1)) for ends in (required, available))
        for rule in self.rules:
            if rule.segment is not None:
                index = segments.index(rule.segment)
                left = int(rule.most) - rule.per_user * size
                if rule.per_segment > 0:
                    high[..., index] = np.minimum(high[..., index], left // rule.per_segment)
                else:
                    low[..., index] = np.maximum(low[..., index], -(left // -rule.per_segment))
        return low, high

    def sizes(self, wanted: range, required: Counts, available: Counts) -> Iterator[int]:
        """Yield those of the `wanted` sizes at which every segment can be within its range."""
        for start in range(0, len(wanted), 4096):
            sizes = np.array(wanted[start : start + 4096])
            low, high = self.ranges(sizes, required, available)
            possible = (low <= high).all(1) & (low.sum(1) <= sizes) & (sizes <= high.sum(1))
            yield from sizes[possible & (self.fewest <= sizes) & (sizes <= self.most)].tolist()


def campaign_limits(budget: int, spend: float | None, quotas: dict[str, str]) -> Limits:
    """Return the limits for a campaign's options.

    With a spend the budget is only a cap, and a share is of however many are chosen.

    A single share is seldom a whole number of users, so it allows the count on either side: 25% of 10
    is 2 or 3. Rounding to the nearest would not do, since four such quarters must add up to 10.
    """
    rules = list[Limit]()
    step = None
    if spend is not None:
        exponent = Decimal(repr(spend)).adjusted() - 13  # 14 digits leave a double room for sums
        step = float(f"1e{exponent}")
        steps = round(Decimal(repr(spend)).scaleb(-exponent))
        rules.append(Limit(name=f"--spend {spend:,.15g}", most=steps, per_cost=1))
    for segment, ends in quotas.items():
        name = f"--quota {segment}={ends}"
        low, high = ends.split("..")
        for sign, end in ((-1, low), (1, high)):
            if end.endswith("%"):
                part, whole = (Decimal(end[:-1]) / 100).as_integer_ratio()
                tolerance = whole - 1 if low == high else 0  # just under one user, in 1/whole
                uses = {"most": tolerance, "per_user": -sign * part, "per_segment": sign * whole}
                if spend is None:
                    uses = {
                        "most": (tolerance + sign * part * budget) // whole,
                        "per_segment": sign,
                    }
            elif end:
                uses = {"most": sign * int(end), "per_segment": sign}
            else:
                continue
            rules.append(Limit(name=name, segment=segment, **uses))
    fewest = budget if spend is None else 1
    return Limits(fewest=fewest, most=budget, rules=tuple(rules), cost_step=step)
