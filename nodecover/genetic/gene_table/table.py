"""The gene table: one row per active user, with its churned neighbours.

gene           bigint         the active user's key; ties break by it
active         string         its id
required       boolean        whether the rules put it in every individual
degree         int
strength       double         its fitness alone, f({a})
neighbours     array<bigint>  keys of churned users, ascending
probabilities  array<double>  per neighbour, or NULL
worths         array<double>  per neighbour, or NULL
cost           double         with `--spend`, else NULL
segment        string         with `--quota`, else NULL
compared       boolean        true if `--compare` names it, else NULL
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pydantic import BaseModel

from nodecover.objectives import Objective

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

MOST_LINKS_PER_USER = 4_000_000  # leaves Eq. 4's packed sums 18 bits for a probability
LINK_ARRAYS = ("neighbours", "probabilities", "worths")


class GraphFacts(BaseModel):
    """What the driver knows of a graph."""

    active: int
    churned: int
    links: int
    required: int
    most_inviters: int  # the most links that one churned user has
    top_probability: float | None  # None if the links have no probabilities
    top_worth: float | None  # None if the users have no worth
    fingerprint: str


@dataclass(frozen=True)
class Graph:
    """A gene table under one objective.

    Sums of doubles depend on row order, so every sum in Spark is taken in fixed point, in steps
    that are powers of two, so that counts stay exact.
    """

    genes: DataFrame
    facts: GraphFacts
    objective: Objective
    partitions: int
    max_invites: int | None = None

    @property
    def cap(self) -> int | None:
        """Return how many of a churned user's links count, or None if a cap changes nothing."""
        return None if self.objective.is_binary else self.max_invites

    @property
    def top_term(self) -> float:
        """Return the largest term that any link contributes."""
        return self.objective.term.of(self.facts.top_probability or 1.0)

    @property
    def unit(self) -> float:
        """Return the finest step at which the fitness of all links still fits 62 bits."""
        most = self.facts.links * (self.facts.top_worth or 1.0) * min(1.0, self.top_term)
        return finest_step(most, 61)


def finest_step(most: float, bits: int) -> float:
    """Return the smallest power of two in whose steps `most` still fits `bits` bits."""
    return 2.0 ** max(-1000, math.ceil(math.log2(most or 1.0)) - bits)
