"""A sub-problem as flat arrays, and what a set of genes is worth in it."""

from typing import NamedTuple

import numpy as np

from nodecover.kernels.compiled import Flags, Floats, Integers, kernel, value


class Problem(NamedTuple):
    """Gene g owns the links `starts[g]:starts[g + 1]`; genes and users are numbered from 0.

    `total` and `holders` are, per churned user, the sum and the count of the terms already taken.
    """

    objective: int
    starts: Integers
    users: Integers
    terms: Floats
    worth: Floats
    total: Floats
    holders: Integers

    @property
    def genes(self) -> int:
        return len(self.starts) - 1

    def fork(self) -> "Problem":
        """The same links, with a state that can be changed."""
        return self._replace(total=self.total.copy(), holders=self.holders.copy())

    def owners(self) -> Integers:
        """The gene of each link."""
        return np.repeat(np.arange(self.genes, dtype=np.int32), np.diff(self.starts))

    def user_starts(self) -> Integers:
        """Like `starts`, for the links in order of churned user."""
        degrees = np.bincount(self.users, minlength=len(self.worth))
        return np.concatenate(([0], np.cumsum(degrees)))

    def fitness(self, members: Flags) -> float:
        """What `members` add to the genes that are already taken."""
        return take_all(self.fork(), members)


@kernel
def link_gain(problem: Problem, link: int) -> float:
    user = problem.users[link]
    total, count = problem.total[user], problem.holders[user]
    after = value(problem.objective, total + problem.terms[link], count + 1)
    return float(problem.worth[user] * (after - value(problem.objective, total, count)))


@kernel
def shift(problem: Problem, link: int, sign: int) -> float:
    """Add (+1) or remove (-1) a link. Returns the change in fitness."""
    user = problem.users[link]
    before = value(problem.objective, problem.total[user], problem.holders[user])
    problem.total[user] += sign * problem.terms[link]
    problem.holders[user] += sign
    after = value(problem.objective, problem.total[user], problem.holders[user])
    return float(problem.worth[user] * (after - before))


@kernel
def gain(problem: Problem, gene: int) -> float:
    added = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        added += link_gain(problem, link)
    return added


@kernel
def take(problem: Problem, gene: int) -> float:
    added = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        added += shift(problem, link, 1)
    return added


@kernel
def take_all(problem: Problem, members: Flags) -> float:
    added = 0.0
    for gene in range(len(members)):
        if members[gene]:
            added += take(problem, gene)
    return added
