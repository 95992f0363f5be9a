"""What the cheapest choice of each size costs, when quotas are shares of that size.

A larger choice has more room under a cap in percent, so it can be cheaper than a smaller one, and
every size must be priced. The cheapest choice of a size takes each segment's genes up to one common
place in the order of cost, but no fewer than its floor and no more than its cap. That place is found
by bisection, for thousands of sizes at once.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from nodecover.limits import Counts, Limits
from nodecover.solver.compiled import Flags, Floats, Integers


class Tariff:
    """The arrays are per gene, in order of cost."""

    def __init__(self, limits: Limits, required: Flags, cost: Floats, segment: Integers) -> None:
        self._limits, self._cost, self._fixed = limits, cost, cost[required].sum()
        segments = range(len(limits.segments) + 1)
        self._places = [np.flatnonzero((segment == each) & ~required) for each in segments]
        self._sums = [np.append(0, np.cumsum(cost[places])) for places in self._places]
        self._required = np.bincount(segment[required], minlength=len(segments))
        self._available = np.bincount(segment, minlength=len(segments))

    def cheapest_size(self) -> int | None:
        """Any size that the spend pays for is cheap enough."""
        best, least = None, np.inf
        for sizes, costs in self._priced(range(self._limits.fewest, self._limits.most + 1)):
            if costs.min() < least:
                best, least = int(sizes[costs.argmin()]), costs.min()
            if least <= self._limits.spend or least <= self._cost[: sizes[-1]].sum():
                break
        return best

    def first_affordable(self, wanted: range) -> int | None:
        paid = (sizes[costs <= self._limits.spend] for sizes, costs in self._priced(wanted))
        return next((int(sizes[0]) for sizes in paid if len(sizes)), None)

    def _priced(self, wanted: range) -> Iterator[tuple[Counts, Floats]]:
        possible, count = self._limits.sizes(wanted, self._required, self._available), 31
        while len(sizes := np.fromiter(islice(possible, count), np.int64)):
            yield sizes, self._costs(sizes)
            count = min(4 * count, 2**20 // len(self._places) + 1)

    def _costs(self, sizes: Counts) -> Floats:
        low, high = self._limits.ranges(sizes, self._required, self._available)

        def counts(place: Counts) -> Counts:
            before = np.column_stack([np.searchsorted(its, place) for its in self._places])
            return np.asarray(np.clip(before + self._required, low, high))

        place = np.zeros_like(sizes)
        for bit in reversed(range(len(self._cost).bit_length())):
            place += (counts(place + (1 << bit)).sum(1) <= sizes) << bit
        taken = (counts(place) - self._required).T
        return np.asarray(self._fixed + sum(map(np.take, self._sums, taken)))
