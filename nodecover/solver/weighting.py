"""Local search with element weighting, for `reach` when nearly everybody can be covered.

The idea is that of the row-weighting set cover solvers (RWLS): each step drops the member that is
cheapest to lose, adds the best gene of one uncovered user, and makes every user that is still
uncovered count for more. Users that are hard to cover grow heavy until the search makes room for
them, which annealing on the plain count does not do.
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
)
from nodecover.solver.deadline import Deadline
from nodecover.solver.problem import Problem

SAMPLE = 256  # members looked at per step
CANDIDATES = 2000  # genes of one user looked at per step


class WeightingSearch(NamedTuple):
    weight: Floats  # per user
    loss: Floats  # per member: the weight that it alone covers
    sole: Integers  # per user: the XOR of its members, which names the member when there is one
    uncovered: Integers  # `uncovered[0]` users
    place: Integers  # per user: where it is in `uncovered`
    moved: Integers  # per gene: the step at which it last moved
    first: Integers  # per user: where its genes start in `genes`
    genes: Integers
    members: Integers
    best: Integers
    random: RandomState


def weighting_search(
    problem: Problem, members: Flags, work: int, random: RandomState, deadline: Deadline
) -> Flags:
    """Return the best choice of the same size met in about `work` link visits, or else `members`."""
    problem = problem.fork()
    users = len(problem.worth)
    uncovered = np.flatnonzero((problem.cover_count == 0) & (problem.worth > 0))
    problem.cover_count[problem.worth == 0] += 1
    search = WeightingSearch(
        weight=np.where(problem.cover_count == 0, problem.worth, 0.0),
        loss=np.zeros(problem.genes),
        sole=np.zeros(users, np.int64),
        uncovered=np.concatenate(([len(uncovered)], uncovered)),
        place=np.cumsum(problem.cover_count == 0),
        moved=np.full(problem.genes, -9, np.int64),
        first=problem.user_starts(),
        genes=problem.owners()[np.argsort(problem.users, kind="stable")],
        members=np.flatnonzero(members),
        best=np.flatnonzero(members),
        random=random,
    )
    fitness = best_fitness = _add_all(problem, search)
    step = 0
    for part in deadline.slices(work):
        fitness, best_fitness, step = _search(problem, search, part, fitness, best_fitness, step)
    best = np.zeros_like(members)
    best[search.best] = True
    return best


@kernel
def _add_all(problem: Problem, search: WeightingSearch) -> float:
    fitness = 0.0
    for slot in range(len(search.members)):
        fitness += _add(problem, search, search.members[slot])
    return fitness


@kernel
def _search(
    problem: Problem,
    search: WeightingSearch,
    work: int,
    fitness: float,
    best_fitness: float,
    step: int,
) -> tuple[float, float, int]:
    while work > 0 and search.uncovered[0] > 0:
        step += 1
        slot = _cheapest_slot(search, step)
        out = search.members[slot]
        fitness -= _drop(problem, search, out)
        search.moved[out] = step
        user = search.uncovered[1 + random_below(search.random, search.uncovered[0])]
        gene, visits = _best_gene(problem, search, user, out, step)
        fitness += _add(problem, search, gene)
        search.members[slot] = gene
        search.moved[gene] = step
        for index in range(1, search.uncovered[0] + 1):
            search.weight[search.uncovered[index]] += problem.worth[search.uncovered[index]]
        work -= visits + search.uncovered[0] + min(SAMPLE, len(search.members))
        if fitness > best_fitness:
            best_fitness = fitness
            for index in range(len(search.members)):
                search.best[index] = search.members[index]
    return fitness, best_fitness, step


@inlined
def _cheapest_slot(search: WeightingSearch, step: int) -> int:
    """Return the slot of the member with the least loss, except the one that has just come in.

    Ties go to the member that has not moved for longest.
    """
    size = len(search.members)
    best = 0
    loss = math.inf
    moved = step
    for index in range(min(SAMPLE, size)):
        slot = index if size <= SAMPLE else random_below(search.random, size)
        gene = search.members[slot]
        gene_loss = search.loss[gene]
        gene_moved = search.moved[gene]
        if gene_moved < step - 1 and (gene_loss, gene_moved) < (loss, moved):
            best = slot
            loss = gene_loss
            moved = gene_moved
    return best


@inlined
def _best_gene(
    problem: Problem, search: WeightingSearch, user: int, out: int, step: int
) -> tuple[int, int]:
    """Return the gene of `user` that covers most weight, and the work done.

    Ties go to the gene that has not moved for longest. The gene that has just left is returned only if
    there is no other.
    """
    size = search.first[user + 1] - search.first[user]
    best = out
    most = -1.0
    moved = step
    visits = 0
    for index in range(min(CANDIDATES, size)):
        offset = index if size <= CANDIDATES else random_below(search.random, size)
        gene = search.genes[search.first[user] + offset]
        added = 0.0
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            friend = problem.users[link]
            # Multiplying by the boolean avoids a branch that the processor cannot predict.
            added += search.weight[friend] * (problem.cover_count[friend] == 0)
        visits += 2 + problem.starts[gene + 1] - problem.starts[gene]
        if search.moved[gene] < step - 2 and (added, moved) > (most, search.moved[gene]):
            best = gene
            most = added
            moved = search.moved[gene]
    return best, visits


@inlined
def _add(problem: Problem, search: WeightingSearch, gene: int) -> float:
    added = 0.0
    search.loss[gene] = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        user = problem.users[link]
        if problem.cover_count[user] == 0:
            added += problem.worth[user]
            search.loss[gene] += search.weight[user]
            last = search.uncovered[search.uncovered[0]]
            search.uncovered[search.place[user]] = last
            search.place[last] = search.place[user]
            search.uncovered[0] -= 1
        elif problem.cover_count[user] == 1:
            search.loss[search.sole[user]] -= search.weight[user]
        problem.cover_count[user] += 1
        search.sole[user] ^= gene
    return added


@inlined
def _drop(problem: Problem, search: WeightingSearch, gene: int) -> float:
    lost = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        user = problem.users[link]
        problem.cover_count[user] -= 1
        search.sole[user] ^= gene
        if problem.cover_count[user] == 0:
            lost += problem.worth[user]
            search.uncovered[0] += 1
            search.uncovered[search.uncovered[0]] = user
            search.place[user] = search.uncovered[0]
        elif problem.cover_count[user] == 1:
            search.loss[search.sole[user]] += search.weight[user]
    return lost
