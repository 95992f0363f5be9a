"""Local search on one individual. It keeps the rules, and never ends below its start."""

from dataclasses import replace

import numpy as np

from nodecover.solver.annealing import anneal
from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, random_state
from nodecover.solver.constraints import Constraints
from nodecover.solver.problem import gain_over
from nodecover.solver.subproblems import subproblems
from nodecover.solver.weighting import weighting_search

NEARLY_ALL = 0.96  # from this share of the users covered, element weighting takes over
# Links: too many for one annealing to get right, few to sweep.
MEDIUM_GRAPHS = range(50_000, 2_000_000)


def visits_for(links: int) -> float:
    """Return the link visits of a search at an effort of 1."""
    return max(min(4000 * links, 1.5e8), 10 * links)


def refine(blocks: Blocks, rules: Constraints, start: Flags, effort: float, seed: int) -> Flags:
    """Return a choice that is at least as good as `start`."""
    members = start.copy()
    rng = np.random.default_rng(seed % 2**64)
    work = int(effort * visits_for(blocks.links))
    is_nearly_all = _search(blocks, rules, members, work, rng)
    if blocks.links <= blocks.max_links and not is_nearly_all:
        if blocks.links in MEDIUM_GRAPHS:
            # One annealing gains in some circles and loses in others. Small ones keep only the gains.
            _search(replace(blocks, max_links=blocks.links // 8), rules, members, work // 2, rng)
        elif blocks.links < MEDIUM_GRAPHS.start:
            for _ in range(3 if rules.limits.rules else 1):  # a new try is cheap; rules need more
                _search(blocks, rules, members, work, rng)
    # The search adds up its changes, and an outsized worth or cost can swallow small ones.
    is_better = gain_over(blocks.cover(members), blocks.cover(start)) >= 0
    return members if is_better and rules.allows(members) else start


def _search(
    blocks: Blocks, rules: Constraints, members: Flags, work: int, rng: np.random.Generator
) -> bool:
    """Improve `members` in place by annealing, and return whether element weighting followed.

    It follows under `reach` with no rules, where few users are left uncovered.
    """
    random = random_state(int(rng.integers(2**63)))
    used_weighting = False
    for genes, problem, usage, share in subproblems(blocks, rules, members, work, rng):
        heat = rng.uniform(0.15, 0.35)
        if rules.limits.rules:
            heat += 0.15
        best = anneal(problem, usage, members[genes], share, heat, random, blocks.deadline)
        if blocks.objective.is_binary and not rules.limits.rules and 0 < best.sum() < len(best):
            reachable = problem.worth.sum(where=problem.cover_count == 0)
            if problem.fitness(best) >= NEARLY_ALL * reachable:
                best = weighting_search(problem, best, 10 * share, random, blocks.deadline)
                used_weighting = True
        members[genes] = best
    return used_weighting
