"""Choose members and their lists together, when a list holds at most `--list-size` friends.

This is annealing with two moves. A member chooses its list again, with noise, which shifts shared
friends to the lists that have free places. And an outsider takes a member's place.
"""

import math
from typing import NamedTuple

import numpy as np

from nodecover.solver.annealing import cooling
from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Integers, kernel, random_below, random_state, uniform
from nodecover.solver.constraints import Constraints, Usage, fits, record_swap
from nodecover.solver.deadline import Deadline
from nodecover.solver.disk_vector import Vector
from nodecover.solver.friend_lists import (
    TIES_ONLY,
    ListBuilder,
    fill_list,
    fill_lists,
    list_builder_for,
)
from nodecover.solver.problem import Problem, apply_links, take_all, typical_link_value
from nodecover.solver.subproblems import subproblems

HEAT = 0.3  # the first temperature, in typical link values
COOLING = 0.05  # the last temperature, as a share of the first
NOISE = 1.0  # on a link's score, in temperatures


class ListSearch(NamedTuple):
    members: Integers
    listed: Flags
    pinned: Flags  # the genes that may not leave
    usage: Usage
    builder: ListBuilder


def anneal_lists(
    blocks: Blocks, rules: Constraints, members: Flags, listed: Vector, seed: int, effort: float = 1
) -> None:
    """Improve `members` and their `listed` links, in place."""
    work = int(effort * (min(10_000 * blocks.links, 100_000_000) + 10 * blocks.links))
    builder = list_builder_for(blocks)._replace(random=random_state(seed))
    rng = np.random.default_rng(seed % 2**64)
    for genes, problem, usage, share in subproblems(blocks, rules, members, work, rng, listed):
        member_genes = np.flatnonzero(members[genes])
        if len(member_genes):
            search = ListSearch(
                member_genes, blocks.gather(listed, genes), rules.required[genes], usage, builder
            )
            members[genes], best_listed = _anneal(problem.movable(), search, share, blocks.deadline)
            blocks.scatter(listed, genes, best_listed)


def _anneal(
    problem: Problem, search: ListSearch, work: int, deadline: Deadline
) -> tuple[Flags, Flags]:
    def member_flags() -> Flags:
        flags = np.zeros(problem.genes, np.bool_)
        flags[search.members] = True
        return flags

    take_all(problem, member_flags(), search.listed)
    fitness = best_fitness = 0.0
    best = member_flags(), search.listed.copy()
    first = HEAT * typical_link_value(problem, best[0])
    gains = np.zeros(problem.genes)
    epochs = int(np.clip(work // (8 * len(problem.users) + 1), 4, 200))  # each scans every link
    # The lists settle first, with nobody to swap in, so that the start is judged at its best.
    for may_swap, share in ((False, work // 4), (True, work)):
        for temperature in cooling(first, COOLING, epochs):
            if deadline.should_stop(share // epochs):
                return best
            pool = np.zeros(0, np.int64)
            if may_swap:
                pool = np.flatnonzero(~member_flags())
                fill_lists(problem, search.builder, ~member_flags(), search.listed, gains)
                pool = pool[np.argsort(-gains[pool], kind="stable")[: 64 + 2 * len(search.members)]]
            fitness += _sweep(problem, search, pool, temperature, share // epochs)
            if fitness > best_fitness:
                best_fitness = fitness
                best = member_flags(), search.listed.copy()
    return best


@kernel
def _sweep(
    problem: Problem, search: ListSearch, pool: Integers, temperature: float, work: int
) -> float:
    change = 0.0
    random = search.builder.random
    listed = search.listed
    while work > 0:
        slot = random_below(random, len(search.members))
        gene = search.members[slot]
        change += apply_links(problem, gene, listed, -1)
        own_gain = fill_list(problem, search.builder, gene, listed, NOISE * temperature + TIES_ONLY)
        work -= 8 + 2 * (problem.starts[gene + 1] - problem.starts[gene])
        index = random_below(random, len(pool))
        if len(pool) and not search.pinned[gene] and fits(search.usage, gene, pool[index]):
            rival = pool[index]
            delta = fill_list(problem, search.builder, rival, listed, TIES_ONLY) - own_gain
            work -= 2 * (problem.starts[rival + 1] - problem.starts[rival])
            if delta >= temperature * math.log(1.0 - uniform(random)):
                record_swap(search.usage, gene, rival)
                search.members[slot] = rival
                pool[index] = gene
        change += apply_links(problem, search.members[slot], listed, 1)
    return change
