"""Mutation of 64 children at a time. No shuffle."""

from collections.abc import Sequence

from pyspark.sql import DataFrame

from nodecover.genetic.bitset import bernoulli_mask, lookup
from nodecover.session.expressions import codegen_barrier
from nodecover.session.randomness import SeededHash


def mutate(
    words: DataFrame,
    mutants: Sequence[int],
    rate: float,
    budget: int,
    genes: int,
    seeded_hash: SeededHash,
) -> DataFrame:
    """Drop each member with probability M, and add each outsider with M N / (|A| - N).

    That keeps the size on average. `mutants` masks the children that mutate; `budget` and `genes`
    leave out the required genes, which never do.
    """
    drop_mask = bernoulli_mask("noise", rate)
    add_mask = bernoulli_mask("noise", rate * budget / (genes - budget) if genes > budget else 0.0)
    flips = f"IF(required, 0L, {lookup(mutants)}) & ((held & {drop_mask}) | (~held & {add_mask}))"
    return words.selectExpr("*", f"{seeded_hash.bits('gene', 'word')} AS noise").selectExpr(
        *words.drop("held").columns, codegen_barrier(f"held ^ ({flips})") + " AS held"
    )
