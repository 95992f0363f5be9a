"""Each individual's number of genes and their cost, per segment: what the limits are checked on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genetic import bitset
from nodecover.genetic.bitset import WORD, bit_at
from nodecover.genetic.gene_table.rows import (
    broadcast_if_small,
    coalesce_if_small,
    cost_steps,
    segment_number,
)
from nodecover.genetic.gene_table.table import Graph
from nodecover.solver.limits import Counts, Limits


class SegmentTotals(NamedTuple):
    """The totals of a set of genes. Each array has an entry per quota segment, and one for the rest."""

    counts: Counts
    costs: NDArray[np.float64]  # in whole steps, so that their sums depend on no order

    def broken(self, limits: Limits) -> list[str]:
        """Return the names of the limits that these genes break."""
        return limits.broken(self.counts, self.costs.sum())


def traits(graph: Graph, limits: Limits) -> DataFrame:
    """Return `(gene, required, segment, cost)` of every gene, as the limits count them."""
    columns = segment_number(limits).alias("segment"), cost_steps(limits).alias("cost")
    return coalesce_if_small(graph.genes.select("gene", "required", *columns), graph)


def totals_of_words(
    words: DataFrame, size: int, graph: Graph, limits: Limits
) -> list[SegmentTotals]:
    """Return each individual's totals, from words that have their genes' `traits`."""
    words = words.where("held != 0")
    counts = np.zeros((size, len(limits.segments) + 1), np.int64)
    costs = np.zeros(counts.shape)
    counts_by_segment = bitset.count_per_individual(words, size, "segment", graph.facts.active)
    for segment, values in counts_by_segment.items():
        counts[:, segment] = values
    if limits.cost_step:
        terms = [f"cost * {bit_at(index)}" for index in range(min(size, WORD))]
        for segment, values in bitset.sum_per_individual(words, terms, size, "segment").items():
            costs[:, segment] = values
    return [SegmentTotals(counts[individual], costs[individual]) for individual in range(size)]


def population_totals(
    population: DataFrame, size: int, graph: Graph, limits: Limits
) -> list[SegmentTotals]:
    genes = traits(graph, limits).join(broadcast_if_small(population, graph), "gene", "inner")
    return totals_of_words(bitset.unpack(genes, "segment", "cost"), size, graph, limits)


def required_and_all_totals(graph: Graph, limits: Limits) -> tuple[SegmentTotals, SegmentTotals]:
    """Return the totals of the required genes, and those of all genes."""
    segments = len(limits.segments) + 1 if limits.rules else 1
    required = SegmentTotals(np.zeros(segments, np.int64), np.zeros(segments))
    all_genes = SegmentTotals(np.zeros(segments, np.int64), np.zeros(segments))
    if not limits.rules:
        required.counts[0] = graph.facts.required
        all_genes.counts[0] = graph.facts.active
        return required, all_genes
    exact_cost = F.sum(F.col("cost").cast("decimal(30, 0)"))  # It can outgrow a double's digits.
    rows = traits(graph, limits).groupBy("required", "segment").agg(F.count("*"), exact_cost)
    for is_required, segment, count, cost in sorted(rows.collect()):
        all_genes.counts[segment] += count
        all_genes.costs[segment] += float(cost)
        if is_required:
            required.counts[segment] = count
            required.costs[segment] = float(cost)
    return required, all_genes
