"""What the limits need to know of individuals: their genes and their cost, per segment."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genetic import bitset
from nodecover.genetic.bitset import WORD, lane
from nodecover.genetic.gene_table.rows import cost_steps, gather, per_gene, segment_number
from nodecover.genetic.gene_table.table import Graph
from nodecover.solver.limits import Counts, Limits


class Tally(NamedTuple):
    counts: Counts
    costs: NDArray[np.float64]  # in whole steps, so that their sums depend on no order

    def broken(self, limits: Limits) -> list[str]:
        return limits.broken(self.counts, self.costs.sum())


def traits(graph: Graph, limits: Limits) -> DataFrame:
    """`(gene, required, segment, cost)` of every gene, as the limits count them."""
    ruled = segment_number(limits).alias("segment"), cost_steps(limits).alias("cost")
    return gather(graph.genes.select("gene", "required", *ruled), graph)


def tally(words: DataFrame, size: int, graph: Graph, limits: Limits) -> list[Tally]:
    """From words with their genes' traits. T times a few numbers come to the driver."""
    words, found = words.where("held != 0"), np.zeros((2, size, len(limits.segments) + 1))
    parts = [bitset.lane_counts(words, size, "segment", graph.facts.active)]
    if limits.cost_step:
        terms = [f"cost * {lane(index)}" for index in range(min(size, WORD))]
        parts.append(bitset.lane_sums(words, terms, size, "segment"))
    for sums, part in zip(found, parts, strict=False):
        for segment, numbers in part.items():
            sums[:, segment] = numbers
    return [Tally(counts.astype(np.int64), costs) for counts, costs in zip(*found, strict=True)]


def tally_population(population: DataFrame, size: int, graph: Graph, limits: Limits) -> list[Tally]:
    genes = traits(graph, limits).join(per_gene(population, graph), "gene", "inner")
    return tally(bitset.unpack(genes, "segment", "cost"), size, graph, limits)


def stock(graph: Graph, limits: Limits) -> tuple[Tally, Tally]:
    """The required genes, and all."""
    if not limits.rules:
        required, every = (np.array([n]) for n in (graph.facts.required, graph.facts.active))
        return Tally(required, np.zeros(1)), Tally(every, np.zeros(1))
    sums = np.zeros((2, 2, len(limits.segments) + 1))
    exact = F.sum(F.col("cost").cast("decimal(30, 0)"))  # these can outgrow a double's digits
    rows = traits(graph, limits).groupBy("required", "segment").agg(F.count("*"), exact)
    for is_required, segment, count, cost in sorted(rows.collect()):
        sums[0 if is_required else 1 :, :, segment] += count, float(cost)
    first, second = (Tally(counts.astype(np.int64), costs) for counts, costs in sums)
    return first, second
