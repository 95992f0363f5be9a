"""Make every child keep the limits, by dropping or adding genes at random.

One pass counts each child's genes per segment, and the driver picks the nearest counts that keep
the limits. A child is off by about the square root of N, so a random mask nominates a few times
that many genes, and only those are ranked. The mask is wide enough that too few nominees are less
likely than 1 in 10^15; `verify` checks all the same.

Of the nominees, the dearest go and the cheapest come. What that saves is only estimated, so under a
spend another pass counts again, and a child that is still too dear gives way to the fallback.
"""

import math
from itertools import chain

import numpy as np
from pyspark.sql import DataFrame

from nodecover.genetic import bitset
from nodecover.genetic.bitset import WORD, chance_mask, lookup, masks
from nodecover.genetic.gene_table.table import Graph
from nodecover.genetic.tally import Tally, stock, tally, tally_population
from nodecover.session.expressions import settled
from nodecover.session.randomness import Dice
from nodecover.solver.limits import Counts, Limits


def repair(
    words: DataFrame, graph: Graph, size: int, limits: Limits, fallback: DataFrame, dice: Dice
) -> DataFrame:
    """From the children's words, for every gene and with its traits, to their population.

    `fallback` has the genes of a choice that keeps the limits.
    """
    required, every = stock(graph, limits)
    children = tally(words, size, graph, limits)
    held = np.array([child.counts for child in children])
    excess = held - np.array([_target(child, required, every, limits) for child in children])
    choices = np.where(excess > 0, held - required.counts, every.counts - held)
    population = bitset.pack(_with_flips(words, excess, choices, dice), size)
    if limits.cost_step is None:
        return population
    repaired = tally_population(population, size, graph, limits)
    broken = [child for child in range(size) if repaired[child].broken(limits)]
    return bitset.replaced(population, broken, fallback, size)


def _target(child: Tally, required: Tally, every: Tally, limits: Limits) -> Counts:
    """The counts nearest to the child's at which it should keep the limits."""

    def mean_cost(more: Tally, fewer: Tally) -> np.ndarray:
        return np.asarray((more.costs - fewer.costs) / np.maximum(1, more.counts - fewer.counts))

    size, target = int(np.clip(child.counts.sum(), limits.fewest, limits.most)), child.counts
    if child.costs.sum() > 2**52:  # no longer exact, and far beyond repair
        return target
    for _ in range(20):
        around = range(size, limits.fewest - 1, -1), range(size, limits.most + 1)
        size = next(chain(*(limits.sizes(part, required.counts, every.counts) for part in around)))
        low, high = limits.ranges(size, required.counts, every.counts)
        target = np.clip(child.counts, low, high)
        if short := size - int(target.sum()):
            room = np.cumsum(high - target if short > 0 else target - low)
            target += np.sign(short) * np.diff(abs(short) * room // room[-1], prepend=0)
        change = target - child.counts
        each = np.where(change > 0, mean_cost(every, child), mean_cost(child, required))
        cost = child.costs.sum() + (change * each).sum()
        if (over := -limits.slack(target, cost).min()) <= 0:
            break
        size = max(limits.fewest, size - math.ceil(over / cost * size))
    return target


def _with_flips(words: DataFrame, excess: Counts, choices: Counts, dice: Dice) -> DataFrame:
    """The words, and one more for each of `excess` members or `-excess` outsiders that flip.

    A word itself travels as lane -1. A union would make Spark breed the children once more.
    """
    size, segments = excess.shape
    nominees = " ".join(
        f"WHEN {at} THEN (held & {_nominate(excess[:, at], choices[:, at])})"
        f" | (~held & {_nominate(-excess[:, at], choices[:, at])})"
        for at in range(segments)
    )
    nominated = settled(f"IF(required, 0L, CASE segment {nominees} END)")
    lanes = f"explode(sequence(-1, IF(nominated = 0, -1, {min(size, WORD) - 1})))"
    its_excess = lookup(excess.ravel().tolist(), f"individual * {segments} + segment")
    order = f"-sign(excess) * cost, {dice.of('order').bits('gene', 'individual')}, gene"
    return (
        words.selectExpr("*", f"{dice.of('nominees').bits('gene', 'word')} AS noise")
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
        .selectExpr("*", f"IF(individual < 0, NULL, {its_excess}) AS excess")
        .selectExpr(
            "*", f"row_number() OVER (PARTITION BY individual, segment ORDER BY {order}) AS n"
        )
        .where("individual < 0 OR n <= abs(excess)")
    )


def _nominate(needs: Counts, choices: Counts) -> str:
    """SQL for a mask that gives each child with a positive need at least that many of its choices."""
    needy = np.flatnonzero(needs > 0).tolist()
    rate = max(((needs[i] + 9 * math.sqrt(needs[i]) + 45) / choices[i] for i in needy), default=1)
    # A power of two takes the fewest hashes, and few distinct masks mean few compilations.
    coins = chance_mask("noise", 2.0 ** math.ceil(math.log2(rate)))
    return f"{lookup(masks(needy, len(needs)))} & {coins}"
