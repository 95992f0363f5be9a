"""Choose members and their pages together, when a page shows at most `page` friends.

Annealing with two moves: a member trades one listed friend for another, which shifts shared friends
to the pages that have room; and an outsider takes a member's place. It runs from two starts, lazy
greedy and the rounded relaxation. The second sees what single swaps cannot: that a crowded circle
can spare a member, because its other pages take over that member's friends.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from nodecover.kernels.compiled import (
    Flags,
    Floats,
    Integers,
    RandomState,
    below,
    kernel,
    largest,
    uniform,
    value,
)
from nodecover.kernels.pricing import relax
from nodecover.kernels.problem import Problem, link_gain, shift

HEAT, COOLING = 0.3, 0.25  # the first temperature, in link values, and the last as a share of it
PASSES = 300
TRADE_HEAT = 0.1  # trades move one link, so they are kept colder than swaps


class Pages(NamedTuple):
    page: int
    order: Integers  # each gene's links, its page first
    rarity: Floats  # per user: a nudge that gives ties to friends whom few others can list
    gains: Floats
    scratch: Floats
    random: RandomState


class Plan(NamedTuple):
    fitness: float
    seats: Integers
    pages: Pages
    state: Problem


def plan_pages(
    problem: Problem, budget: int, required: Flags, page: int, work: int, random: RandomState
) -> tuple[Integers, Flags]:
    """The members, and which links are on a page.

    Outsiders list what would add most to the members' pages.
    """
    degrees = np.diff(problem.starts)
    size = float(np.mean(problem.worth[problem.users] * np.minimum(problem.terms, 1)))
    rarity = 1e-6 * size / np.maximum(1, np.diff(problem.user_starts()))
    gains, scratch = np.empty((2, int(degrees.max())))

    def plan(first: Flags) -> Plan:
        pages = Pages(page, np.arange(len(problem.users)), rarity, gains, scratch, random)
        state = problem.fork()
        return _anneal(
            state, pages, _greedy(state, pages, budget, first), required, size, work // 2
        )

    greedy = plan(required)
    members = np.isin(np.arange(problem.genes), greedy.seats)
    fractions = relax(problem, members, required, page, PASSES, greedy.fitness).fractions
    rounded = np.argsort(-(fractions + required), kind="stable")[:budget]
    best = max(greedy, plan(np.isin(np.arange(problem.genes), rounded)), key=lambda p: p.fitness)
    _rank_outsiders(best.state, best.pages, best.seats)
    listed = np.zeros(len(problem.users), np.bool_)
    place = np.arange(len(listed)) - np.repeat(problem.starts[:-1], degrees)
    listed[best.pages.order] = place < page
    return best.seats, listed


def _anneal(
    problem: Problem, pages: Pages, seats: Integers, required: Flags, size: float, work: int
) -> Plan:
    def snapshot() -> Plan:
        return Plan(fitness, seats.copy(), pages._replace(order=pages.order.copy()), problem.fork())

    # The pages settle first, with nobody to swap in, so that the start is judged at its best.
    for temperature in (HEAT * size, 0.0):
        _sweep(problem, pages, seats, seats[:0], required, temperature, work // 8)
    fitness = _worth(problem)
    best = snapshot()
    epochs = int(np.clip(work // (4 * len(problem.users)), 4, 200))  # each scans every link
    for temperature in [*(HEAT * size * COOLING ** np.linspace(0, 1, epochs)), 0.0]:
        pool, gains = _rank_outsiders(problem, pages, seats)
        pool = pool[np.argsort(-gains, kind="stable")[: 64 + 2 * len(seats)]]
        fitness += _sweep(problem, pages, seats, pool, required, temperature, work // epochs)
        if fitness > best.fitness:
            best = snapshot()
    return best


@kernel
def _worth(problem: Problem) -> float:
    total = 0.0
    for user in range(len(problem.worth)):
        covered = value(problem.objective, problem.total[user], problem.holders[user])
        total += problem.worth[user] * covered
    return total


def _greedy(problem: Problem, pages: Pages, budget: int, first: Flags) -> Integers:
    seats = np.flatnonzero(first).tolist()
    for gene in seats:
        _fill(problem, pages, gene)
        _show(problem, pages, gene, 1)
    pool, gains = _rank_outsiders(problem, pages, np.flatnonzero(first))
    heap = sorted(zip((-gains).tolist(), pool.tolist(), strict=True))
    while heap and len(seats) < budget:
        gene = heap[0][1]
        heapq.heapreplace(heap, (-_fill(problem, pages, gene), gene))
        if heap[0][1] == gene:
            seats.append(heapq.heappop(heap)[1])
            _show(problem, pages, gene, 1)
    return np.array(seats, dtype=np.int64)


def _rank_outsiders(problem: Problem, pages: Pages, seats: Integers) -> tuple[Integers, Floats]:
    pool = np.setdiff1d(np.arange(problem.genes), seats, assume_unique=True)
    gains = np.empty(len(pool))
    _fill_all(problem, pages, pool, gains)
    return pool, gains


@kernel
def _fill_all(problem: Problem, pages: Pages, pool: Integers, gains: Floats) -> None:
    for index in range(len(pool)):
        gains[index] = _fill(problem, pages, pool[index])


@kernel
def _fill(problem: Problem, pages: Pages, gene: int) -> float:
    """Put an outsider's best links on its page. Returns what the page would add."""
    start, degree = problem.starts[gene], problem.starts[gene + 1] - problem.starts[gene]
    for at in range(degree):
        link = pages.order[start + at]
        nudge = pages.rarity[problem.users[link]] * (1 + 0.01 * uniform(pages.random))
        pages.gains[at] = pages.scratch[at] = link_gain(problem, link) + nudge
    floor = largest(pages.scratch, degree, pages.page) if degree > pages.page else -math.inf
    added, shown = 0.0, 0
    for at in range(degree):
        if pages.gains[at] >= floor and shown < pages.page:
            added += pages.gains[at]
            _exchange(pages.order, start + at, start + shown)
            shown += 1
    return added


