"""The rules as kernels see them: whether a swap keeps them, and how a choice can be completed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodecover.solver.compiled import Flags, Floats, Integers, inlined, kernel
from nodecover.solver.feasibility import Feasibility
from nodecover.solver.limits import BUDGET_ROWS, Counts, Limits

NOBODY = -1
GROWTH_TRIES = 3  # how often a larger size is tried while money is left


class Usage(NamedTuple):
    """What each gene uses of each limit, and the slack that one choice leaves."""

    weights: Floats  # per limit and segment
    per_cost: Floats  # per limit
    slack: Floats  # per limit
    cost: Floats  # per gene
    segment: Integers  # per gene

    def among(self, genes: Flags) -> "Usage":
        """Return the usage for a sub-problem of these genes. It shares the `slack` array with this one."""
        if len(self.slack) == BUDGET_ROWS:  # all genes count alike, so nothing need be copied
            first = slice(np.count_nonzero(genes))
            return self._replace(cost=self.cost[first], segment=self.segment[first])
        return self._replace(cost=self.cost[genes], segment=self.segment[genes])


@dataclass(frozen=True)
class Constraints:
    """The limits, with what they need to know of each gene."""

    limits: Limits
    required: Flags
    cost: Floats  # in the limits' steps
    segment: Integers

    @classmethod
    def of_budget(cls, budget: int, required: Flags) -> "Constraints":
        zeros = np.zeros(len(required)), np.zeros(len(required), np.int32)
        return cls(Limits(fewest=budget, most=budget), required, *zeros)

    def under(self, limits: Limits) -> "Constraints":
        """Return the constraints with only some of the limits."""
        return replace(
            self, limits=limits, segment=self.limits.segment_numbers_in(limits)[self.segment]
        )

    @cached_property
    def effective_cost(self) -> Floats | None:
        """Return what a gain is divided by under a spend: the cost, raised a little so that none is 0."""
        return None if self.limits.cost_step is None else self.cost + 1e-3

    @cached_property
    def fixed(self) -> Flags:
        """Return the genes that need no decision, because they are required or cost more than the spend."""
        is_free = self.limits.cost_step is None
        return self.required if is_free else self.required | (self.cost > self.limits.spend)

    def counts(self, members: Flags) -> Counts:
        """Return the number of members in each segment."""
        if not self.limits.segments:
            return np.array([np.count_nonzero(members)])
        return np.bincount(self.segment[members], minlength=len(self.limits.segments) + 1)

    def usage(self, members: Flags) -> Usage:
        slack = self.limits.slack(self.counts(members), self.cost[members].sum())
        per_cost = np.array([row.per_cost for row in self.limits.rows], float)
        return Usage(self.limits.weights(), per_cost, slack, self.cost, self.segment)

    def allows(self, members: Flags) -> bool:
        return bool(members[self.required].all() and (self.usage(members).slack >= 0).all())

    @cached_property
    def by_cost(self) -> Integers:
        if self.limits.cost_step is None:
            return np.arange(len(self.cost), dtype=np.int32)
        return np.argsort(self.cost, kind="stable").astype(np.int32)

    @cached_property
    def feasibility(self) -> Feasibility:
        order = self.by_cost
        ones = np.broadcast_to(np.int64(1), len(self.cost))
        return Feasibility(
            self.limits, self.required[order], self.cost[order], self.segment[order], ones
        )

    @cached_property
    def cheapest(self) -> Flags | None:
        """Return the cheapest choice that keeps the limits on numbers, or None."""
        limits = self.limits
        members = self.required.copy()
        counts = self.counts(members)
        available = self.counts(np.ones_like(members))
        sizes = limits.sizes(range(limits.fewest, limits.most + 1), counts, available)
        size = self.feasibility.cheapest_size() if limits.has_shares else next(sizes, None)
        if size is None:
            return None
        for ends in limits.ranges(size, counts, available):
            _add_cheapest(self.by_cost, self.segment, members, counts, ends, size - counts.sum())
        return members

    @property
    def is_possible(self) -> bool:
        return self.cheapest is not None and self.allows(self.cheapest)

    def pick_with_shares(
        self, pick: Callable[["Constraints"], Flags], size: int | None = None
    ) -> Flags:
        """Return the choice that `pick` makes gene by gene, searching for its size if a share needs one.

        The size starts at `size`, or at that of a pick without the shares, and grows while money is
        left.
        """
        if not self.limits.has_shares:
            return pick(self)
        if size is None:
            counted = tuple(rule for rule in self.limits.rules if not rule.per_user)
            size = int(pick(self.under(self.limits.model_copy(update={"rules": counted}))).sum())
        members = pick(self.of_size(size))
        for _ in range(GROWTH_TRIES):
            size = int(members.sum())
            spent = self.cost[members].sum()
            wanted = min(self.limits.most, int(size * self.limits.spend / max(spent, 1)))
            if wanted <= size:
                break
            larger = self.of_size(wanted)
            if larger.limits.most <= size:
                break
            members = pick(larger)
        return members

    def of_size(self, size: int) -> "Constraints":
        """Return the constraints for the nearest possible size, which is a smaller one if there is any."""
        directions = range(min(size, self.limits.most), 0, -1), range(size, self.limits.most + 1)
        nearest = next(filter(None, map(self.feasibility.first_affordable, directions)))
        return replace(self, limits=self.limits.of_size(nearest))

    def completion(self) -> "Completion":
        assert self.cheapest is not None
        reserved = self.cheapest & ~self.required
        queue = self.by_cost[reserved[self.by_cost]]
        queue = queue[np.argsort(self.segment[queue], kind="stable")]
        counts = self.counts(reserved)
        ends = np.cumsum(counts)
        places = np.array([self.limits.most - self.required.sum()])
        return Completion(self.usage(self.cheapest), reserved, queue, ends - counts, ends, places)

    def in_order(self, scores: NDArray[Any]) -> Flags:
        """Take the genes by falling score, and skip those that would break a limit."""

        def pick(rules: Constraints) -> Flags:
            members = rules.required.copy()
            completion = rules.completion()
            _admit_all(completion, order, members)
            return members

        eligible = ~self.required
        cut = np.count_nonzero(eligible) - self.limits.most
        if not self.limits.rules and cut > 0:  # only the best need sorting
            eligible_scores = scores[eligible]
            eligible_scores.partition(cut)
            eligible &= scores >= eligible_scores[cut]
            del eligible_scores
        order = np.flatnonzero(eligible)
        order = order[np.argsort(-scores[order], kind="stable")]
        return self.pick_with_shares(pick)


class Completion(NamedTuple):
    """The cheapest genes that would complete a choice. Each pick is one of these, or replaces one.

    So the choice keeps every limit at every step, and places and money stay reserved for the floors.
    """

    usage: Usage
    reserved: Flags
    queue: Integers  # by segment, cheapest first
    bottom: Integers  # per segment: its range in `queue`
    top: Integers
    places: Integers  # `places[0]` more genes may be picked


@inlined
def use_of(usage: Usage, limit: int, gene: int) -> float:
    if gene == NOBODY:
        return 0.0
    used = usage.weights[limit, usage.segment[gene]] + usage.per_cost[limit] * usage.cost[gene]
    return float(used)


@inlined
def fits(usage: Usage, out: int, into: int) -> bool:
    """Return whether every limit holds once `out` has left and `into` has come. Either may be NOBODY."""
    for limit in range(len(usage.slack)):
        if usage.slack[limit] + use_of(usage, limit, out) < use_of(usage, limit, into):
            return False
    return True


@inlined
def record_swap(usage: Usage, out: int, into: int) -> None:
    for limit in range(len(usage.slack)):
        usage.slack[limit] += use_of(usage, limit, out) - use_of(usage, limit, into)


@inlined
def can_admit(completion: Completion, gene: int) -> tuple[bool, int]:
    """Return whether `gene` can be picked, and the reserved gene it replaces: of its segment if possible."""
    if completion.reserved[gene]:
        return True, gene
    usage = completion.usage
    out = NOBODY
    for segment in range(len(completion.top)):
        top = completion.top[segment]
        while (
            top > completion.bottom[segment] and not completion.reserved[completion.queue[top - 1]]
        ):
            top -= 1
        completion.top[segment] = top
        costliest = completion.queue[top - 1] if top > completion.bottom[segment] else NOBODY
        if costliest != NOBODY and fits(usage, costliest, gene):
            if segment == usage.segment[gene]:
                return True, costliest
            if out == NOBODY or usage.cost[costliest] > usage.cost[out]:
                out = costliest
    return out != NOBODY or fits(usage, NOBODY, gene), out


@inlined
def admit(completion: Completion, gene: int) -> bool:
    """Pick `gene` if the limits allow it, and return whether they do."""
    possible, out = can_admit(completion, gene)
    if possible:
        record_swap(completion.usage, out, gene)
        completion.places[0] -= 1
        if out != NOBODY:
            completion.reserved[out] = False
    return possible


@kernel
def _admit_all(completion: Completion, order: Integers, members: Flags) -> None:
    for index in range(len(order)):
        if completion.places[0] > 0:
            members[order[index]] = admit(completion, order[index])


@kernel
def _add_cheapest(
    order: Integers, segment: Integers, members: Flags, counts: Counts, ends: Counts, places: int
) -> None:
    for index in range(len(order)):
        gene = order[index]
        if places > 0 and not members[gene] and counts[segment[gene]] < ends[segment[gene]]:
            members[gene] = True
            counts[segment[gene]] += 1
            places -= 1
