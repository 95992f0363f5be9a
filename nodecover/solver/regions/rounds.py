"""Rounds of message passing, as in Pregel: the shards compute, then the regions, then the driver.

An algorithm is a *program*: a generator that yields a `Step` for each round and receives its
`RoundResult`. A result never changes, so a program goes back to an earlier state by passing that
state's result to its next step. Several programs can share their rounds. A `Transport` delivers the
messages, through Spark or within one process.
"""

import math
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodecover.objectives import Objective
from nodecover.solver.deadline import Deadline
from nodecover.solver.limits import Limits
from nodecover.solver.problem import NO_CAP

T = TypeVar("T")
Arrays = dict[str, NDArray[Any]]
Inbox = dict[int, Arrays]  # sorted by sender, so that sums are the same on every cluster
SELF = -1  # the sender and recipient of the state that a node carries to the next round
_VISITS_PER_ROUND = 100_000_000  # the least time that a round takes, counted in link visits


class Side(IntEnum):
    """The kind of node that sends or receives a message. The numbers are stored."""

    REGION = 0
    SHARD = 1
    DRIVER = 2


class Message(NamedTuple):
    side: Side
    to: int  # SELF, or the number of a node
    arrays: Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Setup:
    """The facts about the problem that every node knows."""

    regions: int  # and as many shards
    objective: Objective
    limits: Limits
    genes: int
    links: int
    cap: int = NO_CAP
    list_size: int = NO_CAP

    @classmethod
    def of(
        cls, regions: int, genes: int, links: int, objective: Objective, limits: Limits,
        cap: int | None, list_size: int | None,
    ) -> "Setup":  # fmt: skip
        cap = None if objective.is_binary else cap
        list_size = min(list_size, NO_CAP - 1) if list_size else None
        objective = objective.under_cap(cap)
        return cls(regions, objective, limits, genes, links, cap or NO_CAP, list_size or NO_CAP)


@dataclass(frozen=True)
class Node:
    """One region or one shard."""

    setup: Setup
    number: int
    stored: Inbox  # its part of the layout, as far as the step `needs` it


Compute = Callable[[Node, Inbox], Iterable[Message]]


class RoundResult(NamedTuple):
    """The messages that a round leaves for the next one, and the nodes' reports to the driver."""

    messages: object  # a handle that only the transport understands
    region_reports: Inbox
    shard_reports: Inbox

    def summed(self, name: str) -> NDArray[Any]:
        """Return the element-wise sum of the regions' arrays called `name`."""
        return np.asarray(sum(report[name] for report in self.region_reports.values()))

    def joined(self, name: str, *last: int) -> NDArray[Any]:
        """Concatenate the regions' arrays called `name`, followed by `last`."""
        arrays = [report[name] for report in self.region_reports.values()]
        return np.concatenate([*arrays, np.array(last, int)])

    def total(self, name: str) -> float:
        """Return the sum of all entries called `name`, over regions and shards."""
        reports = (*self.region_reports.values(), *self.shard_reports.values())
        return math.fsum(float(report[name].sum()) for report in reports if name in report)


class Step(NamedTuple):
    """One program's work in a round: what the shards and then the regions compute on earlier messages."""

    previous: RoundResult | None
    shards: Compute | None
    regions: Compute | None
    needs: tuple[str, ...] = ()  # the vectors of `layout.ON_DEMAND` that the step reads

    def compute_of(self, side: Side) -> Compute | None:
        return self.shards if side == Side.SHARD else self.regions


Program: TypeAlias = Generator[Step, RoundResult, T]


class Transport(Protocol):
    def round(self, steps: Sequence[Step]) -> list[RoundResult]:
        """Run the steps side by side in one round, and return the result of each."""


@dataclass
class Rounds:
    """The driver's loop, which runs programs until they return."""

    setup: Setup
    transport: Transport
    deadline: Deadline = field(default_factory=Deadline)
    listener: Callable[[str, float], object] = lambda _task, _value: None  # gets the progress
    count: int = 0  # of the rounds so far

    def is_late(self) -> bool:
        """Return whether the time limit has passed. Each call counts as one round of work."""
        return self.deadline.should_stop(max(self.setup.links, _VISITS_PER_ROUND))

    def run(self, program: Program[T]) -> T:
        return self.together([program])[0]

    def together(self, programs: Sequence[Program[T]]) -> list[T]:
        """Run the programs in shared rounds, and return what each returns."""
        returned: dict[int, T] = {}
        running: dict[int, RoundResult | None] = dict.fromkeys(range(len(programs)))
        while True:
            steps = {}
            for index, result in running.items():
                program = programs[index]
                try:
                    steps[index] = next(program) if result is None else program.send(result)
                except StopIteration as end:
                    returned[index] = end.value
            if not steps:
                return [returned[index] for index in range(len(programs))]
            running = dict(zip(steps, self.transport.round([*steps.values()]), strict=True))
            self.count += 1


def to_self(side: Side, **arrays: ArrayLike) -> Message:
    """Return a message that carries a node's own state to the next round."""
    return Message(side, SELF, arrays)


def to_driver(**arrays: ArrayLike) -> Message:
    return Message(Side.DRIVER, 0, arrays)
