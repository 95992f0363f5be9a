"""Local search on one individual. It keeps the rules, and never ends below its start."""

import numpy as np

from nodecover.kernels.annealing import anneal
from nodecover.kernels.blocks import Blocks
from nodecover.kernels.compiled import Flags, random_state
from nodecover.kernels.problem import gain_over
from nodecover.kernels.rulebook import Rulebook
from nodecover.kernels.subproblems import subproblems
from nodecover.kernels.weighting import reweigh
from nodecover.objectives import REACH

NEARLY_ALL = 0.96  # from this share of the users covered, element weighting takes over


def refine(blocks: Blocks, rules: Rulebook, start: Flags, effort: float, seed: int) -> Flags:
    """Anneal; then, for `reach` with few users left uncovered, search with element weighting."""
    members, dice, random = start.copy(), np.random.default_rng(seed % 2**64), random_state(seed)
    work = int(effort * max(min(4000 * blocks.links, 1.5e8), 10 * blocks.links))
    for genes, problem, ledger, share in subproblems(blocks, rules, members, work, dice):
        heat = dice.uniform(0.15, 0.35) + 0.15 * bool(rules.limits.rules)
        best = anneal(problem, ledger, members[genes], share, heat, random)
        if blocks.objective == REACH and not rules.limits.rules and 0 < best.sum() < len(best):
            reachable = problem.worth.sum(where=problem.holders == 0)
            if problem.fitness(best) >= NEARLY_ALL * reachable:
                best = reweigh(problem, best, 10 * share, random)
        members[genes] = best
    # The search adds up its changes, and an outsized worth can swallow small ones.
    return members if gain_over(blocks.cover(members), blocks.cover(start)) >= 0 else start
