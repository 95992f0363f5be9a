"""Mutation of 64 children at a time. No shuffle."""

from collections.abc import Sequence

from pyspark.sql import DataFrame

from nodecover.genetic.bitset import bernoulli_mask, lookup
from nodecover.session.expressions import settled
from nodecover.session.randomness import Dice


def mutate(
    words: DataFrame, mutants: Sequence[int], rate: float, budget: int, genes: int, dice: Dice
) -> DataFrame:
    """Drop each member with probability M, and add each outsider with M N / (|A| - N).

    That keeps the size on average. `mutants` masks the children that mutate; `budget` and `genes`
    leave out the required genes, which never do.
    """
    drop_mask = bernoulli_mask("noise", rate)
    add_mask = bernoulli_mask("noise", rate * budget / (genes - budget) if genes > budget else 0.0)
    flips = f"IF(required, 0L, {lookup(mutants)}) & ((held & {drop_mask}) | (~held & {add_mask}))"
    return words.selectExpr("*", f"{dice.bits('gene', 'word')} AS noise").selectExpr(
        *words.drop("held").columns, settled(f"held ^ ({flips})") + " AS held"
    )
