"""Uniform crossover of 64 children at a time. No shuffle."""

from collections.abc import Sequence

from pyspark.sql import DataFrame

from nodecover.genetic.bitset import WORD, lookup, masks, random_mask, words_for
from nodecover.genetic.selection import Mating
from nodecover.spark.expressions import settled
from nodecover.spark.randomness import Dice

SHARE_DIGITS = 10


def cross(genes: DataFrame, matings: Sequence[Mating], parents: int, dice: Dice) -> DataFrame:
    """From genes with the `bits` of `parents` individuals to the children's words."""
    size = len(matings)
    firsts = [mating.first for mating in matings]
    seconds = [mating.first if mating.second is None else mating.second for mating in matings]
    shares = [min(round(m.share * 2**SHARE_DIGITS), 2**SHARE_DIGITS - 1) for m in matings]
    digits = {
        f"digit{place}": masks((i for i in range(size) if shares[i] >> place & 1), size)
        for place in reversed(range(SHARE_DIGITS))
    }
    one, other = (f"IF(bits IS NULL, 0L, {_gather(side, parents)})" for side in (firsts, seconds))
    child = f"one ^ ((one ^ other) & {random_mask('noise', list(digits))})"
    return (
        genes.selectExpr("*", f"explode(sequence(0, {words_for(size) - 1})) AS word")
        .selectExpr("*", f"{settled(one)} AS one")
        .selectExpr("*", f"{settled(other)} AS other")
        .selectExpr(
            "*",
            f"{dice.bits('gene', 'word')} AS noise",
            *(f"{lookup(words)} AS {name}" for name, words in digits.items()),
        )
        .selectExpr(*genes.drop("bits").columns, "word", f"{settled(child)} AS held")
    )


def _gather(parent_of: Sequence[int], parents: int) -> str:
    """SQL for the word in which each child has its parent's bit.

    The parents' bits are read four at a time, and a table gives, for each of the 16 patterns, the
    children of the parents that are set.

        parent_of = [1, 1, 0]:   table[0b01] = 0b100,   table[0b10] = 0b011,   table[0b11] = 0b111
    """
    size, reads = len(parent_of), []
    for start in range(0, parents, 4):
        offspring = [(i, p - start) for i, p in enumerate(parent_of) if 0 <= p - start < 4]
        patterns = [masks((i for i, bit in offspring if n >> bit & 1), size) for n in range(16)]
        table = [patterns[n][word] for word in range(words_for(size)) for n in range(16)]
        nibble = f"CAST(shiftright(bits[{start // WORD}], {start % WORD}) & 15 AS INT)"
        reads.append(lookup(table, f"shiftleft(word, 4) | {nibble}"))
    while len(reads) > 1:  # a balanced tree: Spark recurses over a long chain
        reads = [f"({' | '.join(reads[at : at + 2])})" for at in range(0, len(reads), 2)]
    return reads[0]
