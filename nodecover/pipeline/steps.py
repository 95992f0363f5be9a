"""The steps from a graph to a result, which are the same for a run and for a plan.

A *back end* says where the steps work: in this process, in one Spark task, or in one task for each
region. This module needs no Spark.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from nodecover.config import Settings
from nodecover.objectives import OBJECTIVES
from nodecover.pipeline.stopping import gap_to
from nodecover.progress import note
from nodecover.solver.choices import BASELINES, COMPARED
from nodecover.solver.limits import Limits
from nodecover.store.records import HoldoutFigures, Outcome, RunRecord

PREFIX_SHARES = (80, 90, 99)  # percentages of the fitness; see `Outcome.prefixes`

Bound = Callable[[], float | None]  # waits for the upper bound, and returns it


class FirstChoices(NamedTuple):
    fitness: dict[str, float]  # of each baseline, and of the choice that the method starts from
    is_cut_short: bool  # by the time limit


class Best(NamedTuple):
    """The end of a search."""

    generation: int
    fitness: float
    stop_reason: str
    baselines: dict[str, float]


class Usage(NamedTuple):
    """How much of the limits a choice uses."""

    per_segment: NDArray[np.int64]
    cost: float  # in the steps of `Limits`


class ChosenFigures(TypedDict):
    selected: int
    idle: int
    prefixes: dict[str, int]
    spent: float | None
    per_segment: dict[str, int]


class Finished(NamedTuple):
    chosen: ChosenFigures
    covered: int  # friends on the lists
    holdout: HoldoutFigures


class Backend(ABC):
    """The graph of one run or plan, and the work of each step on it."""

    record: RunRecord
    settings: Settings

    @abstractmethod
    def first_choices(self) -> FirstChoices:
        """Make the baselines, the choice that the method starts from, and the users' lists."""

    @abstractmethod
    def prove(self, choices: FirstChoices) -> float | None:
        """Return an upper bound on the fitness of every choice."""

    @abstractmethod
    def beside(self, work: Bound) -> AbstractContextManager[Bound]:
        """Start the work, in the background if that helps, and give a way to wait for it."""

    @abstractmethod
    def search(self, choices: FirstChoices, bound: Bound) -> Best:
        """Improve on the start until a stopping rule holds."""

    @abstractmethod
    def finish(self, best: Best) -> Finished:
        """Rank the chosen users and make their lists."""

    @abstractmethod
    def usage_of_compared(self) -> tuple[Usage, bool]:
        """Return what the list of `--compare` uses, and whether it has all users of `--include`."""

    @abstractmethod
    def conflict_of_rules(self) -> str | None:
        """Say why no choice keeps all the rules, if none does."""


def solve(backend: Backend) -> Outcome:
    """Choose the users and their lists, and prove how good the choice is."""
    settings = backend.settings
    choices = backend.first_choices()
    if choices.is_cut_short:
        note(
            "The time limit ended the greedy choice early, so the result may be poor. Raise --time-limit."
        )
    has_bound = (
        settings.method in ("memetic", "greedy") and OBJECTIVES[settings.objective].has_bound
    )
    with backend.beside(lambda: backend.prove(choices) if has_bound else None) as wait_for_bound:
        best = backend.search(choices, wait_for_bound)
        finished = backend.finish(best)
        bound = wait_for_bound()
    is_cut_short = choices.is_cut_short and settings.method == "greedy"
    baselines = {n: best.baselines[n] for n in (*BASELINES, COMPARED) if n in best.baselines}
    return Outcome(
        generation=best.generation,
        stop_reason="time_limit" if is_cut_short else best.stop_reason,
        fitness=best.fitness,
        upper_bound=None if bound is None else max(bound, best.fitness),
        gap=None if bound is None else gap_to(bound, best.fitness),
        baselines=baselines,
        compared_breaks=_broken_by_compared(backend) if COMPARED in baselines else [],
        covered=finished.covered,
        **finished.chosen,
        **finished.holdout,
    )


def _broken_by_compared(backend: Backend) -> list[str]:
    """Name the rules that `--compare` breaks. A short list breaks none, since it can be filled up."""
    usage, has_required = backend.usage_of_compared()
    limits = backend.record.limits.model_copy(update={"fewest": 0})
    broken = list(dict.fromkeys(limits.broken(usage.per_segment, usage.cost)))
    if not has_required:
        broken.append("--include")
    return broken


def prefix_targets(fitness: float) -> list[float]:
    """Return the running totals at which a prefix has each share, less a rounding error."""
    return [share / 100 * fitness * (1 - 1e-9) for share in PREFIX_SHARES]


def chosen_figures(
    limits: Limits, selected: int, idle: int, prefixes: Sequence[int | None], usage: Usage | None
) -> ChosenFigures:
    """Name the figures of the chosen users. `prefixes` has the rank at each of `prefix_targets`."""
    ranks = zip(PREFIX_SHARES, prefixes, strict=True)
    counts = [] if usage is None else usage.per_segment.tolist()
    return ChosenFigures(
        selected=selected,
        idle=idle,
        prefixes={f"{share}%": rank or selected for share, rank in ranks},
        spent=limits.money(usage.cost) if usage and limits.cost_step else None,
        per_segment=dict(zip(limits.segments, counts, strict=False)),
    )
