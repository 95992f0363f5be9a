"""Complete choices with their lists and fitness: the baselines, and the start of a search."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Floats, Integers
from nodecover.solver.constraints import Constraints
from nodecover.solver.disk_vector import Vector
from nodecover.solver.friend_lists import best_lists, settle_lists
from nodecover.solver.greedy import Picks, greedy
from nodecover.solver.list_annealing import anneal_lists
from nodecover.solver.pricing import relax
from nodecover.solver.problem import NO_CAP, fitness_of

BASELINES = ("greedy", "degree", "random")
COMPARED = "compared"
START = "start"  # individual 0 of generation 0; for `paper` without --compare, only a fallback
ALL_LISTS = "pages"  # the list of every gene, for the methods that search

NEAR_ENOUGH = 0.985  # the share of the bound at which greedy under a spend and quotas stops trying
FEW_CHOSEN = 50  # up to this size of a choice, the sizes around it are tried too
MAX_VISITS = 300_000_000  # the link visits that trying those sizes may take


class Choice(NamedTuple):
    members: Flags
    listed: Vector | None  # under a list size: the links on the members' lists
    fitness: float


def first_choices(
    blocks: Blocks, rules: Constraints, method: str, drawn: Flags, compared: Flags, seed: int
) -> dict[str, Choice]:
    """Return the baselines and the start of `method`, by name. `drawn` is the random baseline."""
    choices = {
        "greedy": greedy_choice(blocks, rules),
        "degree": choice_of(blocks, rules.in_order(blocks.degrees)),
        "random": choice_of(blocks, drawn),
    }
    compared_choice = None
    if compared.any():
        choices[COMPARED] = choice_of(blocks, compared)
        compared_choice = _completed(blocks, rules, choices[COMPARED])
    if method in ("greedy", "memetic"):
        start = choices[START] = best_of(choices["greedy"], compared_choice or choices["greedy"])
    else:
        start = choices[START] = choices.get(method) or compared_choice or choices["random"]
    if method == "memetic" and blocks.has_list_limit:
        start = choices[START] = optimise_lists(blocks, rules, start, seed)
    elif method == "paper" and compared_choice is None and blocks.has_list_limit:
        start = optimise_lists(blocks, rules, choices["greedy"], seed)
    if blocks.list_size != NO_CAP and method not in BASELINES:
        if start.listed is not None:
            best_lists(blocks, start.members, start.listed)
        choices[ALL_LISTS] = start._replace(members=blocks.all_genes())
    return choices


def best_of(*choices: Choice) -> Choice:
    return max(choices, key=lambda choice: choice.fitness)


def _scored(blocks: Blocks, members: Flags, listed: Vector | None) -> Choice:
    """Settle the members' lists, and return the choice with its fitness."""
    if listed is not None:
        settle_lists(blocks, members, listed)
    return Choice(members, listed, fitness_of(blocks.cover(members, listed)))


def in_greedy_order(blocks: Blocks, members: Flags, effective_cost: Floats | None = None) -> Picks:
    """Return the budget curve: the members in greedy order, with gains that add up to the fitness."""
    rules = Constraints.of_budget(int(members.sum()), np.zeros_like(members))
    return greedy(blocks, rules, members, effective_cost)


def choice_of(blocks: Blocks, members: Flags) -> Choice:
    """Return the choice of exactly these members, with lists planned for them."""
    return _scored(
        blocks, members, in_greedy_order(blocks, members).listed if blocks.has_list_limit else None
    )


