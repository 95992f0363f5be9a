"""Find what the cheapest choice of each size costs, and so whether any choice keeps the rules.

A larger choice allows more users under a cap in percent, so it can be cheaper than a smaller one, and
every size must be priced. The cheapest choice of a size takes each segment's genes up to one common
place in the order of cost, but no fewer than its floor and no more than its cap. That place is found by
bisection, for thousands of sizes at once.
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


class _SegmentCosts(NamedTuple):
    """Running totals over a segment's bins that are not required. Each array starts with 0."""

    ends: Counts  # the place after a bin's last gene, among all genes
    counts: Counts  # the segment's genes up to there
    sums: Floats  # and their cost


@dataclass(frozen=True)
class Feasibility:
    """The genes in bins, sorted by cost. A bin has `copies` genes that are alike, and an entry per array."""

    limits: Limits
    required: Flags
    cost: Floats
    segment: Integers
    copies: Counts

    def under(self, limits: Limits) -> "Feasibility":
        """Return the same genes with only some of the limits."""
        return replace(
            self, limits=limits, segment=self.limits.segment_numbers_in(limits)[self.segment]
        )

    def counts(self, bins: Flags) -> Counts:
        segments = len(self.limits.segments) + 1
        return np.bincount(self.segment, self.copies * bins, segments).astype(np.int64)

    @cached_property
    def _required_and_available(self) -> tuple[Counts, Counts]:
        return self.counts(self.required), self.counts(np.ones_like(self.required))

    @cached_property
    def _segments(self) -> list[_SegmentCosts]:
        free = np.flatnonzero(~self.required)
        ends = np.cumsum(self.copies)
        free = free[np.argsort(self.segment[free], kind="stable")]
        cuts = np.searchsorted(self.segment[free], np.arange(len(self.limits.segments)), "right")
        return [
            _SegmentCosts(
                np.append(0, ends[bins]),
                offsets(self.copies[bins]),
                np.append(0, np.cumsum(self.cost[bins] * self.copies[bins])),
            )
            for bins in np.split(free, cuts)
        ]

    @cached_property
    def cheapest(self) -> tuple[Counts, float] | None:
        """Return the count per segment and the cost of the cheapest choice that keeps the limits on numbers."""
        size = self.cheapest_size()
        if size is None:
            return None
        counts = self._counts(np.array([size]))
        return counts[0], float(self._costs(counts)[0])

    @property
    def is_possible(self) -> bool:
        return self.cheapest is not None and self.cheapest[1] <= self.limits.spend

    def cheapest_size(self) -> int | None:
        """Return the size of the cheapest choice, or sooner any size that the spend pays for."""
        best = None
        least = np.inf
        wanted = range(self.limits.fewest, self.limits.most + 1)
        if not self.limits.has_shares:
            return next(self.limits.sizes(wanted, *self._required_and_available), None)
        without_quotas = offsets(self.copies), np.append(0, np.cumsum(self.cost * self.copies))
        for sizes, costs in self._costs_by_size(wanted):
            if costs.min() < least:
                best = int(sizes[costs.argmin()])
                least = costs.min()
            if least <= self.limits.spend or least <= np.interp(sizes[-1], *without_quotas):
                break
        return best

    def first_affordable(self, wanted: range) -> int | None:
        paid = (sizes[costs <= self.limits.spend] for sizes, costs in self._costs_by_size(wanted))
        return next((int(sizes[0]) for sizes in paid if len(sizes)), None)

    def _costs_by_size(self, wanted: range) -> Iterator[tuple[Counts, Floats]]:
        """Yield the possible sizes among `wanted` with their lowest costs, in growing batches."""
        possible = self.limits.sizes(wanted, *self._required_and_available)
        count = 31
        while len(sizes := np.fromiter(islice(possible, count), np.int64)):
            yield sizes, self._costs(self._counts(sizes))
            count = min(4 * count, 2**20 // len(self._segments) + 1)

    def _counts(self, sizes: Counts) -> Counts:
        """Return for each size how many genes of each segment its cheapest choice has."""
        low, high = self.limits.ranges(sizes, *self._required_and_available)

        def before(segment: _SegmentCosts, place: Counts) -> Counts:
            bin_index = np.searchsorted(segment.ends, place).clip(max=len(segment.ends) - 1)
            within = segment.counts[bin_index] - (segment.ends[bin_index] - place).clip(min=0)
            return np.asarray(np.maximum(within, segment.counts[(bin_index - 1).clip(min=0)]))

        def counts(place: Counts) -> Counts:
            free = np.column_stack([before(segment, place) for segment in self._segments])
            return np.asarray(np.clip(free + self._required_and_available[0], low, high))

        place = np.zeros_like(sizes)
        for bit in reversed(range(int(self._required_and_available[1].sum()).bit_length())):
            place += (counts(place + (1 << bit)).sum(1) <= sizes) << bit
        return counts(place)

    def _costs(self, counts: Counts) -> Floats:
        fixed = (self.cost[self.required] * self.copies[self.required]).sum()
        pairs = zip(self._segments, (counts - self._required_and_available[0]).T, strict=True)
        return np.asarray(
            fixed + sum(np.interp(count, segment.counts, segment.sums) for segment, count in pairs)
        )
