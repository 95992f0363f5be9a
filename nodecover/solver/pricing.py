"""Find levels that make the upper bound tight, by primal-dual steps on the relaxed problem.

A user's *level* u >= 0 is its Lagrange multiplier. It picks one of a family of linear over-estimates,
which docs/method.md derives:

    value(any set of its links) <= base(u) + the sum of offer(u, term) over those links

A gene's fraction rises with what it is offered; a user's level rises while it is covered more than once
and falls while it is covered less. Any levels give a valid bound, so the steps need not converge: the
best are kept. A step is two sweeps.

Under `returns` with a cap of K links, a user also has a *cap multiplier*, which the store calls `toll`.
Each of its links is offered that much less, and its base is K times that much higher.
"""

import math
from typing import NamedTuple

import numpy as np

from nodecover.objectives import Objective
from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import (
    EXP,
    Flags,
    Floats,
    Singles,
    apply_each,
    inlined,
    kernel,
    kth_largest,
)
from nodecover.solver.constraints import Constraints
from nodecover.solver.fractions import Fractions
from nodecover.solver.problem import FAR_AHEAD, NO_CAP, Problem, prefetch_users, term

GENE_STEP = 0.5
FULL_PASS = 10  # passes between looks at the genes that are far from the margin
FEW_PASSES = 10_000_000  # links from which ten more passes over all genes would double the work
OVERTIME = 4  # up to this many times the passes are taken, while each full pass gains MIN_GAIN
MIN_GAIN = 0.001
FIRST_LEVELS = np.array([0.2, 0.7, 1.0], np.float32)  # of a user with no, one and more members


class Relaxation(NamedTuple):
    bound: float
    levels: Singles  # per user
    cap_multipliers: Singles  # per user, or empty
    rule_prices: Floats
    fractions: Singles  # under a list size or quotas: per gene, averaged over the passes


class DualState(NamedTuple):
    list_size: int
    is_uniform: bool  # whether all links of a user are offered the same
    levels: Singles
    cap_multipliers: Singles
    user_offers: Floats  # if `is_uniform`, that offer per user, so that a link reads one number
    coverage: Singles  # per user: how often the fractions cover it, and how many genes take part
    scratch: Floats


class StepSizes(NamedTuple):
    genes: float
    users: float
    has_kinks: bool  # whether an offer's slope jumps as the level moves


class DualStep:
    """The parts of a primal-dual step. In regions, a shard runs the users' part and a region the genes'."""

    def __init__(self, blocks: Blocks) -> None:
        users = len(blocks.worth)
        self._blocks = blocks
        self._has_cap_multipliers = blocks.objective.is_smooth and blocks.cap != NO_CAP
        is_uniform = blocks.objective.is_binary and not blocks.has_list_limit
        self.state = DualState(
            list_size=blocks.list_size,
            is_uniform=is_uniform,
            levels=np.zeros(users, np.float32),
            cap_multipliers=np.zeros(users if self._has_cap_multipliers else 0, np.float32),
            user_offers=np.empty(users if is_uniform else 0),
            coverage=np.zeros((users, 2), np.float32),
            scratch=np.empty(blocks.degrees.max(initial=0)),
        )
        self._cover = blocks.empty_cover()._replace(cap=blocks.cap)
        self.offers = np.zeros(blocks.genes)
        self._floors = np.zeros(blocks.genes)

    def compute_offers(self, wanted: Flags) -> float:
        """Fill `offers` for the `wanted` genes, and return the sum of the users' bases."""
        bases = _prepare(self._cover, self.state)
        for block, genes, _ in self._blocks.sweep(self._cover, wanted):
            _compute_offers(
                block, self.state, wanted[genes], self.offers[genes], self._floors[genes]
            )
        return bases

    def add_coverage(self, fractions: Singles) -> None:
        """Add up how these fractions cover each user. Coverage minus 1 is the level's subgradient."""
        for block, genes, _ in self._blocks.sweep(self._cover, fractions != 0):
            _add_coverage(block, self.state, fractions[genes], self._floors[genes])

    def step(self, sizes: Singles, step_size: StepSizes) -> None:
        """Move the multipliers along their subgradients, and clear the coverage. `sizes` are the mean terms."""
        _step(
            self._cover,
            self.state,
            sizes,
            step_size.users,
            step_size.has_kinks or self._has_cap_multipliers,
        )


def step_sizes(objective: Objective, cap: int, has_list_limit: bool, number: int) -> StepSizes:
    """Return the sizes of step `number` for the genes' fractions and the users' levels.

    The users' steps shrink so that they settle, and faster where the slope jumps with the level. What
    must stay small is the product of both steps, so the genes gain much of what the users lose. Under
    `returns` they can step twice as far from the start, since a level follows its cover smoothly.
    """
    speed_up = min(3.0, math.sqrt(1 + number / (4 if has_list_limit else 16)))
    if not objective.is_submodular or has_list_limit:
        first = 0.7 if objective.is_binary else 0.5
        return StepSizes(
            speed_up if has_list_limit else 1.0, first / math.sqrt(1 + number / 4), True
        )
    if objective.is_binary:
        return StepSizes(speed_up, 1 / math.sqrt(1 + number / 8), False)
    speed_up = 2.0 if objective.is_smooth and cap == NO_CAP else 1.0
    return StepSizes(speed_up, 1 / math.sqrt(1 + number / 30), False)