class _GreedyRuns:
    """Runs of greedy with different effective costs, and the best choice among them."""

    def __init__(self, blocks: Blocks, rules: Constraints) -> None:
        self._blocks = blocks
        self._rules = rules
        self.best = Choice(rules.required, None, -np.inf)

    def run(
        self, rules: Constraints, effective_cost: Floats | None, size: int | None = None
    ) -> Flags:
        def pick(sized: Constraints) -> Flags:
            picks = greedy(self._blocks, sized, effective_cost=effective_cost)
            members = sized.required.copy()
            members[picks.genes] = True
            if self._rules.allows(members):  # a run that ignores the shares may break them
                candidates = [_scored(self._blocks, members, picks.listed)]
                if self._rules.limits.has_shares and (picks.gains <= 0).any():
                    candidates.insert(0, self._without_idle(members, picks.genes[picks.gains <= 0]))
                self.best = best_of(self.best, *candidates)
            return members

        return rules.pick_with_shares(pick, size)

    def _without_idle(self, members: Flags, idle: Integers) -> Choice:
        """Return the choice without the `idle` members, who add nothing, except those that a share needs."""
        useful = members.copy()
        useful[idle] = False
        fewer = replace(self._rules, required=useful).cheapest
        assert fewer is not None
        return choice_of(self._blocks, fewer)

    def follow_relaxation(self, rules: Constraints, passes: int) -> int | None:
        """Run greedy guided by the relaxed problem's fractions, and return the size that they suggest.

        Return None instead if the bound shows that there is little to gain.
        """
        target = self.best.fitness / NEAR_ENOUGH
        relaxation = relax(self._blocks, rules, self.best.members, target, passes)
        if relaxation.bound <= target or self._blocks.deadline.should_stop():
            return None
        fractions = relaxation.fractions.astype(np.float64)
        size = max(1, round(fractions.sum()))
        self.run(rules, 1 / np.square(fractions + 0.01), size)
        return size


def greedy_choice(blocks: Blocks, rules: Constraints) -> Choice:
    """Return the best choice among several runs of greedy.

    The first run goes by gain. Under a spend, another goes by gain per cost, and some go by a mix of
    the two if the budget runs out before the money.

    A quota makes some genes dearer than their cost, since each obliges the choice to take others. No
    ratio to the cost then orders them well, but the relaxed problem's fractions do. Where few are
    chosen, one more user can make room under a share, so the sizes around are tried one by one.
    """
    runs = _GreedyRuns(blocks, rules)
    runs.run(rules, None)
    if rules.effective_cost is None or blocks.deadline.should_stop():
        return runs.best
    if runs.run(rules, rules.effective_cost).sum() == rules.limits.most < blocks.genes:
        typical = float(rules.effective_cost[runs.best.members].mean())
        for surcharge in (0.25, 1.0, 4.0):
            runs.run(rules, rules.effective_cost + surcharge * typical)
    if rules.limits.segments and not blocks.deadline.should_stop():
        passes = int(np.clip(MAX_VISITS / blocks.links, 30, 100))
        size = runs.follow_relaxation(rules, passes)
        if size and size <= FEW_CHOSEN and rules.limits.has_shares:
            near = sorted(range(1, 2 * size + 20), key=lambda other: abs(other - size))
            sized = {of_size.limits.most: of_size for of_size in map(rules.of_size, near)}
            for of_size in [*sized.values()][: MAX_VISITS // (passes * blocks.links)]:
                runs.follow_relaxation(of_size, passes)
    return runs.best


def _completed(blocks: Blocks, rules: Constraints, compared_choice: Choice) -> Choice | None:
    """Return the best choice that keeps the rules and includes all compared genes, or None."""
    including = replace(rules, required=rules.required | compared_choice.members)
    candidates = [compared_choice] if rules.allows(compared_choice.members) else []
    if including.is_possible:
        candidates.append(greedy_choice(blocks, including))
    return best_of(*candidates) if candidates else None


def optimise_lists(blocks: Blocks, rules: Constraints, start: Choice, seed: int) -> Choice:
    """Anneal members and lists together, from `start` and from the rounded relaxation. Return the best.

    The second start finds what single swaps cannot: that a crowded circle can spare a member, because
    its other lists take over that member's friends. A search of less effort has only that start.
    """
    fractions = relax(blocks, rules, start.members, start.fitness).fractions
    best = start
    starts = [start.members.copy(), rules.in_order(fractions)]
    for members in starts if blocks.effort >= 1 else starts[1:]:
        first = choice_of(blocks, members.copy())
        assert first.listed is not None
        listed = blocks.copy_of(first.listed)
        anneal_lists(blocks, rules, members, listed, seed, blocks.effort)
        best = best_of(best, first, _scored(blocks, members, listed))
    return best
