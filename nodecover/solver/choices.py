"""Whole choices with their pages and their fitness: the baselines, and where a search starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Floats, Integers
from nodecover.solver.greedy import Picks, greedy
from nodecover.solver.page_annealing import anneal_pages
from nodecover.solver.pages import offer_pages, settle_pages
from nodecover.solver.pricing import relax
from nodecover.solver.problem import NO_CAP, fitness_of
from nodecover.solver.rulebook import Rulebook
from nodecover.solver.spool import Vector

BASELINES = ("greedy", "degree", "random")
COMPARED = "compared"
START = "start"  # individual 0 of generation 0; for `paper` without --compare, only a fallback
PAGES = "pages"  # the page of every gene, for the methods that search

NEAR_ENOUGH = 0.985  # of the bound, at which greedy under a spend with quotas tries no more
FEW, WORK = 50, 300_000_000  # chosen users; link visits that trying each size around may take


class Choice(NamedTuple):
    members: Flags
    listed: Vector | None  # with pages: the links that the members show
    fitness: float


def first_choices(
    blocks: Blocks, rules: Rulebook, method: str, drawn: Flags, compared: Flags, seed: int
) -> dict[str, Choice]:
    """The baselines, of which `drawn` is the random one, and what `method` starts from."""
    found = {
        "greedy": greedy_choice(blocks, rules),
        "degree": choice_of(blocks, rules.in_order(blocks.degrees)),
        "random": choice_of(blocks, drawn),
    }
    given = None
    if compared.any():
        found[COMPARED] = choice_of(blocks, compared)
        given = _completed(blocks, rules, found[COMPARED])
    if method in ("greedy", "memetic"):
        around = found[START] = best_of(found["greedy"], given or found["greedy"])
    else:
        around = found[START] = found.get(method) or given or found["random"]
    if method == "memetic" and blocks.is_paged:
        around = found[START] = planned(blocks, rules, around, seed)
    elif method == "paper" and given is None and blocks.is_paged:
        around = planned(blocks, rules, found["greedy"], seed)
    if blocks.page != NO_CAP and method not in BASELINES:
        if around.listed is not None:
            offer_pages(blocks, around.members, around.listed)
        found[PAGES] = around._replace(members=blocks.everybody())
    return found


def best_of(*choices: Choice) -> Choice:
    return max(choices, key=lambda choice: choice.fitness)


def _scored(blocks: Blocks, members: Flags, listed: Vector | None) -> Choice:
    if listed is not None:
        settle_pages(blocks, members, listed)
    return Choice(members, listed, fitness_of(blocks.cover(members, listed)))


def in_greedy_order(blocks: Blocks, members: Flags, burden: Floats | None = None) -> Picks:
    """The budget curve: each member with what it adds to those before. The gains add up."""
    rules = Rulebook.of_budget(int(members.sum()), np.zeros_like(members))
    return greedy(blocks, rules, members, burden)


def choice_of(blocks: Blocks, members: Flags) -> Choice:
    """These very members, with pages planned for them."""
    return _scored(
        blocks, members, in_greedy_order(blocks, members).listed if blocks.is_paged else None
    )


class _Tries:
    """Runs of greedy, of which the best is kept."""

    def __init__(self, blocks: Blocks, rules: Rulebook) -> None:
        self._blocks, self._rules = blocks, rules
        self.best = Choice(rules.required, None, -np.inf)

    def run(self, rules: Rulebook, burden: Floats | None, size: int | None = None) -> Flags:
        def pick(sized: Rulebook) -> Flags:
            picks = greedy(self._blocks, sized, burden=burden)
            members = sized.required.copy()
            members[picks.genes] = True
            if self._rules.allows(members):  # a try without the shares may not
                found = [_scored(self._blocks, members, picks.listed)]
                if self._rules.limits.has_shares and (picks.gains <= 0).any():
                    found.insert(0, self._without(members, picks.genes[picks.gains <= 0]))
                self.best = best_of(self.best, *found)
            return members

        return rules.spending(pick, size)

    def _without(self, members: Flags, idle: Integers) -> Choice:
        """A size that was too large has been filled up. Only the shares need any of the `idle`."""
        useful = members.copy()
        useful[idle] = False
        fewer = replace(self._rules, required=useful).cheapest
        assert fewer is not None
        return choice_of(self._blocks, fewer)

    def follow_relaxation(self, rules: Rulebook, passes: int) -> int | None:
        """Returns its size, or None if its bound shows that there is little to gain."""
        enough = self.best.fitness / NEAR_ENOUGH
        found = relax(self._blocks, rules, self.best.members, enough, passes)
        if found.bound <= enough or self._blocks.deadline.cuts():
            return None
        fractions = found.fractions.astype(np.float64)
        size = max(1, round(fractions.sum()))
        self.run(rules, 1 / np.square(fractions + 0.01), size)
        return size


def greedy_choice(blocks: Blocks, rules: Rulebook) -> Choice:
    """By gain. Under a spend also by gain per cost, and in between if the places run out first.

    A quota makes some genes dearer than their cost, since each obliges the choice to take others.
    No ratio to the cost then orders them well, but the relaxed problem's fractions do. Where few are
    chosen, one more user can make room under a share, so the sizes around are tried one by one.
    """
    tries = _Tries(blocks, rules)
    tries.run(rules, None)
    if rules.burden is None or blocks.deadline.cuts():
        return tries.best
    if tries.run(rules, rules.burden).sum() == rules.limits.most < blocks.genes:
        typical = float(rules.burden[tries.best.members].mean())
        for fee in (0.25, 1.0, 4.0):
            tries.run(rules, rules.burden + fee * typical)
    if rules.limits.segments and not blocks.deadline.cuts():
        passes = int(np.clip(WORK / blocks.links, 30, 100))
        size = tries.follow_relaxation(rules, passes)
        if size and size <= FEW and rules.limits.has_shares:
            near = sorted(range(1, 2 * size + 20), key=lambda other: abs(other - size))
            sized = {(each := rules.of_size(other)).limits.most: each for other in near}
            for each in [*sized.values()][: WORK // (passes * blocks.links)]:
                tries.follow_relaxation(each, passes)
    return tries.best


def _completed(blocks: Blocks, rules: Rulebook, given: Choice) -> Choice | None:
    """The best that keeps the rules and all of `given`, if anything does."""
    around = replace(rules, required=rules.required | given.members)
    found = [given] if rules.allows(given.members) else []
    if around.is_possible:
        found.append(greedy_choice(blocks, around))
    return best_of(*found) if found else None


def planned(blocks: Blocks, rules: Rulebook, start: Choice, seed: int) -> Choice:
    """With pages: anneal from `start`, and from the rounded relaxation.

    The second sees what single swaps cannot: that a crowded circle can spare a member, because its
    other pages take over that member's friends.
    """
    fractions = relax(blocks, rules, start.members, start.fitness).fractions
    best = start
    for members in (start.members.copy(), rules.in_order(fractions)):
        first = choice_of(blocks, members.copy())
        assert first.listed is not None
        listed = blocks.copy_of(first.listed)
        anneal_pages(blocks, rules, members, listed, seed)
        best = best_of(best, first, _scored(blocks, members, listed))
    return best
