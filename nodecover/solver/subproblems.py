"""Split local search on a graph that outgrows its task into one sub-problem after another.

Each frees some of the weakest members, and fills the task's memory with the outsiders that gain most
beside the members that stay. Noise varies the choice. A sub-problem is exact, so a gain in it is a gain
in the whole graph. A graph that fits is a single sub-problem.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import EXP, Flags, Floats, Integers, apply_each, kernel
from nodecover.solver.constraints import Constraints, Usage
from nodecover.solver.disk_vector import Vector
from nodecover.solver.friend_lists import fill_lists, list_builder_for
from nodecover.solver.problem import (
    NEAR_AHEAD,
    NO_TERM,
    Problem,
    link_gain,
    offsets,
    prefetch_cover,
    term,
    value_after,
)

NOISE = (0.6, 0.6, 2.0, 8.0)  # the first on outsiders, and any of them on members
FREED = (0.15, 0.6)  # the range of the share of the members that a sub-problem frees, at most


class Subproblem(NamedTuple):
    genes: Flags
    problem: Problem
    usage: Usage
    work: int  # its share of the link visits


def subproblems(
    blocks: Blocks,
    rules: Constraints,
    members: Flags,
    work: int,
    rng: np.random.Generator,
    listed: Vector | None = None,
) -> Iterator[Subproblem]:
    """Yield sub-problems. The caller updates `members` and `listed` between one and the next."""
    fits = blocks.links <= blocks.max_links
    count = 1 if fits else int(np.clip(work // (4 * blocks.links), 1, 60))
    for _ in range(count):
        if blocks.deadline.should_stop():
            return
        free = ~rules.required if listed is None else blocks.all_genes()
        if not fits:
            free &= _weakest(blocks, rules, members, listed, rng)
        cover = blocks.cover(members & ~free, listed)
        gains = np.zeros(blocks.genes)
        sizes = blocks.degrees.copy()
        drops_covered = blocks.objective.is_binary and listed is None and not fits
        if not fits:
            builder = list_builder_for(blocks)
            for block, genes, _ in blocks.sweep(cover):
                if listed is None:
                    _rate_outsiders(block, drops_covered, gains[genes], sizes[genes])
                else:
                    block_listed = np.empty(len(block.users), np.bool_)
                    fill_lists(block, builder, ~members[genes], block_listed, gains[genes])
            priority = (
                gains * _normalisers(rules, members & free, gains) * _noise(NOISE[0], gains, rng)
            )
            priority[members | (sizes > blocks.max_links)] = 0
            free |= _lowest_that_fit(
                priority > 0, -priority, sizes, blocks.max_links - sizes[free].sum()
            )
        if free.any():
            part = (
                _uncovered_part(blocks, free, cover, sizes)
                if drops_covered
                else blocks.part(free, cover)
            )
            yield Subproblem(free, part, rules.usage(members).among(free), work // count)


def losses_of(blocks: Blocks, members: Flags, listed: Vector | None) -> Floats:
    """Return how much the fitness would fall without each member."""
    losses = np.zeros(blocks.genes)
    for block, genes, links in blocks.sweep(blocks.cover(members, listed, movable=True), members):
        block_listed = np.ones(len(block.users), np.bool_) if listed is None else listed[links]
        _rate_members(block, members[genes], block_listed, losses[genes])
    return losses


def _weakest(
    blocks: Blocks,
    rules: Constraints,
    members: Flags,
    listed: Vector | None,
    rng: np.random.Generator,
) -> Flags:
    """Return the members to free: those with the lowest losses, give or take noise."""
    losses = losses_of(blocks, members, listed)
    # Under `reach`, most of a freed member's links go to covered users, and are left out.
    capacity = int(
        blocks.max_links * (0.9 if blocks.objective.is_binary and listed is None else 0.4)
    )
    least = capacity // max(2, round(rng.uniform(*FREED) * members.sum()))
    eligible = members & (blocks.degrees <= capacity) & (~rules.required | (listed is not None))
    weakness = (
        losses * _normalisers(rules, eligible, losses) * _noise(rng.choice(NOISE), losses, rng)
    )
    return _lowest_that_fit(eligible, weakness, np.maximum(blocks.degrees, least), capacity)


def _normalisers(rules: Constraints, members: Flags, values: Floats) -> Floats:
    """Return factors that make values comparable across costs and segments."""
    factors = np.ones(len(values)) if rules.effective_cost is None else 1 / rules.effective_cost
    if not rules.limits.segments:
        return factors
    for segment in range(len(rules.limits.segments) + 1):
        in_segment = rules.segment == segment
        samples = members & in_segment & (values > 0)
        if samples.any():
            factors[in_segment] /= np.quantile(values[samples] * factors[samples], 0.1)
    return factors


def _noise(spread: float, values: Floats, rng: np.random.Generator) -> Floats:
    return apply_each(EXP, spread * rng.random(len(values)))


def _lowest_that_fit(among: Flags, keys: Floats, sizes: Integers, capacity: int) -> Flags:
    """Return the genes with the lowest keys, as many as have `sizes` that fit in `capacity`."""
    genes = np.flatnonzero(among)
    taken = np.zeros_like(among)
    genes = genes[np.argsort(keys[genes], kind="stable")]
    taken[genes[np.cumsum(sizes[genes]) <= capacity]] = True
    return taken


def _uncovered_part(blocks: Blocks, free: Flags, cover: Problem, sizes: Integers) -> Problem:
    """Return the sub-problem of the free genes for `reach`, without their links to covered users."""
    starts = offsets(sizes[free])
    done = 0
    users = np.empty(starts[-1], np.int32)
    for block, genes, _ in blocks.sweep(cover, free):
        done += _copy_uncovered(block, free[genes], users[done:])
    return cover._replace(starts=starts, users=users)


@kernel
def _copy_uncovered(problem: Problem, free: Flags, users: Integers) -> int:
    done = 0
    for gene in range(len(free)):
        if not free[gene]:
            continue
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            if problem.cover_count[problem.users[link]] == 0:
                users[done] = problem.users[link]
                done += 1
    return done


@kernel
def _rate_outsiders(problem: Problem, drops_covered: bool, gains: Floats, sizes: Integers) -> None:
    for gene in range(len(gains)):
        prefetch_cover(problem, gene + NEAR_AHEAD)
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            gains[gene] += link_gain(problem, link)
            if drops_covered:
                sizes[gene] -= problem.cover_count[problem.users[link]] > 0


@kernel
def _rate_members(problem: Problem, members: Flags, listed: Flags, losses: Floats) -> None:
    for gene in range(len(members)):
        if not members[gene]:
            continue
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            if listed[link]:
                user = problem.users[link]
                without = value_after(problem, user, term(problem, link), NO_TERM)
                now = value_after(problem, user, NO_TERM, NO_TERM)
                losses[gene] += problem.worth[user] * (now - without)