def passes_for(links: int, effort: float = 1.0) -> int:
    return int(np.clip(3e8 * min(1.0, effort) / links, 30, 1000))


def relax(
    blocks: Blocks, rules: Constraints, members: Flags, target: float, passes: int | None = None
) -> Relaxation:
    """Take steps from the choice `members`, until the bound reaches `target` or the passes or time are up."""
    fewest = passes or passes_for(blocks.links, blocks.effort)
    passes = passes or OVERTIME * fewest
    dual = DualStep(blocks)
    fractions = Fractions(rules, members)
    near = blocks.all_genes()
    state = dual.state
    offers = dual.offers
    is_rounded = blocks.has_list_limit or bool(rules.limits.segments)
    average = fractions.values.copy() if is_rounded else np.zeros(0, np.float32)
    sizes = summed_terms(blocks)
    if len(sizes):
        sizes /= np.maximum(1, blocks.inviters)

    def better(best: Relaxation | None) -> Relaxation:
        bound = dual.compute_offers(blocks.all_genes()) + fractions.best_value(offers)
        if best is not None and not bound < best.bound:
            return best
        levels = state.levels.copy()
        cap_multipliers = state.cap_multipliers.copy()
        return Relaxation(bound, levels, cap_multipliers, fractions.rule_prices, average)

    # Two plain bounds to beat: no two members share a friend, and everybody is covered.
    best = better(None)
    state.levels[:] = 1
    best = better(best)
    if best.bound <= target:
        return best
    state.levels[:] = first_levels(blocks.cover(members))
    inverse_step = 0.0
    for step in range(passes + 1):
        step_size = step_sizes(blocks.objective, blocks.cap, blocks.has_list_limit, step)
        is_last = step == passes or blocks.deadline.should_stop(blocks.links)
        if step % FULL_PASS == 0 or is_last:
            before = best.bound
            best = better(best)
            is_last |= step >= fewest and best.bound > (1 - MIN_GAIN) * before
            if best.bound <= target or is_last:
                break
            least = 0.05 * best.bound / members.sum() if rules.effective_cost is not None else 0.0
            inverse_step = inverse_step or initial_inverse_step(fractions, offers, members, least)
            fractions.set_inverse_step(inverse_step / step_size.genes)
            near = fractions.near(offers)
        else:
            fractions.set_inverse_step(inverse_step / step_size.genes)
            dual.compute_offers(near)
        dual.add_coverage(fractions.move(offers, near))
        if step == 0 and blocks.links >= FEW_PASSES:  # only that move has found the margin
            near = fractions.near(offers)
        average += (fractions.values[: len(average)] - average) * (3 / (step + 3))
        dual.step(sizes, step_size)
    return best


def prices_of(objective: Objective, levels: Singles) -> Floats:
    """Convert levels to the prices that the store has, which are 1 at level 0 and fall from there."""
    return apply_each(EXP, -levels) if objective.is_smooth else 1 - levels.astype(np.float64)


def initial_inverse_step(
    fractions: Fractions, offers: Floats, members: Flags, least: float
) -> float:
    """Return a step's divisor, scaled to the offers at the margin of the choice."""
    typical = 0.05 * float(np.median(offers[members])) or float(offers.max()) or 1.0
    return max(fractions.margin(offers), typical, least) / GENE_STEP


def summed_terms(blocks: Blocks) -> Singles:
    """Return the sum of each user's terms, or an empty array if the objective has no terms."""
    if blocks.terms is None:
        return np.zeros(0, np.float32)
    sums = np.zeros(len(blocks.worth), np.float32)
    for block, _, _ in blocks.sweep(blocks.empty_cover()):
        _add_terms(block, sums)
    return sums


def first_levels(cover: Problem) -> Floats | Singles:
    """Return starting levels that suit the cover of a good choice."""
    if cover.is_smooth:
        return np.minimum(cover.total, 690.0)
    if cover.is_binary:
        return FIRST_LEVELS.take(cover.cover_count, mode="clip")
    share = np.minimum(cover.cover_count, 2, dtype=np.float32) / 2
    return np.asarray(share * cover.total / np.clip(cover.cover_count, 1, cover.cap))


@kernel
def _add_terms(problem: Problem, sums: Singles) -> None:
    for link in range(len(problem.users)):
        sums[problem.users[link]] += problem.terms[link]


@inlined
def _base(problem: Problem, level: float) -> float:
    return -math.expm1(-level) - level * math.exp(-level) if problem.is_smooth and level else level


