"""Choose members and their pages together, when a page shows at most `--list-size` friends.

Annealing with two moves: a member chooses its page again, with noise, which shifts shared friends
to the pages that have room; and an outsider takes a member's place.
"""

import math
from typing import NamedTuple

import numpy as np

from nodecover.solver.annealing import cooling
from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Integers, below, kernel, random_state, uniform
from nodecover.solver.deadline import Deadline
from nodecover.solver.pages import Pager, fill, fill_all, pager_for
from nodecover.solver.problem import Problem, link_size, show, take_all
from nodecover.solver.rulebook import Balance, Rulebook, book, fits
from nodecover.solver.spool import Vector
from nodecover.solver.subproblems import subproblems

HEAT, COOLING = 0.3, 0.05  # the first temperature, in link values, and the last as a share of it
NOISE = 1.0  # on a link's score, in temperatures


class Seating(NamedTuple):
    seats: Integers  # the members
    listed: Flags
    pinned: Flags  # the genes that may not leave
    balance: Balance
    pager: Pager


def anneal_pages(
    blocks: Blocks, rules: Rulebook, members: Flags, listed: Vector, seed: int, effort: float = 1
) -> None:
    """Improve `members` and their `listed` links, in place."""
    work = int(effort * (min(10_000 * blocks.links, 100_000_000) + 10 * blocks.links))
    pager = pager_for(blocks)._replace(random=random_state(seed))
    dice = np.random.default_rng(seed % 2**64)
    for genes, problem, balance, share in subproblems(blocks, rules, members, work, dice, listed):
        if len(seats := np.flatnonzero(members[genes])):
            plan = Seating(
                seats, blocks.gather(listed, genes), rules.required[genes], balance, pager
            )
            members[genes], shown = _anneal(problem.movable(), plan, share, blocks.deadline)
            blocks.scatter(listed, genes, shown)


def _anneal(problem: Problem, plan: Seating, work: int, deadline: Deadline) -> tuple[Flags, Flags]:
    def members() -> Flags:
        flags = np.zeros(problem.genes, np.bool_)
        flags[plan.seats] = True
        return flags

    take_all(problem, members(), plan.listed)
    fitness, record, best = 0.0, 0.0, (members(), plan.listed.copy())
    first, gains = HEAT * link_size(problem, best[0]), np.zeros(problem.genes)
    epochs = int(np.clip(work // (8 * len(problem.users) + 1), 4, 200))  # each scans every link
    # The pages settle first, with nobody to swap in, so that the start is judged at its best.
    for swaps, share in ((False, work // 4), (True, work)):
        for temperature in cooling(first, COOLING, epochs):
            if deadline.cuts(share // epochs):
                return best
            pool = np.flatnonzero(~members() & swaps)
            if swaps:
                fill_all(problem, plan.pager, ~members(), plan.listed, gains)
                pool = pool[np.argsort(-gains[pool], kind="stable")[: 64 + 2 * len(plan.seats)]]
            fitness += _sweep(problem, plan, pool, temperature, share // epochs)
            if fitness > record:
                record, best = fitness, (members(), plan.listed.copy())
    return best


@kernel
def _sweep(problem: Problem, plan: Seating, pool: Integers, temperature: float, work: int) -> float:
    change, random, listed = 0.0, plan.pager.random, plan.listed
    while work > 0:
        seat = below(random, len(plan.seats))
        gene = plan.seats[seat]
        change += show(problem, gene, listed, -1)
        kept = fill(problem, plan.pager, gene, listed, NOISE * temperature + 1e-250)
        work -= 8 + 2 * (problem.starts[gene + 1] - problem.starts[gene])
        index = below(random, len(pool))
        if len(pool) and not plan.pinned[gene] and fits(plan.balance, gene, pool[index]):
            rival = pool[index]
            delta = fill(problem, plan.pager, rival, listed, 1e-250) - kept
            work -= 2 * (problem.starts[rival + 1] - problem.starts[rival])
            if delta >= temperature * math.log(1.0 - uniform(random)):
                book(plan.balance, gene, rival)
                plan.seats[seat], pool[index] = rival, gene
        change += show(problem, plan.seats[seat], listed, 1)
    return change
