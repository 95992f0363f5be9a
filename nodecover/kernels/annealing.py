"""Simulated annealing over swaps, for every objective.

A move starts from an outsider. One scan of its links gives its gain and, for each member that
shares a friend with it, how much cheaper that member becomes to drop. So each move is the
outsider's best swap, found without touching the state. Between epochs the outsiders that stand a
chance are listed again, which keeps the work on the margin of the solution.
"""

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
    uniform,
    value,
)
from nodecover.kernels.problem import Problem, link_gain, shift
from nodecover.objectives import REACH, RETURNS

EPOCHS = 30
COOLING = 0.15  # the last temperature, as a share of the first
REACHABLE = 6.0  # outsiders within this many temperatures of a swap stay on the list
CROWD = 12  # a user with more members than this is left out of the estimates of a move
UNCOVERED, SHARED = -1, -2


class Search(NamedTuple):
    member: Flags
    best: Flags
    changed: Integers  # genes flipped since `best`, `changed[0]` of them
    listed: Flags  # whether a gene is in `changed`
    fitness: Floats  # now, and of `best`
    loss: Floats  # per member: what dropping it costs
    relief: Floats  # per member: how much less that is once the outsider is in
    touched: Integers  # the members that have a relief, once per friend
    shares: Floats
    owner: Integers  # per link
    first: Integers  # per user: where its members' links start in `slots`
    held: Integers  # per user: how many there are
    slots: Integers
    mixed: Integers  # per user, for `reach`: the XOR of its members, in the place of `slots`
    sole: Integers  # per user, for `reach`: the member that alone covers it, UNCOVERED or SHARED
    slot_of: Integers
    seats: Integers  # the members
    seat_of: Integers
    random: RandomState


