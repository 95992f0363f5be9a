"""Simulated annealing over swaps, for every objective and rule.

A move starts from an outsider. One scan of its links gives its gain and, for each member that
shares a friend with it, how much cheaper that member becomes to drop. So each move is the
outsider's best swap, found without touching the state. Between epochs the promising outsiders are
listed again, which keeps the work on the margin of the solution.

The budget holds after every move. The other rules are only priced, since one costly user can replace
two cheap ones only by way of a violation; only a choice without one can become the best.
"""

import math
from typing import NamedTuple

import numpy as np

from nodecover.solver.compiled import (
    Flags,
    Floats,
    Integers,
    RandomState,
    inlined,
    kernel,
    random_below,
    uniform,
)
from nodecover.solver.constraints import NOBODY, Usage, fits, record_swap, use_of
from nodecover.solver.deadline import Deadline
from nodecover.solver.limits import BUDGET_ROWS
from nodecover.solver.problem import Problem, typical_link_value
from nodecover.solver.swaps import Swaps, move, prefetch_scan, scan, swaps_of

EPOCHS = 30
COOLING = 0.15  # the last temperature, as a share of the first
REACHABLE = 6.0  # outsiders within this many temperatures of a swap stay on the list
# The weight of a violation by one user, in temperatures: of a count, of money.
STIFFNESS = (1.0, 0.3)
LEARNING = 0.002  # how fast a rule's price follows its violation


class Annealing(NamedTuple):
    swaps: Swaps
    usage: Usage
    has_rules: bool
    prices: Floats  # per limit
    stiffness: Floats  # per limit: how much its price rises with its violation
    best: Flags
    changed: Integers  # genes flipped since `best`, `changed[0]` of them
    is_changed: Flags  # whether a gene is in `changed`
    fitness: Floats  # now, and of `best`
    random: RandomState


