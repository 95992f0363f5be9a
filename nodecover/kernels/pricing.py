"""Levels that make the upper bound tight, by primal-dual steps on the relaxed problem.

Each gene holds a fraction in 0..1, and the fractions add up to the budget. A gene's fraction rises
with what it is offered; a user's level rises while it is covered more than once and falls while it
is covered less. Any levels give a valid bound, so the steps need not converge: the best are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from nodecover.kernels.compiled import (
    Flags,
    Floats,
    Integers,
    base,
    kernel,
    largest,
    offer,
    slope,
)
from nodecover.kernels.problem import Problem, take_all
from nodecover.objectives import MEAN, REACH, RETURNS

GENE_STEP = 0.5
FULL_PASS = 10  # passes between looks at the genes that are far from the margin


class Relaxation(NamedTuple):
    levels: Floats  # per user
    fractions: Floats  # per gene, averaged over the passes


def relax(
    problem: Problem, members: Flags, required: Flags, page: int, passes: int, enough: float
) -> Relaxation:
    """Take up to `passes` steps from the answer `members`. Stops once the bound is `enough`.

    A gene is offered only its `page` best links.
    """
    users, free = len(problem.worth), int((members & ~required).sum())
    degrees = np.maximum(1, np.diff(problem.user_starts()))
    size = np.bincount(problem.users, problem.terms, users) / degrees
    scratch = np.empty(int(np.diff(problem.starts).max()))
    everyone, offers, floors = np.arange(problem.genes), *np.empty((2, problem.genes))
    bases, tallies = np.empty(users), np.empty((users, 2))
    cover, rivals = tallies.T
    # Then all links of a user are offered the same, and a pass reads one number per link.
    alike = problem.objective == REACH and page >= len(scratch)

    def bound(levels: Floats, genes: Integers) -> tuple[float, float]:
        if alike:
            bases[:] = levels
            _sum_over_users(problem, genes, problem.worth * (1 - levels), offers)
        else:
            _offers(problem, genes, levels, page, scratch, bases, offers, floors)
        top = -np.partition(-offers[~required], max(0, free - 1))[:free] if free else np.zeros(0)
        total = bases @ problem.worth + offers[required].sum() + top.sum()
        return float(total), float(top[-1]) if free else 0.0

    # Two plain bounds to beat: no two members share a friend, and everybody is covered.
    best = min(np.zeros(users), np.ones(users), key=lambda levels: bound(levels, everyone)[0])
    record, _ = bound(best, everyone)
    levels, fractions, near, width = _first_levels(problem, members), members * 1.0, everyone, 0.0
    average = fractions.astype(np.float64)
    jumps = problem.objective == MEAN or page < len(scratch)
    for step in range(passes + 1):
        full = step % FULL_PASS == 0 or step == passes
        total, margin = bound(levels, everyone if full else near)
        if full:
            if total < record:
                record, best = total, levels.copy()
            if record <= enough:
                break
            near = np.flatnonzero((offers >= 0.6 * margin) | (fractions > 0) | required)
        width = width or max(margin, 0.05 * record / max(1, members.sum())) / GENE_STEP
        moved = np.where(required, 1.0, 0.0)
        rest = near[~required[near]]
        moved[rest] = _project(fractions[rest] + offers[rest] / width, free)
        moving = np.flatnonzero((moved > 0) | (fractions > 0))
        tallies[:] = 0
        if alike:
            _spread_over_users(problem, moving, 2 * moved - fractions, tallies)
        else:
            _cover(problem, moving, 2 * moved - fractions, levels, page, bases, floors, tallies)
        fractions = moved
        average += (moved - average) * 3 / (step + 3)
        levels = _stepped(problem.objective, levels, size, cover, rivals, step, jumps)
    return Relaxation(best, average)


def _first_levels(problem: Problem, members: Flags) -> Floats:
    held = problem.fork()
    take_all(held, members)
    if problem.objective == RETURNS:
        return held.total
    return np.minimum(held.holders / 2, 1) * held.total / np.maximum(1, held.holders)


def _stepped(
    objective: int,
    levels: Floats,
    size: Floats,
    cover: Floats,
    rivals: Floats,
    step: int,
    jumps: bool,
) -> Floats:
    if objective == RETURNS:  # smooth: go straight towards the fixed point level = level x cover
        return np.clip(levels + (levels + 0.1 * size) * (cover - 1) * 0.5, 0, 700)
    # The steps shrink so that they settle, and faster where the slope jumps with the level.
    damping = 0.5 / math.sqrt(1 + step / 4) if jumps else 1 / math.sqrt(1 + step / 30)
    return np.clip(levels + damping * size * (cover - 1) / np.maximum(rivals, 1), 0, 1)


def _project(wishes: Floats, budget: int) -> Floats:
    """The nearest fractions in 0..1 that add up to at most `budget`."""
    low, high = 0.0, float(wishes.max(initial=0.0))
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if _held(wishes, middle) > budget else (low, middle)
    return np.clip(wishes - high, 0, 1)


@kernel
def _held(wishes: Floats, cut: float) -> float:
    total = 0.0
    for index in range(len(wishes)):
        total += min(1.0, max(0.0, wishes[index] - cut))
    return total


@kernel
def _sum_over_users(problem: Problem, genes: Integers, prices: Floats, offers: Floats) -> None:
    for index in range(len(genes)):
        gene, total = genes[index], 0.0
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            total += prices[problem.users[link]]
        offers[gene] = total


@kernel
def _spread_over_users(
    problem: Problem, genes: Integers, fractions: Floats, tallies: Floats
) -> None:
    for index in range(len(genes)):
        gene = genes[index]
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            tallies[problem.users[link], 0] += fractions[gene]
            tallies[problem.users[link], 1] += 1.0


@kernel
def _link_offer(problem: Problem, link: int, levels: Floats, bases: Floats) -> float:
    user = problem.users[link]
    offered = offer(problem.objective, levels[user], bases[user], problem.terms[link])
    return float(problem.worth[user] * offered)


@kernel
def _offers(
    problem: Problem,
    genes: Integers,
    levels: Floats,
    page: int,
    scratch: Floats,
    bases: Floats,
    offers: Floats,
    floors: Floats,
) -> None:
    """Fill `bases` per user, `offers` per gene, and `floors`: the least offer on its page."""
    for user in range(len(levels)):
        bases[user] = base(problem.objective, levels[user])
    for index in range(len(genes)):
        gene = genes[index]
        start, degree = problem.starts[gene], problem.starts[gene + 1] - problem.starts[gene]
        for at in range(degree):
            scratch[at] = _link_offer(problem, start + at, levels, bases)
        floors[gene] = largest(scratch, degree, page) if degree > page else -1.0
        offers[gene] = 0.0
        for at in range(min(degree, page)):
            offers[gene] += scratch[at]


@kernel
def _cover(
    problem: Problem,
    genes: Integers,
    fractions: Floats,
    levels: Floats,
    page: int,
    bases: Floats,
    floors: Floats,
    tallies: Floats,
) -> None:
    """Add up, per user, how often the fractions cover it and how many genes take part."""
    for index in range(len(genes)):
        gene = genes[index]
        start, end, floor = problem.starts[gene], problem.starts[gene + 1], floors[gene]
        room, ties = page, 0  # links that tie for the last places on a page share them
        for link in range(start, end if floor >= 0 else start):
            offered = _link_offer(problem, link, levels, bases)
            room -= offered > floor
            ties += offered == floor
        for link in range(start, end):
            user = problem.users[link]
            share = slope(problem.objective, levels[user], problem.terms[link])
            tallies[user, 1] += share
            if floor >= 0:
                offered = _link_offer(problem, link, levels, bases)
                share *= (offered > floor) + (offered == floor) * room / ties
            tallies[user, 0] += fractions[gene] * share
