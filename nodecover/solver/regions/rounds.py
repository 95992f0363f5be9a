"""Rounds: the shards answer the last letters, then the regions act, and the driver reads the notes.

An algorithm is a *program*: a generator that yields a step for each round and gets its mail back.
Mail never changes, so a program goes back to an earlier state by naming that state's mail. Several
programs share their rounds. A `Post` carries the letters, through Spark or in one process.
"""

import math
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from nodecover.objectives import Objective
from nodecover.solver.deadline import Deadline
from nodecover.solver.limits import Limits
from nodecover.solver.problem import NO_CAP

T = TypeVar("T")
Cells = dict[str, NDArray[Any]]
Inbox = dict[int, Cells]  # by sender, in order: so sums are the same on every cluster
SELF = -1  # the sender of what a node has kept for itself
_LEAST_VISITS = 100_000_000  # what a round costs in time, however small the graph


class Side(IntEnum):
    REGION = 0
    SHARD = 1
    DRIVER = 2


class Letter(NamedTuple):
    side: Side
    to: int  # SELF, or the number of a node
    cells: Mapping[str, Any]


@dataclass(frozen=True)
class Setup:
    """What every node knows."""

    regions: int  # and as many shards
    objective: Objective
    limits: Limits
    genes: int
    links: int
    cap: int = NO_CAP
    page: int = NO_CAP

    @classmethod
    def of(
        cls, regions: int, genes: int, links: int, objective: Objective, limits: Limits,
        cap: int | None, page: int | None,
    ) -> "Setup":  # fmt: skip
        cap, page = None if objective.is_binary else cap, page and min(page, NO_CAP - 1)
        objective = objective.under_cap(cap)
        return cls(regions, objective, limits, genes, links, cap or NO_CAP, page or NO_CAP)


@dataclass(frozen=True)
class Node:
    setup: Setup
    number: int
    stored: Inbox  # its part of the layout, as far as the step `needs` it


Act = Callable[[Node, Inbox], Iterable[Letter]]


class Mail(NamedTuple):
    letters: Any  # known only to the post
    notes: Inbox  # of each region, to the driver
    tallies: Inbox  # of each shard

    def summed(self, name: str) -> NDArray[Any]:
        """Over the regions, entry by entry."""
        return np.asarray(sum(note[name] for note in self.notes.values()))

    def joined(self, name: str, *last: int) -> NDArray[Any]:
        return np.concatenate([*(note[name] for note in self.notes.values()), np.array(last, int)])

    def total(self, name: str) -> float:
        notes = (*self.notes.values(), *self.tallies.values())
        return math.fsum(float(note[name].sum()) for note in notes if name in note)


class Step(NamedTuple):
    mail: Mail | None
    shards: Act | None
    regions: Act | None
    needs: tuple[str, ...] = ()  # the vectors of the layout beyond the small ones that all get

    def act_of(self, side: Side) -> Act | None:
        return self.shards if side == Side.SHARD else self.regions


Program: TypeAlias = Generator[Step, Mail, T]


class Post(Protocol):
    def round(self, steps: Sequence[Step]) -> list[Mail]: ...


@dataclass
class Rounds:
    """The driver's side of a graph in regions."""

    setup: Setup
    post: Post
    deadline: Deadline = field(default_factory=Deadline)
    listener: Callable[[str, float], object] = lambda _task, _value: None  # of each recount
    count: int = 0  # of the rounds so far

    def is_late(self) -> bool:
        """Ask once a round."""
        return self.deadline.cuts(max(self.setup.links, _LEAST_VISITS))

    def run(self, program: Program[T]) -> T:
        return self.together([program])[0]

    def together(self, programs: Sequence[Program[T]]) -> list[T]:
        results: dict[int, T] = {}
        mails: dict[int, Any] = dict.fromkeys(range(len(programs)))
        while mails:
            steps = {}
            for at, mail in mails.items():
                try:
                    steps[at] = programs[at].send(mail)
                except StopIteration as end:
                    results[at] = end.value
            found = self.post.round([*steps.values()]) if steps else []
            mails, self.count = dict(zip(steps, found, strict=True)), self.count + bool(steps)
        return [results[at] for at in range(len(programs))]


def keep(side: Side, **cells: Any) -> Letter:
    return Letter(side, SELF, cells)


def note(**cells: Any) -> Letter:
    return Letter(Side.DRIVER, 0, cells)