def anneal(
    problem: Problem,
    usage: Usage,
    members: Flags,
    work: int,
    heat: float,
    random: RandomState,
    deadline: Deadline,
) -> Flags:
    """Return the best choice met in about `work` link visits, which is never worse than `members`.

    `heat` is the first temperature, in units of the spread of a marginal member's value.
    """
    if members.all() or not members.any():
        return members
    problem = problem.movable()
    swaps = swaps_of(problem, members)
    first = heat * _spread(problem, swaps)
    search = Annealing(
        swaps=swaps,
        usage=usage._replace(slack=usage.slack.copy()),
        has_rules=len(usage.slack) > BUDGET_ROWS,
        prices=_first_prices(usage, swaps),
        stiffness=_stiffness(usage, members, first),
        best=members.copy(),
        changed=np.zeros(problem.genes + 1, np.int32),
        is_changed=np.zeros(problem.genes, np.bool_),
        fitness=np.zeros(2),
        random=random,
    )
    watched = np.ones(problem.genes, np.bool_)
    affordable = int(work / EPOCHS / (4 * (8 + len(problem.users) / problem.genes)))
    for epoch, temperature in enumerate(cooling(first, COOLING, EPOCHS)):
        weak_slots = _weak_slots(search)
        # A look at every outsider takes a pass over the links, which only a small problem affords
        # in every epoch. In between, only those that were near a swap are looked at.
        if epoch % max(1, round(4 * EPOCHS * len(problem.users) / max(1, work))) == 0:
            watched[:] = True
        pool = np.flatnonzero(watched & ~swaps.is_member)
        deltas = np.empty(len(pool))
        _rate_swaps(problem, search, pool, weak_slots, deltas)
        order = np.argsort(-deltas, kind="stable")
        promising = max(64, min(affordable, int((deltas >= -REACHABLE * temperature).sum())))
        watched[pool[order[2 * promising :]]] = False
        pool = pool[order[:promising]]
        if usage.slack[:BUDGET_ROWS].any():  # a member may leave with no successor
            pool = np.append(pool, swaps.members[weak_slots][: 64 + promising])
        pool.sort()
        for part in deadline.slices(work // EPOCHS if len(pool) else 0):
            _sweep(problem, search, pool, weak_slots, temperature, part)
        if deadline.was_reached:
            break
    return search.best


def cooling(first: float, share: float, epochs: int) -> list[float]:
    """Return temperatures that fall geometrically to a `share` of the first, followed by zero."""
    return [*(first * math.pow(share, epoch / (epochs - 1)) for epoch in range(epochs)), 0.0]


def _spread(problem: Problem, swaps: Swaps) -> float:
    """Return how much a marginal member's value varies: about s sqrt(k) for k links of value s."""
    losses = swaps.loss[swaps.is_member]
    marginal = np.quantile(losses[losses > 0], 0.2) if (losses > 0).any() else 0.0
    return math.sqrt(marginal * min(marginal, typical_link_value(problem, swaps.is_member)))


def _first_prices(usage: Usage, swaps: Swaps) -> Floats:
    """Start the price of money at what the weaker members gain per cost, and all other prices at 0."""
    paid = swaps.is_member & (usage.cost > 0)
    return usage.per_cost * (
        np.quantile(swaps.loss[paid] / usage.cost[paid], 0.05) if paid.any() else 0.0
    )


def _stiffness(usage: Usage, members: Flags, temperature: float) -> Floats:
    costs = usage.cost[members] if usage.cost[members].any() else usage.cost
    squares = np.abs(usage.weights).max(1) ** 2 + usage.per_cost**2 * np.mean(costs**2)
    heat = (temperature or 1.0) * np.where(usage.per_cost, STIFFNESS[1], STIFFNESS[0])
    return np.asarray(heat / np.maximum(squares, 1.0))


def _weak_slots(search: Annealing) -> Integers:
    """Return the slots of the weakest quarter of each segment's members, weakest first."""
    members = search.swaps.members[: search.swaps.size[0]]
    money = (search.prices * search.usage.per_cost).sum()
    order = np.argsort(
        search.swaps.loss[members] - money * search.usage.cost[members], kind="stable"
    )
    segments = search.usage.segment[members[order]]
    is_weak = np.zeros(len(order), np.bool_)
    for segment in np.unique(segments):
        in_segment = np.flatnonzero(segments == segment)
        is_weak[in_segment[: 1 + len(in_segment) // 4]] = True
    return order[is_weak]


@inlined
def _penalty(search: Annealing, out: int, into: int) -> float:
    """Return the limits' penalty for a swap: an augmented Lagrangian, or infinity past the budget."""
    usage = search.usage
    penalty = 0.0
    for limit in range(len(usage.slack)):
        more = use_of(usage, limit, into) - use_of(usage, limit, out)
        stiffness = search.stiffness[limit]
        if limit < BUDGET_ROWS and more > usage.slack[limit]:
            return math.inf
        if limit >= BUDGET_ROWS and more:
            before = search.prices[limit] - stiffness * usage.slack[limit]
            after = before + stiffness * more
            penalty += (max(0.0, after) ** 2 - max(0.0, before) ** 2) / (2 * stiffness)
    return penalty


@inlined
def _best_swap(
    problem: Problem, search: Annealing, pool: Integers, position: int, weak_slots: Integers
) -> tuple[int, float, int]:
    """Return the member to drop for the outsider `pool[position]`, the swap's value, and the work done."""
    swaps = search.swaps
    gene = pool[position]
    if position + 3 < len(pool):
        prefetch_scan(problem, swaps, pool[position + 3], pool[position + 2], pool[position + 1])
    added, touched, visits = scan(problem, swaps, gene)
    rivals = touched
    # Also try weak members who share no friend with it.
    if len(weak_slots) > 0 and swaps.size[0] > 0:
        for _ in range(4 if search.has_rules else 1):
            slot = weak_slots[random_below(search.random, len(weak_slots))]
            swaps.touched[rivals] = swaps.members[min(slot, swaps.size[0] - 1)]
            rivals += 1
    out = NOBODY
    cost = _penalty(search, NOBODY, gene) if search.has_rules else math.inf
    for index in range(rivals):
        member = swaps.touched[index]
        loss = swaps.loss[member] - swaps.loss_reduction[member]
        if search.has_rules:
            loss += _penalty(search, member, gene)
        if loss < cost:
            out = member
            cost = loss
    for index in range(touched):
        swaps.loss_reduction[swaps.touched[index]] = 0.0
    return out, added - cost, 8 + visits


@kernel
def _rate_swaps(
    problem: Problem, search: Annealing, pool: Integers, weak_slots: Integers, deltas: Floats
) -> None:
    for index in range(len(pool)):
        deltas[index] = _best_swap(problem, search, pool, index, weak_slots)[1]


@kernel
def _sweep(
    problem: Problem,
    search: Annealing,
    pool: Integers,
    weak_slots: Integers,
    temperature: float,
    work: int,
) -> None:
    index = random_below(search.random, len(pool))
    slack = search.usage.slack
    prices = search.prices
    while work > 0:
        index = (index + 1) % len(pool)  # in order, which is far kinder to the cache
        into = pool[index]
        if search.swaps.is_member[into]:
            out = into
            into = NOBODY
            visits = 8
            delta = -search.swaps.loss[out] - _penalty(search, out, NOBODY)
        else:
            out, delta, visits = _best_swap(problem, search, pool, index, weak_slots)
        work -= visits
        for limit in range(BUDGET_ROWS, len(slack)):
            prices[limit] = max(
                0.0, prices[limit] - LEARNING * search.stiffness[limit] * slack[limit]
            )
        if delta >= temperature * math.log(1.0 - uniform(search.random)):
            _apply_swap(problem, search, out, into)
            pool[index] = into if out == NOBODY else out
            work -= 3 * visits


@inlined
def _apply_swap(problem: Problem, search: Annealing, out: int, into: int) -> None:
    """Make the swap. Keeping `best` up to date costs only as much as the genes that have moved."""
    record_swap(search.usage, out, into)
    for sign in range(-1, 2, 2):
        gene = out if sign < 0 else into
        if gene != NOBODY:
            search.fitness[0] += move(problem, search.swaps, gene, sign)
            if not search.is_changed[gene]:
                search.is_changed[gene] = True
                search.changed[0] += 1
                search.changed[search.changed[0]] = gene
    if search.fitness[0] >= search.fitness[1] and fits(search.usage, NOBODY, NOBODY):
        search.fitness[1] = search.fitness[0]
        for index in range(1, search.changed[0] + 1):
            moved = search.changed[index]
            search.best[moved] = search.swaps.is_member[moved]
            search.is_changed[moved] = False
        search.changed[0] = 0
