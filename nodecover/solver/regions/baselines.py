"""The baselines and the start of the search, under the names that `solver.choices.first_choices` uses."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nodecover.solver.bound import rounded_bound, target_bound
from nodecover.solver.choices import ALL_LISTS, BASELINES, COMPARED, START
from nodecover.solver.compiled import Flags, Floats
from nodecover.solver.problem import NO_CAP
from nodecover.solver.regions import ranking
from nodecover.solver.regions.coverage import ScoredSelection
from nodecover.solver.regions.greedy import select_greedily
from nodecover.solver.regions.local_search import (
    LIST_ANNEALING,
    LIST_SETTLING,
    MembersOf,
    Search,
    improve,
    members_in,
    start_selection,
    with_all_lists,
)
from nodecover.solver.regions.prices import RegionalProof, prove
from nodecover.solver.regions.ranking import ScoresOf, Start, cost_histogram, in_order
from nodecover.solver.regions.rounds import SELF, Inbox, Node, Program, RoundResult, Rounds

_COMPLETED = "completed"
MIN_GAP_TO_GUIDE = 0.004  # the gap from which the prices guide a second greedy


def first_choices(
    rounds: Rounds, method: str, seed: int, counts_users: bool
) -> tuple[dict[str, ScoredSelection], RegionalProof | None, bool]:
    """Return the choices by name, the bound if the method proves one, and whether greedy ran out of time."""
    histogram = rounds.run(cost_histogram(rounds.setup))
    chooser = _Chooser(rounds, histogram.cheapest(), seed)
    programs = {
        "greedy": chooser.greedy("greedy", chooser.start),
        "degree": chooser.by_score("degree", partial(_stored, "degree")),
        "random": chooser.by_score("random", partial(_stored, "lot")),
    }
    if histogram.has_compared:
        programs[COMPARED] = chooser.searched(COMPARED, None, _compared, chooser.settling)
        if histogram.feasibility(ranking.COMPARED).is_possible:
            programs[_COMPLETED] = chooser.greedy(_COMPLETED, histogram.cheapest(ranking.COMPARED))
    choices = dict(zip(programs, rounds.together([*programs.values()]), strict=True))
    is_hurried = rounds.deadline.was_reached

    from_compared = []  # the choices that include all compared genes and keep the rules
    if histogram.has_compared and histogram.allows_compared:
        from_compared.append(choices[COMPARED])
    if _COMPLETED in choices:
        from_compared.append(choices.pop(_COMPLETED))

    proof = None
    if method in ("greedy", "memetic"):
        start = _best(choices["greedy"], *from_compared)
        if rounds.setup.objective.has_bound:
            proof, start = _prove_and_guide(chooser, start, method == "memetic", counts_users)
    elif method in BASELINES:
        start = choices[method]
    else:
        start = _best(*from_compared) if from_compared else choices["random"]
    choices[START] = start

    if chooser.has_list_limit and method not in BASELINES:
        with_lists = start
        if method == "memetic":
            with_lists = choices[START] = chooser.optimise_lists(start)
        elif not from_compared:
            with_lists = chooser.optimise_lists(choices["greedy"])
        choices[ALL_LISTS] = ScoredSelection(
            rounds.run(with_all_lists(with_lists.selection)), with_lists.fitness
        )
    return choices, proof, is_hurried


@dataclass(frozen=True)
class _Chooser:
    """The programs that make a choice with its lists. Each logs its rounds under `name`."""

    rounds: Rounds
    start: Start
    seed: int

    @property
    def has_list_limit(self) -> bool:
        return self.rounds.setup.list_size != NO_CAP

    @property
    def settling(self) -> list[Search]:
        return LIST_SETTLING if self.has_list_limit else []

    def searched(
        self, name: str, result: RoundResult | None, members: MembersOf, searches: list[Search]
    ) -> Program[ScoredSelection]:
        selection = yield from start_selection(result, members)
        return (yield from improve(self.rounds, name, selection, searches, self.seed))

    def by_score(
        self, name: str, scores: ScoresOf, result: RoundResult | None = None
    ) -> Program[ScoredSelection]:
        setup = self.rounds.setup
        selection, _ = yield from in_order(setup, setup.limits, self.start, scores, result)
        return (
            yield from self.searched(name, selection.result, members_in(selection), self.settling)
        )

    def greedy(
        self, name: str, start: Start, guide: RoundResult | None = None
    ) -> Program[ScoredSelection]:
        best = yield from select_greedily(self.rounds, name, start, self.seed, guide)
        if not self.has_list_limit:
            return best
        return (
            yield from self.searched(
                name, best.selection.result, members_in(best.selection), self.settling
            )
        )

    def optimise_lists(self, choice: ScoredSelection) -> ScoredSelection:
        selection = choice.selection
        return self.rounds.run(
            self.searched("pages", selection.result, members_in(selection), LIST_ANNEALING)
        )


def _prove_and_guide(
    chooser: _Chooser, start: ScoredSelection, may_guide: bool, counts_users: bool
) -> tuple[RegionalProof, ScoredSelection]:
    """Prove a bound, and return it with the best of `start` and the choices that its prices suggest.

    The prices guide a second greedy, which wins back what the regions' borders cost. Under a list
    size their fractions are also rounded, as in `solver.choices.optimise_lists`.
    """
    rounds = chooser.rounds
    target = target_bound(start.fitness, counts_users)
    passes = prove(rounds, start.selection, start.fitness, target)
    has_gap = passes.estimate > max(target, (1 + MIN_GAP_TO_GUIDE) * start.fitness)
    programs: list[Program[Any]] = [passes.proof]
    if may_guide and has_gap and not rounds.is_late():
        programs.append(chooser.greedy("guided", chooser.start, passes.guide))
        if chooser.has_list_limit:
            programs.append(chooser.by_score("rounded", _fractions, passes.guide))
    proof, *guided = rounds.together(programs)
    return proof._replace(bound=rounded_bound(proof.bound, counts_users)), _best(start, *guided)


def _best(*choices: ScoredSelection) -> ScoredSelection:
    return max(choices, key=lambda choice: choice.fitness)


def _stored(vector: str, region: Node, _inbox: Inbox) -> Floats:
    return region.stored[SELF][vector].astype(np.float64)


def _fractions(_region: Node, inbox: Inbox) -> Floats:
    return inbox[SELF]["guide"].astype(np.float64)


def _compared(region: Node, _inbox: Inbox) -> Flags:
    return region.stored[SELF]["compared"]
