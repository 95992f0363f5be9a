"""A population as packed bits: individual i holds a gene if bit i % 64 of `bits[i / 64]` is set.

A population is `(gene, bits)` for the genes that anybody holds. The operators work on *words*,
`(gene, word, held)`: one row per 64 individuals, with their bits in `held`. So the operators' SQL does
not grow with the population's size T. As in SIMD code, a *lane* is one bit position of a word.
"""

from collections.abc import Callable, Iterable, Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

WORD = 64


def words_for(size: int) -> int:
    """Return how many words a population of `size` individuals needs."""
    return -(-size // WORD)


def masks(individuals: Iterable[int], size: int) -> list[int]:
    """Return the words in which just these individuals' bits are set."""
    packed = sum(1 << individual for individual in set(individuals))
    return [(packed >> (WORD * word)) % 2**WORD for word in range(words_for(size))]


def lookup(values: Sequence[int], index: str = "word") -> str:
    """Return SQL for `values[index]` as signed 64-bit numbers.

    Spark folds the list into one constant and passes it to generated code by reference, so that
    code is compiled once, whatever the values.
    """
    signed = ",".join(str((value + 2**63) % 2**64 - 2**63) for value in values)
    return f"CAST(split('{signed}', ',') AS ARRAY<BIGINT>)[{index}]"


def _has_bit(individual: int | str) -> str:
    """Return SQL for whether `bits` has this individual's bit. A shift of a bigint counts modulo 64."""
    return f"((shiftright(bits[CAST(shiftright({individual}, 6) AS INT)], {individual}) & 1) = 1)"


def bit_at(index: int | str) -> str:
    """Return SQL for one bit of `held`, as 0 or 1."""
    return f"(shiftright(held, {index}) & 1)"


def members(population: DataFrame, individual: int) -> DataFrame:
    """Return the genes of one individual."""
    return population.where(_has_bit(individual)).select("gene")


def as_words(memberships: DataFrame) -> DataFrame:
    """Turn `(gene, individual)` rows into words with one bit each."""
    return memberships.selectExpr(
        "gene",
        "CAST(shiftright(individual, 6) AS INT) AS word",
        "shiftleft(1L, CAST(individual AS INT)) AS held",
    )


def unpack(population: DataFrame, *keep: str) -> DataFrame:
    """Turn a population into its nonzero words, with the further columns `keep`."""
    return population.selectExpr("gene", *keep, "posexplode(bits) AS (word, held)").where(
        "held != 0"
    )


def pack(words: DataFrame, size: int) -> DataFrame:
    """Turn words into a population, in one shuffle.

    The words are combined by XOR, so a caller can flip a bit by adding a row for it.
    """
    bits = ", ".join(f"bit_xor(IF(word = {word}, held, 0L))" for word in range(words_for(size)))
    return (
        words.where("held != 0")
        .groupBy("gene")
        .agg(F.expr(f"array({bits})").alias("bits"))
        .where("array_max(bits) != 0 OR array_min(bits) != 0")
    )


def single_individual(genes: DataFrame) -> DataFrame:
    """Return a population of one individual, which holds `genes`."""
    return genes.selectExpr("gene", "array(1L) AS bits")


def replace_individuals(
    population: DataFrame, individuals: Sequence[int], genes: DataFrame, size: int
) -> DataFrame:
    """Return the population in which each of `individuals` holds just `genes`."""
    if not individuals:
        return population
    mask = lookup(masks(individuals, size))
    others = unpack(population).selectExpr("gene", "word", f"held & ~{mask} AS held")
    words = genes.selectExpr("gene", f"explode(sequence(0, {words_for(size) - 1})) AS word")
    return pack(others.unionByName(words.withColumn("held", F.expr(mask))), size)


def sum_per_individual(
    words: DataFrame, terms: Sequence[str], size: int, by: str
) -> dict[int, list[int]]:
    """Sum the SQL `terms[lane]` for each individual. Return T sums for each value of `by`."""
    return _per_individual(words, terms, size, by, lambda sums, lane: sums[lane])


def count_per_individual(words: DataFrame, size: int, by: str, most: int) -> dict[int, list[int]]:
    """Count each individual's bits. Return T counts, none above `most`, for each value of `by`.

    Lanes that lie as far apart as a count is wide share one sum. With counts of two bits:

        lanes 0 and 2:   (0b111 & 0b101) + (0b001 & 0b101) = 0b01_10,   counts 2 and 1
    """
    width = max(1, most.bit_length())
    span = 63 // width * width
    ones = sum(1 << at for at in range(0, span, width))
    first_lanes = [index for index in range(min(size, WORD)) if index % span < width]

    def count(sums: Sequence[int], lane: int) -> int:
        shift = lane % span // width * width
        return (sums[first_lanes.index(lane - shift)] >> shift) & ((1 << width) - 1)

    terms = [f"shiftrightunsigned(held, {first}) & {ones}L" for first in first_lanes]
    return _per_individual(words, terms, size, by, count)


def _per_individual(
    words: DataFrame,
    terms: Sequence[str],
    size: int,
    by: str,
    read: Callable[[Sequence[int], int], int],
) -> dict[int, list[int]]:
    sums = F.expr(f"array({', '.join(f'sum({term})' for term in terms)})")
    totals = {row[:2]: row[2] for row in words.groupBy(by, "word").agg(sums).collect()}
    return {
        key: [read(totals.get((key, i // WORD), [0] * WORD), i % WORD) for i in range(size)]
        for key, _ in totals
    }


def sizes(words: DataFrame, size: int, most: int = 2**31 - 1) -> list[int]:
    """Return how many rows each individual holds."""
    counts = count_per_individual(words.withColumn("one_group", F.lit(0)), size, "one_group", most)
    return counts.get(0, [0] * size)


def random_mask(noise: str, digits: Sequence[str | bool]) -> str:
    """Return SQL for 64 bits, each set with the probability whose binary digits are given.

    Working from the last digit, each step keeps half of the bits and gives the other half that
    digit, so p becomes (p + digit) / 2. A digit may be a word, for one probability per bit.

        digits 0 1 1:   0  ->  (0 + 1) / 2  ->  (1/2 + 1) / 2  ->  (3/4 + 0) / 2  =  0.011 binary
    """
    mask = "0L"
    for place, digit in reversed(list(enumerate(digits))):
        coins = f"xxhash64({place}, {noise})"
        if isinstance(digit, str):
            mask = f"((({mask} ^ {digit}) & {coins}) ^ {digit})"
        elif digit or mask != "0L":
            mask = f"({mask} {'|' if digit else '&'} {coins})"
    return mask


def bernoulli_mask(noise: str, probability: float, precision: int = 12) -> str:
    """Return `random_mask` for one probability, to `precision` significant binary digits."""
    if not 0 < probability < 1:
        return "-1L" if probability >= 1 else "0L"
    places = precision
    while probability * 2**places < 2 ** (precision - 1) and places < 60:
        places += 1
    scaled = min(round(probability * 2**places), 2**places - 1)
    return random_mask(noise, [digit == "1" for digit in f"{scaled:0{places}b}"])
