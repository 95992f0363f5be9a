"""Make every child keep the limits, by dropping or adding genes at random.

One pass counts each child's genes per segment, and the driver picks the nearest counts that keep
the limits. A child is off by about the square root of N, so a random mask nominates a few times
that many genes, and only those are ranked. The mask is wide enough that too few nominees are less
likely than 1 in 10^15; `verify` checks all the same.

Of the nominees, the costliest are dropped and the cheapest are added. What that saves is only
estimated, so under a spend another pass counts again, and a child that still costs too much is
replaced by the fallback.
"""

import math
from itertools import chain

import numpy as np
from pyspark.sql import DataFrame

from nodecover.genetic import bitset
from nodecover.genetic.bitset import WORD, bernoulli_mask, lookup, masks
from nodecover.genetic.gene_table.table import Graph
from nodecover.genetic.totals import (
    SegmentTotals,
    population_totals,
    required_and_all_totals,
    totals_of_words,
)
from nodecover.session.expressions import codegen_barrier
from nodecover.session.randomness import SeededHash
from nodecover.solver.limits import Counts, Limits


def repair(
    words: DataFrame,
    graph: Graph,
    size: int,
    limits: Limits,
    fallback: DataFrame,
    seeded_hash: SeededHash,
) -> DataFrame:
    """Return the repaired children as a population.

    `words` has the children's words for every gene, with the gene's `traits`.
    `fallback` has the genes of a choice that keeps the limits.
    """
    required, all_genes = required_and_all_totals(graph, limits)
    children = totals_of_words(words, size, graph, limits)
    held = np.array([child.counts for child in children])
    targets = np.array([_target_counts(child, required, all_genes, limits) for child in children])
    excess = held - targets
    candidates = np.where(excess > 0, held - required.counts, all_genes.counts - held)
    population = bitset.pack(_with_flips(words, excess, candidates, seeded_hash), size)
    if limits.cost_step is None:
        return population
    repaired = population_totals(population, size, graph, limits)
    broken = [child for child in range(size) if repaired[child].broken(limits)]
    return bitset.replace_individuals(population, broken, fallback, size)


def _target_counts(
    child: SegmentTotals, required: SegmentTotals, all_genes: SegmentTotals, limits: Limits
) -> Counts:
    """Return the counts per segment nearest to the child's at which it should keep the limits."""

    def mean_cost(more: SegmentTotals, fewer: SegmentTotals) -> np.ndarray:
        return np.asarray((more.costs - fewer.costs) / np.maximum(1, more.counts - fewer.counts))

    size = int(np.clip(child.counts.sum(), limits.fewest, limits.most))
    target = child.counts
    if child.costs.sum() > 2**52:  # no longer exact, and far beyond repair
        return target
    for _ in range(20):
        # Take the nearest size that the quotas allow, and prefer a smaller one.
        around = range(size, limits.fewest - 1, -1), range(size, limits.most + 1)
        size = next(
            chain(*(limits.sizes(part, required.counts, all_genes.counts) for part in around))
        )
        low, high = limits.ranges(size, required.counts, all_genes.counts)
        target = np.clip(child.counts, low, high)
        if short := size - int(target.sum()):
            # Spread the difference over the segments, in proportion to their room.
            room = np.cumsum(high - target if short > 0 else target - low)
            target += np.sign(short) * np.diff(abs(short) * room // room[-1], prepend=0)
        change = target - child.counts
        cost_per_gene = np.where(
            change > 0, mean_cost(all_genes, child), mean_cost(child, required)
        )
        cost = child.costs.sum() + (change * cost_per_gene).sum()
        overspend = -limits.slack(target, cost).min()
        if overspend <= 0:
            break
        size = max(limits.fewest, size - math.ceil(overspend / cost * size))
    return target


def _with_flips(
    words: DataFrame, excess: Counts, candidates: Counts, seeded_hash: SeededHash
) -> DataFrame:
    """Return the words, and a further row for each bit that `bitset.pack` is to flip.

    In each segment a child drops `excess` members, or adds `-excess` outsiders. The original word
    passes through as lane -1, because a union would make Spark breed the children twice. It gets a
    negative `individual` that varies with the gene, to spread those rows over the partitions.
    """
    size, segments = excess.shape
    nominees = " ".join(
        f"WHEN {at} THEN (held & {_nominate(excess[:, at], candidates[:, at])})"
        f" | (~held & {_nominate(-excess[:, at], candidates[:, at])})"
        for at in range(segments)
    )
    nominated = codegen_barrier(f"IF(required, 0L, CASE segment {nominees} END)")
    lanes = f"explode(sequence(-1, IF(nominated = 0, -1, {min(size, WORD) - 1})))"
    child_excess = lookup(excess.ravel().tolist(), f"individual * {segments} + segment")
    order = f"-sign(excess) * cost, {seeded_hash.of('order').bits('gene', 'individual')}, gene"
    return (
        words.selectExpr("*", f"{seeded_hash.of('nominees').bits('gene', 'word')} AS noise")
        .selectExpr("*", f"{nominated} AS nominated")
        .selectExpr("*", f"{lanes} AS lane")
        .selectExpr(
            "gene",
            "word",
            "segment",
            "cost",
            "IF(lane < 0, held, nominated & shiftleft(1L, lane)) AS held",
            f"IF(lane < 0, ~int(gene & 1023), word * {WORD} + lane) AS individual",
        )
        .where("held != 0")
        .selectExpr("*", f"IF(individual < 0, NULL, {child_excess}) AS excess")
        .selectExpr(
            "*", f"row_number() OVER (PARTITION BY individual, segment ORDER BY {order}) AS n"
        )
        .where("individual < 0 OR n <= abs(excess)")
    )


def _nominate(needs: Counts, candidates: Counts) -> str:
    """Return SQL for a random mask that nominates at least `needs[i]` of child i's candidates."""
    needy = np.flatnonzero(needs > 0).tolist()
    rate = max(
        ((needs[i] + 9 * math.sqrt(needs[i]) + 45) / candidates[i] for i in needy), default=1
    )
    # A power of two takes the fewest hashes, and few distinct masks mean few compilations.
    coins = bernoulli_mask("noise", 2.0 ** math.ceil(math.log2(rate)))
    return f"{lookup(masks(needy, len(needs)))} & {coins}"
