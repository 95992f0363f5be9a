"""A `Problem`: some genes with their links as flat arrays, and how the genes taken so far cover each user."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodecover.solver.compiled import (
    LOG,
    Flags,
    Floats,
    Integers,
    apply_each,
    inlined,
    kernel,
    prefetch,
    value,
)

NO_CAP = 2**31 - 1
NO_TERM = -1.0  # in the place of a term
ALL_LINKS = np.zeros(0, np.bool_)  # in the place of the links that are listed
FAR_AHEAD = 16  # how many genes ahead a loop prefetches if it skips most genes
NEAR_AHEAD = 2  # and if it skips none
CACHED_USERS = 100_000  # users whose entries stay in the processor's cache anyway


class Problem(NamedTuple):
    """Genes and users, both numbered from 0. Gene g has the links `starts[g]:starts[g + 1]`.

    The fields from `worth` on are per user. `cover_count` counts a user's links that are taken, and
    `total` adds up the terms of the `cap` best. A problem with no genes is only that *cover*.
    """

    formula: int  # of the objective, whose properties follow
    is_binary: bool
    is_smooth: bool
    cap: int
    starts: Integers
    users: Integers
    terms: Floats  # empty if `is_binary`, like `total`
    worth: Floats
    total: Floats
    cover_count: Integers
    first: Integers  # under a cap: where the user's terms start in `top_terms`
    top_terms: Floats  # under a cap: the terms taken, best first, as far as the user has places

    @property
    def genes(self) -> int:
        return len(self.starts) - 1

    def fork(self) -> "Problem":
        """Return a problem with the same links and its own copy of the cover."""
        return self._replace(
            total=self.total.copy(),
            cover_count=self.cover_count.copy(),
            top_terms=self.top_terms.copy(),
        )

    def movable(self) -> "Problem":
        """Return a fork in which genes can leave again. Under a cap, every link gets a place for its term."""
        return self.with_more_places(None if self.cap == NO_CAP else np.diff(self.user_starts()))

    def with_more_places(self, places: Integers | None) -> "Problem":
        """Return a fork in which, under a cap, each user has so many more `places` in `top_terms`."""
        if places is None:
            return self.fork()
        cover_count = np.minimum(self.cover_count, self.cap)
        first = offsets(cover_count + places)
        top_terms = np.zeros(first[-1])
        _copy_top_terms(self, cover_count, first, top_terms)
        return self._replace(
            total=self.total.copy(), cover_count=cover_count, first=first, top_terms=top_terms
        )

    def owners(self) -> Integers:
        """Return the gene of each link."""
        return np.repeat(np.arange(self.genes, dtype=np.int32), np.diff(self.starts))

    def user_starts(self) -> Integers:
        """Return where each user's links would start if the links were sorted by user."""
        counts = np.zeros(len(self.worth), np.int32)
        count_links(self, np.ones(self.genes, np.bool_), counts)
        return offsets(counts)

    def fitness(self, members: Flags) -> float:
        """Return what `members` add to the genes that are already taken."""
        taken = self.fork()
        take_all(taken, members, ALL_LINKS)
        return gain_over(taken, self)


def offsets(sizes: Integers | Flags) -> Integers:
    """Return the running sum of `sizes` from 0: the sizes 2, 3 give 0, 2, 5."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, dtype=np.int64, out=starts[1:])
    return starts


def typical_link_value(problem: Problem, members: Flags) -> float:
    """Return the mean value of a member's link alone, capped so that an outsized worth does not sway it."""
    is_member_link = np.repeat(members, np.diff(problem.starts))
    sizes = problem.worth[problem.users[is_member_link]]
    if not problem.is_binary:
        sizes *= np.minimum(problem.terms[is_member_link], 1.0)
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return 0.0
    geometric_mean = math.exp(apply_each(LOG, sizes).mean())
    return float(min(sizes.mean(), 3 * geometric_mean))


@inlined
def term(problem: Problem, link: int) -> float:
    return 1.0 if problem.is_binary else problem.terms[link]


@inlined
def prefetch_users(problem: Problem, gene: int, per_user: tuple[NDArray[Any], ...]) -> None:
    """Prefetch the entries of a gene's users, since waiting for each in turn takes most of a link visit."""
    if len(problem.worth) > CACHED_USERS and gene < len(problem.starts) - 1:
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            prefetch(per_user, problem.users[link])


