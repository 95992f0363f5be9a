"""The whole graph as a task sees it, and the sweep by which every algorithm visits its links.

The arrays per gene and per user are in memory. The links come a block at a time, so a task never holds
more than `max_links` of them, or the links of one gene if those are more. A graph that fits is one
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
from nodecover.solver.disk_vector import Vector, vector
from nodecover.solver.problem import ALL_LINKS, NO_CAP, Problem, count_links, offsets, take_all

BLOCK = 1 << 20  # links read from the disk at once: few enough to stay in the processor's cache


@dataclass(frozen=True)
class Blocks:
    objective: Objective
    starts: Integers
    users: Vector
    terms: Vector | None  # None if the objective is binary
    worth: Floats
    max_links: int
    cap: int = NO_CAP  # how many of a user's links count
    list_size: int = NO_CAP  # how many of a gene's links count
    deadline: Deadline = field(default_factory=Deadline)
    effort: float = 1.0  # multiplies the work on the lists, and if under 1 that on the bound
    external_cover: Problem | None = None  # how the genes of other regions cover these users

    @classmethod
    def of(
        cls,
        objective: Objective,
        starts: Integers,
        users: Integers,
        probabilities: Floats | None,
        worth: Floats,
        cap: int = NO_CAP,
        list_size: int = NO_CAP,
    ) -> "Blocks":
        """Return a graph in memory, in which gene g has the links `starts[g]:starts[g + 1]`."""
        objective = objective.under_cap(cap)
        terms = None
        if not objective.is_binary:
            terms = terms_of(objective, users if probabilities is None else probabilities)
        cap = NO_CAP if objective.is_binary else cap
        return cls(objective, starts, users, terms, worth, len(users), cap, list_size)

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
    def has_list_limit(self) -> bool:
        """Return whether some gene has more links than its list can hold."""
        return bool(self.list_size < self.degrees.max(initial=0))

    @property
    def only_best_counts(self) -> bool:
        """Return whether a user's value depends only on its best link."""
        return self.objective.is_binary or self.cap == 1

    @cached_property
    def inviters(self) -> Integers:
        """Return each user's number of links."""
        return self.links_into(self.all_genes())

    @cached_property
    def _block_starts(self) -> list[int]:
        return cut_into_blocks(self.starts, self.max_links)

    def all_genes(self) -> Flags:
        return np.ones(self.genes, np.bool_)

    def per_link(self, dtype: DTypeLike) -> Vector:
        """Return a vector of zeros with an entry per link, on disk if the graph does not fit in memory."""
        return vector(self.links, dtype, self.max_links)

    def copy_of(self, values: Vector) -> Vector:
        copy = self.per_link(values.dtype)
        for _, _, links in self._block_ranges():
            copy[links] = values[links]
        return copy

    def empty_cover(self, places: Integers | None = None) -> Problem:
        """Return a cover with no gene taken. Under a cap, each user has `places` for terms."""
        users = len(self.worth)
        empty = np.zeros(0)
        first = np.zeros(1, np.int64) if places is None else offsets(places)
        return Problem(
            formula=formula_of(self.objective),
            is_binary=self.objective.is_binary,
            is_smooth=self.objective.is_smooth,
            cap=NO_CAP if places is None else self.cap,
            starts=np.zeros(1, np.int64),
            users=np.zeros(0, np.int32),
            terms=empty,
            worth=self.worth,
            total=empty if self.objective.is_binary else np.zeros(users),
            cover_count=np.zeros(users, np.int32),
            first=first,
            top_terms=np.zeros(first[-1]),
        )

    def sweep(
        self, cover: Problem, wanted: Flags | None = None
    ) -> Iterator[tuple[Problem, slice, slice]]:
        """Yield each block that has a `wanted` gene, as a problem on `cover`, with its genes and links."""
        for starts, genes, links in self._block_ranges(wanted):
            terms = cover.terms if self.terms is None else self.terms[links]
            yield cover._replace(starts=starts, users=self.users[links], terms=terms), genes, links

    def links_into(self, genes: Flags) -> Integers:
        """Return each user's number of links to these genes."""
        counts = np.zeros(len(self.worth), np.int32)
        for block, block_genes, _ in self.sweep(self.empty_cover(), genes):
            count_links(block, genes[block_genes], counts)
        return counts

    def cover(self, members: Flags, listed: Vector | None = None, movable: bool = False) -> Problem:
        """Return what `members` give each user, by their `listed` links or else by all.

        More genes can then be taken. If the cover is `movable`, the members' links can come and go
        instead.
        """
        places = None
        if self.cap != NO_CAP:
            places = self.links_into(members) if movable else np.minimum(self.inviters, self.cap)
        cover = (
            self.empty_cover(places)
            if self.external_cover is None
            else self.external_cover.with_more_places(places)
        )
        for block, genes, links in self.sweep(cover, members):
            take_all(block, members[genes], ALL_LINKS if listed is None else listed[links])
        return cover

    def part(self, genes: Flags, cover: Problem) -> Problem:
        """Return the sub-problem of these genes alone, in memory."""
        return cover._replace(
            starts=offsets(self.degrees[genes]),
            users=self.gather(self.users, genes),
            terms=cover.terms if self.terms is None else self.gather(self.terms, genes),
        )

    def gather(self, values: Vector, genes: Flags) -> NDArray[Any]:
        """Return the entries of these genes' links."""
        if genes.all():
            return values[0 : self.links]
        packed = np.empty(self.degrees.sum(where=genes, dtype=np.int64), values.dtype)
        done = 0
        for starts, block_genes, links in self._block_ranges(genes):
            done += _copy_links(starts, genes[block_genes], values[links], packed[done:], False)
        return packed

    def scatter(self, values: Vector, genes: Flags, packed: NDArray[Any]) -> None:
        """Write back the entries that `gather` returned."""
        for starts, block_genes, links in self._block_ranges(genes):
            block = values[links]
            packed = packed[_copy_links(starts, genes[block_genes], block, packed, True) :]
            values[links] = block

    def _block_ranges(self, wanted: Flags | None = None) -> Iterator[tuple[Integers, slice, slice]]:
        for low, high in pairwise(self._block_starts):
            if wanted is None or wanted[low:high].any():
                starts = self.starts[low : high + 1]
                links = slice(starts[0], starts[-1])
                yield starts - starts[0] if low else starts, slice(low, high), links


def cut_into_blocks(starts: Integers, max_links: int) -> list[int]:
    """Return the first row of each block, followed by the number of rows. A row is never split."""
    block_starts = [0]
    size = max_links if starts[-1] <= max_links else min(max_links, BLOCK)
    while block_starts[-1] < len(starts) - 1:
        end = int(np.searchsorted(starts, starts[block_starts[-1]] + size, "right")) - 1
        block_starts.append(max(end, block_starts[-1] + 1))
    return block_starts


@kernel
def _copy_links(
    starts: Integers, wanted: Flags, block: NDArray[Any], packed: NDArray[Any], unpack: bool
) -> int:
    done = 0
    for gene in range(len(wanted)):
        if wanted[gene]:
            for link in range(starts[gene], starts[gene + 1]):
                if unpack:
                    block[link] = packed[done]
                else:
                    packed[done] = block[link]
                done += 1
    return done
