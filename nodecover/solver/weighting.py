"""Local search with element weighting, for `reach` when nearly everybody can be covered.

The idea is that of the row-weighting set cover solvers (RWLS): each step drops the member that is
cheapest to lose, adds the best gene of one uncovered user, and makes every user that is still
uncovered count for more. Users that are hard to cover grow heavy until the search makes room for
them, which annealing on the plain count does not do.
"""

import math
from typing import NamedTuple

import numpy as np

from nodecover.solver.compiled import Flags, Floats, Integers, RandomState, below, inlined, kernel
from nodecover.solver.deadline import Deadline
from nodecover.solver.problem import Problem

SAMPLE = 256  # members looked at per step
CANDIDATES = 2000  # genes of one user looked at per step


class Weighted(NamedTuple):
    weight: Floats  # per user
    loss: Floats  # per member: the weight that it alone covers
    sole: Integers  # per user: the XOR of its members, which names the member when there is one
    uncovered: Integers  # `uncovered[0]` users
    place: Integers  # per user: where it is in `uncovered`
    moved: Integers  # per gene: the step at which it last moved
    first: Integers  # per user: where its genes start in `genes`
    genes: Integers
    seats: Integers
    best: Integers
    random: RandomState


def reweigh(
    problem: Problem, members: Flags, work: int, random: RandomState, deadline: Deadline
) -> Flags:
    """The best set of the same size met in about `work` link visits; never worse than `members`."""
    problem, users = problem.fork(), len(problem.worth)
    waiting = np.flatnonzero((problem.holders == 0) & (problem.worth > 0))
    problem.holders[problem.worth == 0] += 1
    search = Weighted(
        weight=np.where(problem.holders == 0, problem.worth, 0.0),
        loss=np.zeros(problem.genes),
        sole=np.zeros(users, np.int64),
        uncovered=np.concatenate(([len(waiting)], waiting)),
        place=np.cumsum(problem.holders == 0),
        moved=np.full(problem.genes, -9, np.int64),
        first=problem.user_starts(),
        genes=problem.owners()[np.argsort(problem.users, kind="stable")],
        seats=np.flatnonzero(members),
        best=np.flatnonzero(members),
        random=random,
    )
    fitness = record = _add_all(problem, search)
    step = 0
    for part in deadline.slices(work):
        fitness, record, step = _search(problem, search, part, fitness, record, step)
    best = np.zeros_like(members)
    best[search.best] = True
    return best


@kernel
def _add_all(problem: Problem, search: Weighted) -> float:
    fitness = 0.0
    for seat in range(len(search.seats)):
        fitness += _add(problem, search, search.seats[seat])
    return fitness


@kernel
def _search(
    problem: Problem, search: Weighted, work: int, fitness: float, record: float, step: int
) -> tuple[float, float, int]:
    while work > 0 and search.uncovered[0] > 0:
        step += 1
        seat = _cheapest_seat(search, step)
        out = search.seats[seat]
        fitness -= _drop(problem, search, out)
        search.moved[out] = step
        user = search.uncovered[1 + below(search.random, search.uncovered[0])]
        gene, visits = _best_gene(problem, search, user, out, step)
        fitness += _add(problem, search, gene)
        search.seats[seat], search.moved[gene] = gene, step
        for index in range(1, search.uncovered[0] + 1):
            search.weight[search.uncovered[index]] += problem.worth[search.uncovered[index]]
        work -= visits + search.uncovered[0] + min(SAMPLE, len(search.seats))
        if fitness > record:
            record = fitness
            for index in range(len(search.seats)):
                search.best[index] = search.seats[index]
    return fitness, record, step


@inlined
def _cheapest_seat(search: Weighted, step: int) -> int:
    """Least loss, then longest unmoved; not the gene that has just come in."""
    size = len(search.seats)
    best, loss, moved = 0, math.inf, step
    for index in range(min(SAMPLE, size)):
        seat = index if size <= SAMPLE else below(search.random, size)
        gene = search.seats[seat]
        its_loss, its_move = search.loss[gene], search.moved[gene]
        if its_move < step - 1 and (its_loss, its_move) < (loss, moved):
            best, loss, moved = seat, its_loss, its_move
    return best


@inlined
def _best_gene(
    problem: Problem, search: Weighted, user: int, out: int, step: int
) -> tuple[int, int]:
    """Most weight, then longest unmoved; the gene that has just left only if there is no other."""
    size = search.first[user + 1] - search.first[user]
    best, most, moved, visits = out, -1.0, step, 0
    for index in range(min(CANDIDATES, size)):
        offset = index if size <= CANDIDATES else below(search.random, size)
        gene, added = search.genes[search.first[user] + offset], 0.0
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            friend = problem.users[link]
            added += search.weight[friend] * (problem.holders[friend] == 0)
        visits += 2 + problem.starts[gene + 1] - problem.starts[gene]
        if search.moved[gene] < step - 2 and (added, moved) > (most, search.moved[gene]):
            best, most, moved = gene, added, search.moved[gene]
    return best, visits


@inlined
def _add(problem: Problem, search: Weighted, gene: int) -> float:
    added = 0.0
    search.loss[gene] = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        user = problem.users[link]
        if problem.holders[user] == 0:
            added += problem.worth[user]
            search.loss[gene] += search.weight[user]
            last = search.uncovered[search.uncovered[0]]
            search.uncovered[search.place[user]], search.place[last] = last, search.place[user]
            search.uncovered[0] -= 1
        elif problem.holders[user] == 1:
            search.loss[search.sole[user]] -= search.weight[user]
        problem.holders[user] += 1
        search.sole[user] ^= gene
    return added


@inlined
def _drop(problem: Problem, search: Weighted, gene: int) -> float:
    lost = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        user = problem.users[link]
        problem.holders[user] -= 1
        search.sole[user] ^= gene
        if problem.holders[user] == 0:
            lost += problem.worth[user]
            search.uncovered[0] += 1
            search.uncovered[search.uncovered[0]], search.place[user] = user, search.uncovered[0]
        elif problem.holders[user] == 1:
            search.loss[search.sole[user]] += search.weight[user]
    return lost