@inlined
def prefetch_cover(problem: Problem, gene: int) -> None:
    if problem.is_binary:
        prefetch_users(problem, gene, (problem.worth, problem.cover_count))
    else:
        prefetch_users(problem, gene, (problem.worth, problem.cover_count, problem.total))


@inlined
def value_after(problem: Problem, user: int, out: float, into: float) -> float:
    """Return a user's value once the term `out` has left and `into` has come. Either may be NO_TERM."""
    count = problem.cover_count[user] - (out >= 0) + (into >= 0)
    if problem.is_binary:
        return 1.0 if count else 0.0
    total = problem.total[user]
    if max(count, problem.cover_count[user]) <= problem.cap:
        return value(problem.formula, total - max(out, 0.0) + max(into, 0.0), count)
    last = problem.top_terms[problem.first[user] + problem.cap - 1]
    if out >= last:
        last = problem.top_terms[problem.first[user] + problem.cap]
        total += last - out
    return value(problem.formula, total + max(0.0, into - last), problem.cap)


@inlined
def link_gain(problem: Problem, link: int) -> float:
    user = problem.users[link]
    after = value_after(problem, user, NO_TERM, term(problem, link))
    return float(problem.worth[user] * (after - value_after(problem, user, NO_TERM, NO_TERM)))


@inlined
def apply_link(problem: Problem, link: int, sign: int) -> float:
    """Add (+1) or remove (-1) a link, and return the change in fitness."""
    user = problem.users[link]
    before = value_after(problem, user, NO_TERM, NO_TERM)
    if problem.cap != NO_CAP:
        _update_top_terms(problem, user, problem.terms[link], sign)
    elif not problem.is_binary:
        problem.total[user] += sign * problem.terms[link]
    problem.cover_count[user] += sign
    return float(problem.worth[user] * (value_after(problem, user, NO_TERM, NO_TERM) - before))


@inlined
def _update_top_terms(problem: Problem, user: int, moving: float, sign: int) -> None:
    """Insert (+1) or delete (-1) a term among the user's sorted terms, and add up the `cap` best again."""
    start = problem.first[user]
    top_terms = problem.top_terms
    end = min(start + problem.cover_count[user] + max(sign, 0), problem.first[user + 1])
    if sign > 0:
        for index in range(start, end):
            if index == start + problem.cover_count[user] or moving > top_terms[index]:
                top_terms[index], moving = moving, top_terms[index]
    else:
        end -= 1
        for index in range(start, end):
            if top_terms[index] <= moving:
                top_terms[index] = top_terms[index + 1]
    problem.total[user] = 0.0
    for index in range(start, min(end, start + problem.cap)):
        problem.total[user] += top_terms[index]


@kernel
def _copy_top_terms(problem: Problem, counts: Integers, first: Integers, top_terms: Floats) -> None:
    for user in range(len(counts)):
        for index in range(counts[user]):
            top_terms[first[user] + index] = problem.top_terms[problem.first[user] + index]


@kernel
def count_links(problem: Problem, genes: Flags, counts: Integers) -> None:
    """Add to `counts` each user's number of links to `genes`."""
    for gene in range(len(genes)):
        if genes[gene]:
            for link in range(problem.starts[gene], problem.starts[gene + 1]):
                counts[problem.users[link]] += 1


@inlined
def apply_links(problem: Problem, gene: int, listed: Flags, sign: int) -> float:
    """Add (+1) or remove (-1) a gene's `listed` links, or ALL_LINKS, and return the change in fitness."""
    change = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        if len(listed) == 0 or listed[link]:
            change += apply_link(problem, link, sign)
    return change


@kernel
def take_all(problem: Problem, members: Flags, listed: Flags) -> None:
    for gene in range(len(members)):
        if gene + FAR_AHEAD < len(members) and members[gene + FAR_AHEAD]:
            prefetch_cover(problem, gene + FAR_AHEAD)
        if members[gene]:
            apply_links(problem, gene, listed, 1)


@kernel
def fitness_of(cover: Problem) -> float:
    total = 0.0
    for user in range(len(cover.worth)):
        total += cover.worth[user] * value_after(cover, user, NO_TERM, NO_TERM)
    return total


@kernel
def gain_over(cover: Problem, other: Problem) -> float:
    """Return the difference in fitness, taken user by user so that no outsized worth hides it."""
    total = 0.0
    for user in range(len(cover.worth)):
        rise = value_after(cover, user, NO_TERM, NO_TERM) - value_after(
            other, user, NO_TERM, NO_TERM
        )
        total += cover.worth[user] * rise
    return total