@kernel
def _prepare(problem: Problem, state: DualState) -> float:
    """Fill `user_offers`, and return the sum of the bases, which the users get whoever is chosen."""
    total = 0.0
    for user in range(len(state.levels)):
        worth = problem.worth[user]
        base = _base(problem, np.float64(state.levels[user]))
        if state.is_uniform:
            state.user_offers[user] = worth * (1 - base)
        total += worth * base
        if len(state.cap_multipliers):
            total += worth * problem.cap * np.float64(state.cap_multipliers[user])
    return total


@inlined
def _link_offer(problem: Problem, state: DualState, link: int) -> float:
    user = problem.users[link]
    level = np.float64(state.levels[user])
    link_term = term(problem, link)
    offered = max(0.0, link_term - level)
    if problem.is_smooth:
        offered = (
            link_term * math.exp(-level)
            if link_term <= level
            else -math.expm1(-link_term) - _base(problem, level)
        )
    if len(state.cap_multipliers):
        offered = max(0.0, offered - state.cap_multipliers[user])
    return float(problem.worth[user] * offered)


@kernel
def _compute_offers(
    problem: Problem, state: DualState, genes: Flags, offers: Floats, floors: Floats
) -> None:
    """Fill `offers` for these genes, and `floors` with the least offer on each list that is cut short."""
    for gene in range(len(genes)):
        if gene + FAR_AHEAD < len(genes) and genes[gene + FAR_AHEAD]:
            if state.is_uniform:
                prefetch_users(problem, gene + FAR_AHEAD, (state.user_offers,))
            else:
                prefetch_users(problem, gene + FAR_AHEAD, (state.levels, problem.worth))
        if genes[gene]:
            start = problem.starts[gene]
            degree = problem.starts[gene + 1] - problem.starts[gene]
            total = 0.0
            if state.is_uniform:
                for link in range(start, start + degree):
                    total += state.user_offers[problem.users[link]]
            else:
                for index in range(degree):
                    state.scratch[index] = _link_offer(problem, state, start + index)
                is_cut = degree > state.list_size
                floors[gene] = (
                    kth_largest(state.scratch, degree, state.list_size) if is_cut else -1.0
                )
                for index in range(min(degree, state.list_size)):
                    total += state.scratch[index]
            offers[gene] = total


@kernel
def _add_coverage(problem: Problem, state: DualState, fractions: Singles, floors: Floats) -> None:
    coverage = state.coverage
    has_cap_multipliers = len(state.cap_multipliers) > 0
    for gene in range(len(fractions)):
        if gene + FAR_AHEAD < len(fractions) and fractions[gene + FAR_AHEAD]:
            if state.is_uniform:
                prefetch_users(problem, gene + FAR_AHEAD, (coverage,))
            else:
                prefetch_users(problem, gene + FAR_AHEAD, (coverage, state.levels))
        fraction = fractions[gene]
        floor = floors[gene]
        if fraction == 0:
            continue
        start, end = problem.starts[gene], problem.starts[gene + 1]
        if state.is_uniform:
            for link in range(start, end):
                coverage[problem.users[link], 0] += fraction
                coverage[problem.users[link], 1] += 1
            continue
        places = state.list_size
        ties = 0
        if floor >= 0:  # links that tie for the last places on a list share them
            for link in range(start, end):
                offered = _link_offer(problem, state, link)
                places -= offered > floor
                ties += offered == floor
        for link in range(start, end):
            user = problem.users[link]
            weight = fraction
            level = np.float64(state.levels[user])
            link_term = term(problem, link)
            # How much the link's offer falls when the base rises by one.
            share = 1.0
            if link_term < level:
                share = link_term / level if problem.is_smooth else 0.0
            if floor >= 0 or has_cap_multipliers:
                offered = _link_offer(problem, state, link)
                if offered < floor or (has_cap_multipliers and offered <= 0):
                    weight = 0.0
                elif offered == floor:
                    weight *= places / ties
            coverage[user, 0] += weight * share
            # A cap multiplier needs to know how many links count.
            coverage[user, 1] += weight if has_cap_multipliers else share


@kernel
def _step(
    problem: Problem, state: DualState, sizes: Singles, damping: float, has_kinks: bool
) -> None:
    for user in range(len(state.levels)):
        level = state.levels[user]
        size = sizes[user] if len(sizes) else 1.0
        excess = state.coverage[user, 0] - 1.0
        gene_count = state.coverage[user, 1]
        state.coverage[user, 0] = state.coverage[user, 1] = 0
        if not problem.is_smooth:
            moved = level + damping * size * excess / max(gene_count, 1)
            state.levels[user] = min(1.0, max(0.0, moved))
            continue
        # The objective is smooth, so go straight towards the fixed point level = level x cover.
        step_size = 0.5 * (damping if has_kinks else 1.0)
        moved = level + step_size * (level + 0.1 * size) * min(excess, 9)
        state.levels[user] = min(690.0, max(0.0, moved))
        if len(state.cap_multipliers):
            cap = problem.cap
            rise = damping * size * math.exp(-level) * (gene_count - cap) / max(gene_count, cap)
            state.cap_multipliers[user] = max(0.0, state.cap_multipliers[user] + rise)
