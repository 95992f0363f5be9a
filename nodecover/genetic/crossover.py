"""Uniform crossover of 64 children at a time. It needs no shuffle."""

from collections.abc import Sequence
from operator import or_

from pyspark.sql import DataFrame

from nodecover.genetic.bitset import WORD, lookup, masks, random_mask, words_for
from nodecover.genetic.selection import Mating
from nodecover.session.expressions import codegen_barrier
from nodecover.session.randomness import SeededHash

SHARE_DIGITS = 10  # A mating's share is rounded to this many binary digits.


def cross(
    genes: DataFrame, matings: Sequence[Mating], parents: int, seeded_hash: SeededHash
) -> DataFrame:
    """Return the children's words. `genes` has the `bits` of `parents` individuals."""
    size = len(matings)
    firsts = [mating.first for mating in matings]
    seconds = [mating.first if mating.second is None else mating.second for mating in matings]
    shares = [min(round(m.share * 2**SHARE_DIGITS), 2**SHARE_DIGITS - 1) for m in matings]
    digits = {
        f"digit{place}": masks((i for i in range(size) if shares[i] >> place & 1), size)
        for place in reversed(range(SHARE_DIGITS))
    }
    one, other = (
        f"IF(bits IS NULL, 0L, {_parent_bits(side, parents)})" for side in (firsts, seconds)
    )
    child = f"one ^ ((one ^ other) & {random_mask('noise', list(digits))})"
    return (
        genes.selectExpr("*", f"explode(sequence(0, {words_for(size) - 1})) AS word")
        .selectExpr("*", f"{codegen_barrier(one)} AS one")
        .selectExpr("*", f"{codegen_barrier(other)} AS other")
        .selectExpr(
            "*",
            f"{seeded_hash.bits('gene', 'word')} AS noise",
            *(f"{lookup(words)} AS {name}" for name, words in digits.items()),
        )
        .selectExpr(*genes.drop("bits").columns, "word", f"{codegen_barrier(child)} AS held")
    )


def _parent_bits(parent_of: Sequence[int], parents: int) -> str:
    """Return SQL for the word in which each child has its parent's bit.

    The parents' bits are read a byte at a time, and a table gives, for each of its patterns, the
    children of the parents that are set.

        parent_of = [1, 1, 0]:   table[0b01] = 0b100,   table[0b10] = 0b011,   table[0b11] = 0b111
    """
    size = len(parent_of)
    reads = []
    width = 8 if words_for(size) == 1 else 4  # with many words, the tables would grow too long
    for start in range(0, parents, width):
        patterns = [[0] * words_for(size)]
        for parent in range(start, min(parents, start + width)):
            children = masks((child for child in range(size) if parent_of[child] == parent), size)
            patterns += [[*map(or_, words, children)] for words in patterns]
        table = [word for pattern in patterns for word in pattern]
        read = f"shiftright(bits[{start // WORD}], {start % WORD}) & {len(patterns) - 1}"
        place = f"int({read})" if width == 8 else f"int({read}) * {words_for(size)} + word"
        reads.append(lookup(table, place))
    while len(reads) > 1:  # a balanced tree: Spark recurses over a long chain
        reads = [f"({' | '.join(reads[at : at + 2])})" for at in range(0, len(reads), 2)]
    return reads[0]
