"""The gene table: one row per active user, with its churned neighbours.

gene           bigint         the active user's key; ties break by it
active         string         its id
required       boolean        whether the rules put it in every individual
degree         int
strength       double         its fitness alone, f({a})
neighbours     array<bigint>  keys of churned users, ascending
probabilities  array<double>  per neighbour, or NULL
worths         array<double>  per neighbour, or NULL
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import BaseModel
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genes.lookup import look_up
from nodecover.objectives import REACH, Objective
from nodecover.spark.expressions import SO_FAR, fixed_point

ONE_PARTITION = 150_000  # up to this many links, a shuffle costs more than a second core gives
LINKS_PER_PARTITION = 1_500_000
BROADCAST_ROWS = 2_000_000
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


def partitions_for(links: int) -> int:
    """Even, so that two cores end together."""
    return 1 if links <= ONE_PARTITION else 2 * math.ceil(links / LINKS_PER_PARTITION / 2)


@dataclass(frozen=True)
class Graph:
    """A gene table under one objective.

    Sums of doubles depend on row order, so every sum in Spark is taken in fixed point: terms in
    steps of `term_step`, fitness in steps of `unit`. Both are powers of two, so counts stay exact.
    """

    genes: DataFrame
    facts: GraphFacts
    objective: Objective
    partitions: int
    blocks: int = 0  # how many tasks may each hold all the churned users
    copies: int = 1  # how many rows a joined frame may have per user: one for each task

    def with_genes(self, genes: DataFrame) -> "Graph":
        return replace(self, genes=genes)

    @property
    def top_term(self) -> float:
        return float(self.objective.terms(np.array([self.facts.top_probability or 1.0]))[0])

    @property
    def unit(self) -> float:
        """The finest step at which the sum over all links still fits 62 bits."""
        most = self.facts.links * (self.facts.top_worth or 1.0) * min(1.0, self.top_term)
        return _step(most, 61)

    @property
    def count_bits(self) -> int:
        return self.facts.most_inviters.bit_length()

    def term_step(self, spare_bits: int = 0) -> float:
        """The finest step at which one user's terms fit a bigint, less `spare_bits`."""
        return _step(self.top_term, 62 - self.count_bits - spare_bits)

    def in_units(self, fitness: str) -> str:
        return fixed_point(fitness, self.unit)

    def links(self, genes: DataFrame, *keep: str, probability: bool = False) -> DataFrame:
        """One row per link of `genes`: `keep`, churned, probability, term, worth.

        `reach` has no use for the probabilities, so there they are 1 unless asked for.
        """
        return self._exploded(genes, keep, self.link_arrays(probability))

    def link_arrays(self, probability: bool = False) -> dict[str, str]:
        """The arrays that must be read, each with the name of an element."""
        arrays = {"neighbours": "churned"}
        if self.facts.top_probability is not None and (probability or self.objective.code != REACH):
            arrays["probabilities"] = "probability"
        if self.facts.top_worth is not None:
            arrays["worths"] = "worth"
        return arrays

    def _exploded(self, genes: DataFrame, keep: Sequence[str], arrays: dict[str, str]) -> DataFrame:
        zipped = f"inline(arrays_zip({', '.join(arrays)}))" if len(arrays) > 1 else None
        rows = genes.selectExpr(
            *keep, f"{zipped or 'explode(neighbours)'} AS ({', '.join(arrays.values())})"
        )
        m = "probability" if "probabilities" in arrays else "1D"
        return rows.selectExpr(
            *keep,
            "churned",
            f"{m} AS probability",
            f"{self.objective.term.format(m=m)} AS term",
            f"{'worth' if 'worths' in arrays else '1D'} AS worth",
            *(name for name in arrays if name not in LINK_ARRAYS),
        )

    def links_of(self, rows: DataFrame) -> DataFrame:
        """The links of the genes in `rows`, each with the columns of its row."""
        return self.links(self.genes_of(rows), *rows.columns)

    def genes_of(self, rows: DataFrame) -> DataFrame:
        """The genes in `rows`, each with the columns of its row."""
        genes = self.genes.drop(*(name for name in rows.columns if name != "gene"))
        return self.gather(genes).join(self.per_gene(rows), "gene", "inner")

    def cover(self, members: DataFrame, *by: str) -> DataFrame:
        """Per churned user that `members` reach: `by`, churned, total, count."""
        return (
            self.links_of(members.select("gene", *by))
            .groupBy(*by, "churned")
            .agg(F.expr(self.sum_of_terms("")).alias("total"), F.count("*").alias("count"))
        )

    def links_with(self, genes: DataFrame, users: DataFrame, *keep: str) -> DataFrame:
        """`links`, each with the values of its user's row in `users`, or zeros. It sorts no link.

        If `users` has a `task`, then a link meets the row of its own task.
        """
        keys = [name for name in users.columns if name in ("task", "churned")]
        values = [name for name in users.columns if name not in keys]
        if self.facts.churned * self.copies <= BROADCAST_ROWS:
            return self.links(genes, *keep).join(F.broadcast(users), keys, "left").fillna(0, values)
        if self.blocks:
            arrays = self.link_arrays()
            found = look_up(genes.select(*keep, *arrays), users, self.blocks, self.copies)
            return self._exploded(found, keep, arrays | {name: name for name in values})
        hashed = self.shuffle(users, *keys).hint("shuffle_hash")
        links = self.shuffle(self.links(genes, *keep), *keys)
        return links.join(hashed, keys, "left").fillna(0, values)

    def sum_of_terms(self, window: str) -> str:
        if self.objective.code == REACH:
            return f"CAST(count(1) {window} AS DOUBLE)"
        step = self.term_step()
        return f"(coalesce(sum({fixed_point('term', step)}) {window}, 0L) * {step!r}D)"

    def gain_in_order(self, links: DataFrame, order: str, total: str, count: str) -> DataFrame:
        """Add `added`: each link's gain in units, once the links before it in `order` are in."""
        before = f"OVER (PARTITION BY churned ORDER BY {order} {SO_FAR})"
        totalled = self.shuffle(links, "churned").selectExpr(
            "*",
            f"{total} + {self.sum_of_terms(before)} - term AS total_before",
            f"{count} + count(1) {before} - 1 AS count_before",
        )
        gain = self.objective.gain("total_before", "count_before", "term")
        return totalled.selectExpr(*links.columns, f"{self.in_units('worth * ' + gain)} AS added")

    def gather(self, frame: DataFrame) -> DataFrame:
        """A small graph stays in one partition, where Spark plans no shuffle at all."""
        return frame.coalesce(1) if self.partitions == 1 else frame

    def shuffle(self, frame: DataFrame, *keys: str) -> DataFrame:
        """Partition link-sized rows by the graph's size, whatever the session's setting."""
        if self.partitions == 1:
            return frame.coalesce(1)
        return frame.repartition(self.partitions * self.copies, *keys)

    def per_gene(self, frame: DataFrame) -> DataFrame:
        """Mark the side of a join that has at most a row per gene.

        Where that is too much to broadcast, Spark decides by the size of the files: N chosen genes
        are often few enough when all genes are not.
        """
        small = self.facts.active * self.copies <= BROADCAST_ROWS
        return F.broadcast(frame) if small else frame


def _step(most: float, bits: int) -> float:
    return 2.0 ** max(-1000, math.ceil(math.log2(most or 1.0)) - bits)