@kernel
def _exchange(items: Integers, one: int, other: int) -> None:
    items[one], items[other] = items[other], items[one]


@kernel
def _show(problem: Problem, pages: Pages, gene: int, sign: int) -> float:
    """Add (+1) or remove (-1) a gene's page. Returns the change in fitness."""
    start, change = problem.starts[gene], 0.0
    for at in range(start, min(start + pages.page, problem.starts[gene + 1])):
        change += shift(problem, pages.order[at], sign)
    return change


@kernel
def _trade(problem: Problem, pages: Pages, listed: int, unlisted: int, temperature: float) -> float:
    """Try to exchange two places in one member's `order`. Returns the change in fitness."""
    delta = shift(problem, pages.order[listed], -1)
    delta += link_gain(problem, pages.order[unlisted])
    if _accepts(pages, delta, temperature):
        _exchange(pages.order, listed, unlisted)
    else:
        delta = 0.0
    shift(problem, pages.order[listed], 1)
    return delta


@kernel
def _sweep(
    problem: Problem,
    pages: Pages,
    seats: Integers,
    pool: Integers,
    required: Flags,
    temperature: float,
    work: int,
) -> float:
    change = 0.0
    while work > 0:
        seat = below(pages.random, len(seats))
        member = seats[seat]
        start = problem.starts[member]
        spare = problem.starts[member + 1] - start - pages.page
        for _ in range(pages.page if spare > 0 else 0):
            listed = start + below(pages.random, pages.page)
            unlisted = start + pages.page + below(pages.random, spare)
            change += _trade(problem, pages, listed, unlisted, TRADE_HEAT * temperature)
        work -= 8 + 4 * min(pages.page, pages.page + spare)
        if len(pool) > 0 and not required[member]:
            index = below(pages.random, len(pool))
            gene = pool[index]
            delta = _show(problem, pages, member, -1)
            _fill(problem, pages, gene)
            delta += _show(problem, pages, gene, 1)
            if _accepts(pages, delta, temperature):
                seats[seat], pool[index] = gene, member
                change += delta
            else:
                _show(problem, pages, gene, -1)
                _show(problem, pages, member, 1)
            work -= problem.starts[gene + 1] - problem.starts[gene]
    return change


@kernel
def _accepts(pages: Pages, delta: float, temperature: float) -> bool:
    return delta >= 0 or delta > temperature * math.log(1.0 - uniform(pages.random))
