"""The limits as kernels see them: whether a move keeps them, and how a choice can be completed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodecover.solver.compiled import Flags, Floats, Integers, inlined, kernel
from nodecover.solver.limits import BUDGET_ROWS, Counts, Limits
from nodecover.solver.tariff import Tariff

NOBODY = -1
TRIES = 3  # of a larger size


class Balance(NamedTuple):
    """What is left of each limit, for one choice."""

    weights: Floats  # per limit and segment
    per_cost: Floats  # per limit
    slack: Floats  # per limit
    cost: Floats  # per gene
    segment: Integers  # per gene

    def among(self, genes: Flags) -> "Balance":
        """For a sub-problem of these genes. The slack is shared."""
        if len(self.slack) == BUDGET_ROWS:  # all genes count alike, so nothing need be copied
            first = slice(np.count_nonzero(genes))
            return self._replace(cost=self.cost[first], segment=self.segment[first])
        return self._replace(cost=self.cost[genes], segment=self.segment[genes])


@dataclass(frozen=True)
class Rulebook:
    limits: Limits
    required: Flags
    cost: Floats  # in the limits' steps
    segment: Integers

    @classmethod
    def of_budget(cls, budget: int, required: Flags) -> "Rulebook":
        blanks = np.zeros(len(required)), np.zeros(len(required), np.int32)
        return cls(Limits(fewest=budget, most=budget), required, *blanks)

    def under(self, limits: Limits) -> "Rulebook":
        """With some of the limits only."""
        return replace(self, limits=limits, segment=self.limits.numbers_in(limits)[self.segment])

    @cached_property
    def burden(self) -> Floats | None:
        """Under a spend, what a gain is divided by: the cost, and a trifle for those that are free."""
        return None if self.limits.cost_step is None else self.cost + 1e-3

    @cached_property
    def settled(self) -> Flags:
        """The genes that there is nothing to decide about: required, or dearer than the spend."""
        is_free = self.limits.cost_step is None
        return self.required if is_free else self.required | (self.cost > self.limits.spend)

    def counts(self, members: Flags) -> Counts:
        if not self.limits.segments:
            return np.array([np.count_nonzero(members)])
        return np.bincount(self.segment[members], minlength=len(self.limits.segments) + 1)

    def balance(self, members: Flags) -> Balance:
        slack = self.limits.slack(self.counts(members), self.cost[members].sum())
        per_cost = np.array([row.per_cost for row in self.limits.rows], float)
        return Balance(self.limits.weights(), per_cost, slack, self.cost, self.segment)

    def allows(self, members: Flags) -> bool:
        return bool(members[self.required].all() and (self.balance(members).slack >= 0).all())

    @cached_property
    def by_cost(self) -> Integers:
        if self.limits.cost_step is None:
            return np.arange(len(self.cost), dtype=np.int32)
        return np.argsort(self.cost, kind="stable").astype(np.int32)

    @cached_property
    def tariff(self) -> Tariff:
        order, ones = self.by_cost, np.broadcast_to(np.int64(1), len(self.cost))
        return Tariff(
            self.limits, self.required[order], self.cost[order], self.segment[order], ones
        )

    @cached_property
    def cheapest(self) -> Flags | None:
        """The cheapest choice that keeps the limits on numbers, if there is one."""
        limits, members = self.limits, self.required.copy()
        counts, available = self.counts(members), self.counts(np.ones_like(members))
        sizes = limits.sizes(range(limits.fewest, limits.most + 1), counts, available)
        size = self.tariff.cheapest_size() if limits.has_shares else next(sizes, None)
        if size is None:
            return None
        for ends in limits.ranges(size, counts, available):
            _fill(self.by_cost, self.segment, members, counts, ends, size - counts.sum())
        return members

    @property
    def is_possible(self) -> bool:
        return self.cheapest is not None and self.allows(self.cheapest)

    def spending(self, pick: Callable[["Rulebook"], Flags], size: int | None = None) -> Flags:
        """What `pick` chooses one by one. A share needs the final size, so that is searched for.

        It starts from `size`, or from a try without shares, and grows while money is left.
        """
        if not self.limits.has_shares:
            return pick(self)
        if size is None:
            counted = tuple(rule for rule in self.limits.rules if not rule.per_user)
            size = int(pick(self.under(self.limits.model_copy(update={"rules": counted}))).sum())
        members = pick(self.of_size(size))
        for _ in range(TRIES):
            size, spent = int(members.sum()), self.cost[members].sum()
            wanted = min(self.limits.most, int(size * self.limits.spend / max(spent, 1)))
            if wanted <= size or (larger := self.of_size(wanted)).limits.most <= size:
                break
            members = pick(larger)
        return members

    def of_size(self, size: int) -> "Rulebook":
        """With the nearest size that is possible, a smaller one if there is any."""
        ways = range(min(size, self.limits.most), 0, -1), range(size, self.limits.most + 1)
        nearest = next(filter(None, map(self.tariff.first_affordable, ways)))
        return replace(self, limits=self.limits.of_size(nearest))

    def standby(self) -> "Standby":
        assert self.cheapest is not None
        waiting = self.cheapest & ~self.required
        queue = self.by_cost[waiting[self.by_cost]]
        queue = queue[np.argsort(self.segment[queue], kind="stable")]
        ends = np.cumsum(counts := self.counts(waiting))
        places = np.array([self.limits.most - self.required.sum()])
        return Standby(self.balance(self.cheapest), waiting, queue, ends - counts, ends, places)

    def in_order(self, scores: NDArray[Any]) -> Flags:
        """Take the genes by falling score, and pass over those that the limits have no room for."""

        def pick(rules: Rulebook) -> Flags:
            members, standby = rules.required.copy(), rules.standby()
            _admit_all(standby, order, members)
            return members

        able = ~self.required
        if not self.limits.rules and (cut := np.count_nonzero(able) - self.limits.most) > 0:
            theirs = scores[able]
            theirs.partition(cut)
            able &= scores >= theirs[cut]
            del theirs
        order = np.flatnonzero(able)
        order = order[np.argsort(-scores[order], kind="stable")]
        return self.spending(pick)


class Standby(NamedTuple):
    """The cheapest genes that would complete a choice. Each pick is one of them, or replaces one.

    So the choice keeps every limit at every step, and floors have their places and their money.
    """

    balance: Balance
    waiting: Flags
    queue: Integers  # by segment, cheapest first
    bottom: Integers  # per segment: its range in `queue`
    top: Integers
    places: Integers  # `places[0]` more genes may be picked


@inlined
def use(balance: Balance, limit: int, gene: int) -> float:
    if gene == NOBODY:
        return 0.0
    used = (
        balance.weights[limit, balance.segment[gene]] + balance.per_cost[limit] * balance.cost[gene]
    )
    return float(used)


@inlined
def fits(balance: Balance, out: int, into: int) -> bool:
    """Whether every limit holds once `out` has left and `into` has come. Either may be NOBODY."""
    for limit in range(len(balance.slack)):
        if balance.slack[limit] + use(balance, limit, out) < use(balance, limit, into):
            return False
    return True


@inlined
def book(balance: Balance, out: int, into: int) -> None:
    for limit in range(len(balance.slack)):
        balance.slack[limit] += use(balance, limit, out) - use(balance, limit, into)


@inlined
def makes_room(standby: Standby, gene: int) -> tuple[bool, int]:
    """Whether `gene` can be picked, and who would leave the standby: of its segment if possible."""
    if standby.waiting[gene]:
        return True, gene
    balance, out = standby.balance, NOBODY
    for segment in range(len(standby.top)):
        top = standby.top[segment]
        while top > standby.bottom[segment] and not standby.waiting[standby.queue[top - 1]]:
            top -= 1
        standby.top[segment] = top
        dearest = standby.queue[top - 1] if top > standby.bottom[segment] else NOBODY
        if dearest != NOBODY and fits(balance, dearest, gene):
            if segment == balance.segment[gene]:
                return True, dearest
            if out == NOBODY or balance.cost[dearest] > balance.cost[out]:
                out = dearest
    return out != NOBODY or fits(balance, NOBODY, gene), out


@inlined
def admit(standby: Standby, gene: int) -> bool:
    possible, out = makes_room(standby, gene)
    if possible:
        book(standby.balance, out, gene)
        standby.places[0] -= 1
        if out != NOBODY:
            standby.waiting[out] = False
    return possible


@kernel
def _admit_all(standby: Standby, order: Integers, members: Flags) -> None:
    for index in range(len(order)):
        if standby.places[0] > 0:
            members[order[index]] = admit(standby, order[index])


@kernel
def _fill(
    order: Integers, segment: Integers, members: Flags, counts: Counts, ends: Counts, places: int
) -> None:
    for index in range(len(order)):
        gene = order[index]
        if places > 0 and not members[gene] and counts[segment[gene]] < ends[segment[gene]]:
            members[gene] = True
            counts[segment[gene]] += 1
            places -= 1
