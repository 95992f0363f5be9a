"""Whole choices with their pages and their fitness: the baselines, and where a search starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Floats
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


def greedy_choice(blocks: Blocks, rules: Rulebook) -> Choice:
    """By gain. Under a spend also by gain per cost, and in between if the places run out first."""

    def run(burden: Floats | None) -> Choice:
        def pick(sized: Rulebook) -> Choice:
            picks = greedy(blocks, sized, burden=burden)
            members = sized.required.copy()
            members[picks.genes] = True
            return _scored(blocks, members, picks.listed)

        return pick(rules.settled(lambda unshared: pick(unshared).members))

    best = run(None)
    if rules.burden is not None and not blocks.deadline.cuts():
        best = best_of(best, thrifty := run(rules.burden))
        if thrifty.members.sum() == rules.limits.most < blocks.genes:
            typical = float(rules.burden[best.members].mean())
            for fee in (0.25, 1.0, 4.0):
                best = best_of(best, run(rules.burden + fee * typical))
    return best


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
