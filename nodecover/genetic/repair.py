"""Bring every child to exactly N genes, by dropping or adding genes at random.

One pass counts the sizes. A child is then off by about the square root of N, so a random mask
nominates a few times that many genes, and only those are ranked. The mask is wide enough that too
few nominees are less likely than 1 in 10^15; `verify` checks the sizes all the same.
"""

import math

from pyspark.sql import DataFrame

from nodecover.genes.table import Graph
from nodecover.genetic import bitset
from nodecover.genetic.bitset import WORD, chance_mask, lane, lookup, masks
from nodecover.spark.expressions import settled
from nodecover.spark.randomness import Dice


def repair(words: DataFrame, graph: Graph, size: int, budget: int, dice: Dice) -> DataFrame:
    """From the children's words, for every gene, to their population."""
    held = bitset.sizes(words.where("held != 0"), size)
    excess = [count - budget for count in held]
    over = {i: (e, held[i] - graph.facts.required) for i, e in enumerate(excess) if e > 0}
    under = {i: (-e, graph.facts.active - held[i]) for i, e in enumerate(excess) if e < 0}
    nominees = f"(held & {_nominate(over, size)}) | (~held & {_nominate(under, size)})"
    order = dice.of("order").bits("gene", "individual")
    flips = (
        words.where("NOT required")
        .selectExpr("*", f"{dice.of('nominees').bits('gene', 'word')} AS noise")
        .selectExpr("gene", "word", f"{settled(nominees)} AS held")
        .where("held != 0")
        .selectExpr("*", f"explode(sequence(0, {min(size, WORD) - 1})) AS lane")
        .where(f"{lane('lane')} = 1")
        .selectExpr("gene", f"word * {WORD} + lane AS individual")
        .selectExpr("*", f"row_number() OVER (PARTITION BY individual ORDER BY {order}, gene) AS n")
        .where(f"n <= {lookup([abs(e) for e in excess], 'individual')}")
    )
    flipped = words.select("gene", "word", "held").unionByName(bitset.as_words(flips))
    return bitset.pack(graph.gather(flipped), size)


def _nominate(needs: dict[int, tuple[int, int]], size: int) -> str:
    """SQL for a mask that gives each child at least `need` of its `choices`."""
    rate = max(((n + 9 * math.sqrt(n) + 45) / choices for n, choices in needs.values()), default=1)
    # A power of two takes the fewest hashes, and few distinct masks mean few compilations.
    coins = chance_mask("noise", 2.0 ** math.ceil(math.log2(rate)))
    return f"{lookup(masks(needs, size))} & {coins}"