def anneal(problem: Problem, members: Flags, work: int, heat: float, random: RandomState) -> Flags:
    """The best set of the same size met in about `work` link visits; never worse than `members`.

    `heat` is the first temperature, in units of the spread of a marginal member's value.
    """
    if members.all() or not members.any():
        return members
    problem = problem.fork()
    search = _begin(problem, members, random)
    watched = np.ones(problem.genes, np.bool_)
    affordable = int(work / EPOCHS / (4 * (8 + len(problem.users) / problem.genes)))
    first = heat * _spread(problem, search)
    for epoch, temperature in enumerate([*(first * COOLING ** np.linspace(0, 1, EPOCHS)), 0.0]):
        weak = np.argsort(search.loss[search.seats], kind="stable")[: 1 + len(search.seats) // 4]
        # A look at every outsider takes a pass over the links, which only a small problem affords
        # in every epoch. In between, only those that were near a swap are looked at.
        if epoch % max(1, round(4 * EPOCHS * len(problem.users) / max(1, work))) == 0:
            watched[:] = True
        pool = np.flatnonzero(watched & ~search.member)
        deltas = np.empty(len(pool))
        _survey(problem, search, pool, weak, deltas)
        order = np.argsort(-deltas, kind="stable")
        hopeful = max(64, min(affordable, int((deltas >= -REACHABLE * temperature).sum())))
        watched[pool[order[2 * hopeful :]]] = False
        _sweep(problem, search, np.sort(pool[order[:hopeful]]), weak, temperature, work // EPOCHS)
    return search.best


def _begin(problem: Problem, members: Flags, random: RandomState) -> Search:
    genes, links, seats = problem.genes, len(problem.users), np.flatnonzero(members)
    search = Search(
        member=members.copy(),
        best=members.copy(),
        changed=np.zeros(genes + 1, np.int32),
        listed=np.zeros(genes, np.bool_),
        fitness=np.zeros(2),
        loss=np.zeros(genes),
        relief=np.zeros(genes),
        touched=np.zeros(CROWD * int(np.diff(problem.starts).max()) + 1, np.int32),
        shares=np.zeros(int(np.diff(problem.starts).max()) + 1),
        owner=problem.owners(),
        first=np.zeros(0, np.int64) if problem.objective == REACH else problem.user_starts(),
        held=np.zeros(len(problem.worth), np.int32),
        slots=np.zeros(links, np.int32),
        mixed=np.zeros(len(problem.worth), np.int32),
        sole=np.where(problem.holders == 0, UNCOVERED, SHARED).astype(np.int32),
        slot_of=np.zeros(links, np.int32),
        seats=seats,
        seat_of=np.cumsum(members) - 1,
        random=random,
    )
    _seat_all(problem, search)
    return search


def _spread(problem: Problem, search: Search) -> float:
    """A marginal member's value is a sum of k links of size s, so it varies by about s sqrt(k)."""
    losses = search.loss[search.seats]
    marginal = np.quantile(losses[losses > 0], 0.2) if (losses > 0).any() else 0.0
    theirs = search.member[search.owner]
    sizes = problem.worth[problem.users[theirs]] * np.minimum(problem.terms[theirs], 1.0)
    return math.sqrt(marginal * min(marginal, sizes.mean())) if len(sizes) else 0.0


@kernel
def _seat_all(problem: Problem, search: Search) -> None:
    for seat in range(len(search.seats)):
        _move(problem, search, search.seats[seat], 1)


@kernel
def _charge(problem: Problem, search: Search, user: int, sign: int) -> None:
    """Add this user's part to, or take it from, the loss of each of its members."""
    if search.held[user] <= CROWD:
        total, count = problem.total[user], problem.holders[user]
        now = value(problem.objective, total, count)
        for slot in range(search.first[user], search.first[user] + search.held[user]):
            link = search.slots[slot]
            without = value(problem.objective, total - problem.terms[link], count - 1)
            search.loss[search.owner[link]] += sign * problem.worth[user] * (now - without)


@kernel
def _move(problem: Problem, search: Search, gene: int, sign: int) -> float:
    """Bring a gene in (+1) or out (-1). Returns the exact change in fitness."""
    search.member[gene] = sign > 0
    if problem.objective == REACH:
        return _move_in_reach(problem, search, gene, sign)
    change = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        user = problem.users[link]
        _charge(problem, search, user, -1)
        change += shift(problem, link, sign)
        end = search.first[user] + search.held[user]
        if sign > 0:
            search.slots[end], search.slot_of[link] = link, end
        else:
            last, hole = search.slots[end - 1], search.slot_of[link]
            search.slots[hole], search.slot_of[last] = last, hole
        search.held[user] += sign
        _charge(problem, search, user, 1)
    return change


@kernel
def _move_in_reach(problem: Problem, search: Search, gene: int, sign: int) -> float:
    change = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        user = problem.users[link]
        before, after = search.sole[user], SHARED
        if before == SHARED and problem.holders[user] != search.held[user]:
            continue  # a fixed gene covers it
        search.mixed[user] ^= gene
        search.held[user] += sign
        problem.holders[user] += sign
        if before >= 0:
            search.loss[before] -= problem.worth[user]
        if search.held[user] == 1:
            after = search.mixed[user]
            search.loss[after] += problem.worth[user]
        elif search.held[user] == 0:
            after = UNCOVERED
        if before == UNCOVERED or after == UNCOVERED:
            change += sign * problem.worth[user]
        search.sole[user] = after
    return change


@kernel
def _scan(problem: Problem, search: Search, gene: int) -> tuple[float, int]:
    """An outsider's gain, and how many entries it has added to `relief` and `touched`."""
    code, added, touched = problem.objective, 0.0, 0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        user, here = problem.users[link], link_gain(problem, link)
        added += here
        if search.held[user] <= CROWD:
            for slot in range(search.first[user], search.first[user] + search.held[user]):
                rival = search.slots[slot]
                rest, count = problem.total[user] - problem.terms[rival], problem.holders[user]
                alone = value(code, rest + problem.terms[link], count)
                alone -= value(code, rest, count - 1)
                search.relief[search.owner[rival]] += problem.worth[user] * alone - here
                search.touched[touched] = search.owner[rival]
                touched += 1
    return added, touched


@kernel
def _scan_in_reach(problem: Problem, search: Search, gene: int) -> tuple[float, int]:
    # No branch depends on a user, so the processor can wait for many users' memory at once.
    added, touched = 0.0, 0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        user = problem.users[link]
        sole, worth = search.sole[user], problem.worth[user]
        added += worth * (sole == UNCOVERED)
        search.touched[touched], search.shares[touched] = sole, worth
        touched += sole >= 0
    for index in range(touched):
        search.relief[search.touched[index]] += search.shares[index]
    return added, touched


@kernel
def _best_swap(
    problem: Problem, search: Search, gene: int, weak: Integers
) -> tuple[int, float, int]:
    """The member to drop for the outsider `gene`, the change in fitness, and the work done."""
    code = problem.objective
    added, touched = (
        _scan_in_reach(problem, search, gene) if code == REACH else _scan(problem, search, gene)
    )
    search.touched[touched] = search.seats[weak[below(search.random, len(weak))]]
    out, cost = -1, math.inf
    for index in range(touched + 1):
        member = search.touched[index]
        if search.loss[member] - search.relief[member] < cost:
            out, cost = member, search.loss[member] - search.relief[member]
    for index in range(touched):
        search.relief[search.touched[index]] = 0.0
    visits = problem.starts[gene + 1] - problem.starts[gene] + touched
    return out, added - cost, 8 + visits * (4 if code == RETURNS else 1)


@kernel
def _survey(
    problem: Problem, search: Search, pool: Integers, weak: Integers, deltas: Floats
) -> None:
    for index in range(len(pool)):
        deltas[index] = _best_swap(problem, search, pool[index], weak)[1]


@kernel
def _sweep(
    problem: Problem, search: Search, pool: Integers, weak: Integers, temperature: float, work: int
) -> None:
    index = below(search.random, len(pool))
    while work > 0:
        index = (index + 1) % len(pool)  # in order, which is far kinder to the cache
        gene = pool[index]
        out, delta, visits = _best_swap(problem, search, gene, weak)
        work -= visits
        if delta >= temperature * math.log(1.0 - uniform(search.random)):
            search.fitness[0] += _move(problem, search, out, -1) + _move(problem, search, gene, 1)
            pool[index] = out
            search.seat_of[gene] = search.seat_of[out]
            search.seats[search.seat_of[gene]] = gene
            _remember(search, gene, out)
            work -= 3 * visits


@kernel
def _remember(search: Search, one: int, other: int) -> None:
    """Keep `best` up to date at the cost of the genes that moved, not of the whole set."""
    for gene in (np.int64(one), np.int64(other)):
        if not search.listed[gene]:
            search.listed[gene] = True
            search.changed[0] += 1
            search.changed[search.changed[0]] = gene
    if search.fitness[0] >= search.fitness[1]:
        search.fitness[1] = search.fitness[0]
        for index in range(1, search.changed[0] + 1):
            moved = search.changed[index]
            search.best[moved], search.listed[moved] = search.member[moved], False
        search.changed[0] = 0
