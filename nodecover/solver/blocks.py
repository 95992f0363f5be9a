"""The whole graph as a task sees it, and the sweep by which every algorithm visits its links.

What there is per gene and per user is in memory. The links come a block at a time, so a task never
holds more than `room` of them, or the links of one gene if those are more. A graph that fits is one
block.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from nodecover.objectives import Objective
from nodecover.solver.compiled import Flags, Floats, Integers, formula_of, kernel, terms_of
from nodecover.solver.deadline import Deadline
from nodecover.solver.problem import ALL, NO_CAP, Problem, count_links, offsets, take_all
from nodecover.solver.spool import Vector, vector

BLOCK = 1 << 20  # links read from the disk at once: few enough to stay in the processor's cache


@dataclass(frozen=True)
class Blocks:
    objective: Objective
    starts: Integers
    users: Vector
    terms: Vector | None  # None if the objective is binary
    worth: Floats
    room: int
    cap: int = NO_CAP  # how many of a user's links count
    page: int = NO_CAP  # how many of a gene's links count
    deadline: Deadline = field(default_factory=Deadline)
    ground: Problem | None = None  # the cover that genes from elsewhere give these users

    @classmethod
    def of(
        cls,
        objective: Objective,
        starts: Integers,
        users: Integers,
        probabilities: Floats | None,
        worth: Floats,
        cap: int = NO_CAP,
        page: int = NO_CAP,
    ) -> "Blocks":
        """A graph in memory, in which gene g has the links `starts[g]:starts[g + 1]`."""
        objective, terms = objective.under_cap(cap), None
        if not objective.is_binary:
            terms = terms_of(objective, users if probabilities is None else probabilities)
        cap = NO_CAP if objective.is_binary else cap
        return cls(objective, starts, users, terms, worth, len(users), cap, page)

    @property
    def genes(self) -> int:
        return len(self.starts) - 1

    @property
    def links(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def degrees(self) -> Integers:
        degrees = np.empty(self.genes, np.int32)
        return np.subtract(self.starts[1:], self.starts[:-1], out=degrees, casting="unsafe")

    @cached_property
    def is_paged(self) -> bool:
        return bool(self.page < self.degrees.max(initial=0))

    @property
    def only_best_counts(self) -> bool:
        """Of a user's links."""
        return self.objective.is_binary or self.cap == 1

    @cached_property
    def inviters(self) -> Integers:
        return self.links_into(self.everybody())

    @cached_property
    def _cuts(self) -> list[int]:
        return cut_into_blocks(self.starts, self.room)

    def everybody(self) -> Flags:
        return np.ones(self.genes, np.bool_)

    def per_link(self, dtype: DTypeLike) -> Vector:
        return vector(self.links, dtype, self.room)

    def copy_of(self, values: Vector) -> Vector:
        copy = self.per_link(values.dtype)
        for _, _, links in self._runs():
            copy[links] = values[links]
        return copy

    def blank(self, places: Integers | None = None) -> Problem:
        """A cover with nothing taken. Under a cap, a user has `places` for terms."""
        users, nothing = len(self.worth), np.zeros(0)
        first = np.zeros(1, np.int64) if places is None else offsets(places)
        return Problem(
            formula=formula_of(self.objective),
            is_binary=self.objective.is_binary,
            is_smooth=self.objective.is_smooth,
            cap=NO_CAP if places is None else self.cap,
            starts=np.zeros(1, np.int64),
            users=np.zeros(0, np.int32),
            terms=nothing,
            worth=self.worth,
            total=nothing if self.objective.is_binary else np.zeros(users),
            holders=np.zeros(users, np.int32),
            first=first,
            held=np.zeros(first[-1]),
        )

    def sweep(
        self, cover: Problem, wanted: Flags | None = None
    ) -> Iterator[tuple[Problem, slice, slice]]:
        """Each block that has a `wanted` gene, on `cover`, with its range of genes and of links."""
        for starts, genes, links in self._runs(wanted):
            terms = cover.terms if self.terms is None else self.terms[links]
            yield cover._replace(starts=starts, users=self.users[links], terms=terms), genes, links

    def links_into(self, genes: Flags) -> Integers:
        counts = np.zeros(len(self.worth), np.int32)
        for block, its, _ in self.sweep(self.blank(), genes):
            count_links(block, genes[its], counts)
        return counts

    def cover(self, members: Flags, listed: Vector | None = None, movable: bool = False) -> Problem:
        """What `members` give each user, by their `listed` links or by all.

        More genes can then be taken. If it is `movable`, the members' links can come and go instead.
        """
        places = None
        if self.cap != NO_CAP:
            places = self.links_into(members) if movable else np.minimum(self.inviters, self.cap)
        cover = self.blank(places) if self.ground is None else self.ground.widened(places)
        for block, genes, links in self.sweep(cover, members):
            take_all(block, members[genes], ALL if listed is None else listed[links])
        return cover

    def part(self, genes: Flags, cover: Problem) -> Problem:
        """The sub-problem of these genes alone, in memory."""
        return cover._replace(
            starts=offsets(self.degrees[genes]),
            users=self.gather(self.users, genes),
            terms=cover.terms if self.terms is None else self.gather(self.terms, genes),
        )

    def gather(self, values: Vector, genes: Flags) -> NDArray[Any]:
        """The entries of these genes' links."""
        if genes.all():
            return values[0 : self.links]
        found, done = np.empty(self.degrees.sum(where=genes, dtype=np.int64), values.dtype), 0
        for starts, its, links in self._runs(genes):
            done += _copy_links(starts, genes[its], values[links], found[done:], False)
        return found

    def scatter(self, values: Vector, genes: Flags, found: NDArray[Any]) -> None:
        """The reverse of `gather`."""
        for starts, its, links in self._runs(genes):
            block = values[links]
            found = found[_copy_links(starts, genes[its], block, found, True) :]
            values[links] = block

    def _runs(self, wanted: Flags | None = None) -> Iterator[tuple[Integers, slice, slice]]:
        for low, high in pairwise(self._cuts):
            if wanted is None or wanted[low:high].any():
                starts = self.starts[low : high + 1]
                links = slice(starts[0], starts[-1])
                yield starts - starts[0] if low else starts, slice(low, high), links


def cut_into_blocks(starts: Integers, room: int) -> list[int]:
    """The first row of each block, and the end. A row is never cut."""
    cuts, size = [0], room if starts[-1] <= room else min(room, BLOCK)
    while cuts[-1] < len(starts) - 1:
        end = int(np.searchsorted(starts, starts[cuts[-1]] + size, "right")) - 1
        cuts.append(max(end, cuts[-1] + 1))
    return cuts


@kernel
def _copy_links(
    starts: Integers, wanted: Flags, block: NDArray[Any], packed: NDArray[Any], back: bool
) -> int:
    done = 0
    for gene in range(len(wanted)):
        if wanted[gene]:
            for link in range(starts[gene], starts[gene + 1]):
                if back:
                    block[link] = packed[done]
                else:
                    packed[done] = block[link]
                done += 1
    return done
