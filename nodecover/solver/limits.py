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
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

BUDGET_ROWS = 2  # `Limits.rows` starts with the most and the fewest users; then come the rules
DEAREST = 1e15  # steps, and over ten times the spend: any higher cost counts as this
Counts = NDArray[np.int64]  # users per segment; the last is for the segments that no limit names


class Limit(BaseModel, frozen=True):
    name: str
    most: float
    per_user: int = 0
    per_cost: int = 0
    segment: str | None = None
    per_segment: int = 0  # what a user of `segment` uses on top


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
        """Whether a segment's floor or cap moves with the size of the choice."""
        return self.fewest < self.most and any(r.per_user and r.per_segment for r in self.rules)

    @property
    def may_stop(self) -> bool:
        """Whether `most` is only a cap."""
        return self.cost_step is not None and (self.fewest == 1 or self.fewest < self.most)

    @property
    def spend(self) -> float:
        """In steps."""
        return next((rule.most for rule in self.rules if rule.per_cost), math.inf)

    def numbers_in(self, fewer: "Limits") -> NDArray[np.int32]:
        """For each segment's number, the one that it has under some of these limits only."""
        kept = {name: at for at, name in enumerate(fewer.segments)}
        return np.array(
            [*(kept.get(name, len(kept)) for name in self.segments), len(kept)], np.int32
        )

    def of_size(self, size: int) -> "Limits":
        """A share then becomes a whole number of users."""

        def counted(rule: Limit) -> Limit:
            whole = abs(rule.per_segment)
            most, sign = (int(rule.most) - rule.per_user * size) // whole, rule.per_segment // whole
            return Limit(name=rule.name, most=most, segment=rule.segment, per_segment=sign)

        rules = tuple(counted(rule) if rule.per_segment else rule for rule in self.rules)
        return self.model_copy(update={"fewest": size, "most": size, "rules": rules})

    def weights(self) -> NDArray[np.float64]:
        """What a user of each segment (across) uses of each row (down), apart from its cost."""
        rows, places = self.rows, {name: at for at, name in enumerate([*self.segments, None])}
        weights = np.outer([row.per_user for row in rows], np.ones(len(places)))
        for its, row in zip(weights, rows, strict=True):
            its[places[row.segment]] += row.per_segment
        return weights

    def slack(self, counts: Counts, cost: float) -> NDArray[np.float64]:
        """What is left of each row."""
        left = np.array([row.most - row.per_cost * cost for row in self.rows])
        return np.asarray(left - (self.weights() * counts).sum(1))

    def broken(self, counts: Counts, cost: float) -> list[str]:
        pairs = zip(self.rows, self.slack(counts, cost), strict=True)
        return [row.name for row, left in pairs if left < 0]

    def empty_quota(self) -> str | None:
        """In words, a quota whose ends have no whole number of users between them."""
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
        return float(Decimal(round(steps)) * Decimal(repr(self.cost_step)))

    def ranges(self, size: Any, required: Counts, available: Counts) -> tuple[Counts, Counts]:
        """The fewest and the most of each segment in a choice of `size`, or of each of many."""
        size, segments = np.asarray(size, np.int64), self.segments
        low, high = (np.tile(ends, (*size.shape, 1)) for ends in (required, available))
        for rule in self.rules:
            if rule.segment is not None:
                at, left = segments.index(rule.segment), int(rule.most) - rule.per_user * size
                if rule.per_segment > 0:
                    high[..., at] = np.minimum(high[..., at], left // rule.per_segment)
                else:
                    low[..., at] = np.maximum(low[..., at], -(left // -rule.per_segment))
        return low, high

    def sizes(self, wanted: range, required: Counts, available: Counts) -> Iterator[int]:
        """Those of the `wanted` sizes at which every segment can be within its range."""
        for start in range(0, len(wanted), 4096):
            sizes = np.array(wanted[start : start + 4096])
            low, high = self.ranges(sizes, required, available)
            possible = (low <= high).all(1) & (low.sum(1) <= sizes) & (sizes <= high.sum(1))
            yield from sizes[possible & (self.fewest <= sizes) & (sizes <= self.most)].tolist()


def campaign_limits(budget: int, spend: float | None, quotas: dict[str, str]) -> Limits:
    """With a spend the budget is only a cap, and a share is of however many are chosen.

    A single share is seldom a whole number of users, so it allows the count on either side: 25% of
    10 is 2 or 3. Rounding to the nearest would not do, since four such quarters must add up to 10.
    """
    rules, step = list[Limit](), None
    if spend is not None:
        exponent = Decimal(repr(spend)).adjusted() - 13  # 14 digits leave a double room for sums
        step, steps = float(f"1e{exponent}"), round(Decimal(repr(spend)).scaleb(-exponent))
        rules.append(Limit(name=f"--spend {spend:,.15g}", most=steps, per_cost=1))
    for segment, ends in quotas.items():
        name = f"--quota {segment}={ends}"
        low, high = ends.split("..")
        for sign, end in ((-1, low), (1, high)):
            if end.endswith("%"):
                part, whole = (Decimal(end[:-1]) / 100).as_integer_ratio()
                play = whole - 1 if low == high else 0  # just under one user, in 1/whole
                uses = {"most": play, "per_user": -sign * part, "per_segment": sign * whole}
                if spend is None:
                    uses = {"most": (play + sign * part * budget) // whole, "per_segment": sign}
            elif end:
                uses = {"most": sign * int(end), "per_segment": sign}
            else:
                continue
            rules.append(Limit(name=name, segment=segment, **uses))
    fewest = budget if spend is None else 1
    return Limits(fewest=fewest, most=budget, rules=tuple(rules), cost_step=step)
