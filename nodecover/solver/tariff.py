"""What the cheapest choice of each size costs, and so whether any choice keeps the rules.

A larger choice has more room under a cap in percent, so it can be cheaper than a smaller one, and
every size must be priced. The cheapest choice of a size takes each segment's genes up to one common
place in the order of cost, but no fewer than its floor and no more than its cap. That place is found
by bisection, for thousands of sizes at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from nodecover.solver.compiled import Flags, Floats, Integers
from nodecover.solver.limits import Counts, Limits
from nodecover.solver.problem import offsets


class _Shelf(NamedTuple):
    """A segment's free kinds. Each array starts with an entry for none of them."""

    ends: Counts  # the place after a kind's last gene, among all genes
    counts: Counts  # the segment's genes up to there
    sums: Floats  # and their cost


@dataclass(frozen=True)
class Tariff:
    """The arrays are per kind of gene, in order of cost. There are `copies` genes of a kind."""

    limits: Limits
    required: Flags
    cost: Floats
    segment: Integers
    copies: Counts

    def under(self, limits: Limits) -> "Tariff":
        """With some of the limits only."""
        return replace(self, limits=limits, segment=self.limits.numbers_in(limits)[self.segment])

    def counts(self, kinds: Flags) -> Counts:
        segments = len(self.limits.segments) + 1
        return np.bincount(self.segment, self.copies * kinds, segments).astype(np.int64)

    @cached_property
    def _stock(self) -> tuple[Counts, Counts]:
        return self.counts(self.required), self.counts(np.ones_like(self.required))

    @cached_property
    def _shelves(self) -> list[_Shelf]:
        free, ends = np.flatnonzero(~self.required), np.cumsum(self.copies)
        free = free[np.argsort(self.segment[free], kind="stable")]
        cuts = np.searchsorted(self.segment[free], np.arange(len(self.limits.segments)), "right")
        return [
            _Shelf(
                np.append(0, ends[its]),
                offsets(self.copies[its]),
                np.append(0, np.cumsum(self.cost[its] * self.copies[its])),
            )
            for its in np.split(free, cuts)
        ]

    @cached_property
    def cheapest(self) -> tuple[Counts, float] | None:
        """Each segment's genes in the cheapest choice that keeps the limits on numbers; its cost."""
        if (size := self.cheapest_size()) is None:
            return None
        counts = self._counts(np.array([size]))
        return counts[0], float(self._costs(counts)[0])

    @property
    def is_possible(self) -> bool:
        return self.cheapest is not None and self.cheapest[1] <= self.limits.spend

    def cheapest_size(self) -> int | None:
        """Any size that the spend pays for is cheap enough."""
        best, least, wanted = None, np.inf, range(self.limits.fewest, self.limits.most + 1)
        if not self.limits.has_shares:
            return next(self.limits.sizes(wanted, *self._stock), None)
        unruled = offsets(self.copies), np.append(0, np.cumsum(self.cost * self.copies))
        for sizes, costs in self._priced(wanted):
            if costs.min() < least:
                best, least = int(sizes[costs.argmin()]), costs.min()
            if least <= self.limits.spend or least <= np.interp(sizes[-1], *unruled):
                break
        return best

    def first_affordable(self, wanted: range) -> int | None:
        paid = (sizes[costs <= self.limits.spend] for sizes, costs in self._priced(wanted))
        return next((int(sizes[0]) for sizes in paid if len(sizes)), None)

    def _priced(self, wanted: range) -> Iterator[tuple[Counts, Floats]]:
        possible, count = self.limits.sizes(wanted, *self._stock), 31
        while len(sizes := np.fromiter(islice(possible, count), np.int64)):
            yield sizes, self._costs(self._counts(sizes))
            count = min(4 * count, 2**20 // len(self._shelves) + 1)

    def _counts(self, sizes: Counts) -> Counts:
        low, high = self.limits.ranges(sizes, *self._stock)

        def before(shelf: _Shelf, place: Counts) -> Counts:
            kind = np.searchsorted(shelf.ends, place).clip(max=len(shelf.ends) - 1)
            within = shelf.counts[kind] - (shelf.ends[kind] - place).clip(min=0)
            return np.asarray(np.maximum(within, shelf.counts[(kind - 1).clip(min=0)]))

        def counts(place: Counts) -> Counts:
            free = np.column_stack([before(shelf, place) for shelf in self._shelves])
            return np.asarray(np.clip(free + self._stock[0], low, high))

        place = np.zeros_like(sizes)
        for bit in reversed(range(int(self._stock[1].sum()).bit_length())):
            place += (counts(place + (1 << bit)).sum(1) <= sizes) << bit
        return counts(place)

    def _costs(self, counts: Counts) -> Floats:
        fixed = (self.cost[self.required] * self.copies[self.required]).sum()
        pairs = zip(self._shelves, (counts - self._stock[0]).T, strict=True)
        return np.asarray(fixed + sum(np.interp(n, it.counts, it.sums) for it, n in pairs))
