"""The fitness of a whole population in one explode + groupBy/agg pass.

The links of the genes that anybody holds are exploded, each with its gene's word, and grouped by
churned user. A second aggregate adds the users up, per individual. One shuffle of those links.

Sums are in fixed point. Users are added up in classes of like worth, each with a step of its own,
so that one outsized worth does not round the others away.
"""

import math

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genetic import bitset
from nodecover.genetic.bitset import WORD, bit_at
from nodecover.genetic.gene_table.rows import genes_of, links_of, shuffle
from nodecover.genetic.gene_table.table import LINK_ARRAYS, Graph, finest_step
from nodecover.session.expressions import RUNNING_FRAME, fixed_point

_USER = ("word", "churned", "worth")
_CLASS = 8  # A class of worths spans this many powers of two.


def score(graph: Graph, population: DataFrame, size: int) -> list[float]:
    """Return the fitness of each of the population's `size` individuals."""
    words = bitset.unpack(genes_of(population, graph), *LINK_ARRAYS)
    if size <= WORD:  # Spark drops a constant from the grouping keys
        words = words.withColumn("word", F.lit(0))
    lanes = range(min(size, WORD))
    unit = finest_step(graph.facts.links * min(1.0, graph.top_term), 60)
    links = links_of(words, graph, "word", "held")
    if graph.objective.is_binary and graph.facts.top_worth is None:
        return [*map(float, bitset.sizes(_reached(links), size, graph.facts.churned))]
    if graph.objective.is_binary:
        users, values = _binary_values(_reached(links), lanes, unit)
    else:
        users, values = _summed_values(graph, links, lanes, unit)
    classes = bitset.sum_per_individual(users, values, size, "scale")
    return [
        math.fsum(math.ldexp(sums[i] * unit, scale) for scale, sums in classes.items())
        for i in range(size)
    ]


def resolution(graph: Graph) -> float:
    """Return how far rounding the terms can move a fitness."""
    if graph.objective.is_binary:
        return 0.0
    return graph.facts.links * (graph.facts.top_worth or 1.0) * _packing(graph)[1]


def _with_worth_class(users: DataFrame) -> DataFrame:
    """Add `scale` and `weight`, with worth = weight x 2 ^ scale and a weight of at most 1."""
    scale = F.ceil(F.log2(F.greatest("worth", F.lit(1e-300))) / _CLASS).cast("int") * _CLASS
    return users.withColumns({"scale": scale, "weight": F.col("worth") / F.pow(2.0, scale)})


def _reached(links: DataFrame) -> DataFrame:
    """Return which individuals reach each churned user: the OR of its links' words (Eq. 2)."""
    return links.groupBy(*_USER).agg(F.bit_or("held").alias("held"))


def _binary_values(users: DataFrame, lanes: range, unit: float) -> tuple[DataFrame, list[str]]:
    """Return the users, and for each lane the SQL of a user's worth if that lane reaches it."""
    users = _with_worth_class(users).selectExpr(
        "word", "held", "scale", f"{fixed_point('weight', unit)} AS units"
    )
    # A negated bit is all ones or all zeros, so `&` selects without a branch.
    return users, [f"units & -{bit_at(index)}" for index in lanes]


def _packing(graph: Graph) -> tuple[int, float]:
    """Return the bits for a user's count, and the finest step at which its terms fit above them."""
    count_bits = graph.facts.most_inviters.bit_length()
    bits = count_bits if "{count}" in graph.objective.value_sql else 0
    return bits, finest_step(graph.top_term, 62 - count_bits - bits)


def _summed_values(
    graph: Graph, links: DataFrame, lanes: range, unit: float
) -> tuple[DataFrame, list[str]]:
    """Return the users, and for each lane the SQL of a user's weighted value, as for Eq. 4.

    One integer sum per individual gives both the total and the count of the terms, because each
    term is in fixed point, above a 1. With 2 bits for the count:

        terms 5 and 3:   0b101_01 + 0b011_01 = 0b1000_10,   total 8, count 2
    """
    bits, step = _packing(graph)
    packed = f"shiftleft({fixed_point('term', step)}, {bits}) + {min(1, bits)} AS packed"
    # Shuffling first keeps the rows narrow; a partial aggregate would ship 64 sums per user.
    links = shuffle(links.selectExpr(*_USER, "held", packed), graph, "churned")
    if graph.cap:
        links = _best_links(links, lanes, graph.cap)
    users = links.groupBy(*_USER).agg(
        *(F.expr(f"sum(packed & -{bit_at(index)}) AS sum{index}") for index in lanes)
    )
    values = (
        graph.objective.value_sql.format(
            total=f"(shiftright(sum{index}, {bits}) * {step!r}D)",
            count=f"(sum{index} & {2**bits - 1})",
        )
        for index in lanes
    )
    return _with_worth_class(users), [fixed_point(f"weight * {value}", unit) for value in values]


def _best_links(links: DataFrame, lanes: range, cap: int) -> DataFrame:
    """Clear an individual's bit on all but its `cap` best links to a user, for `--max-invites`."""
    so_far = f"OVER (PARTITION BY churned, word ORDER BY packed DESC, held {RUNNING_FRAME})"
    counted = links.selectExpr("*", *(f"sum({bit_at(i)}) {so_far} AS count{i}" for i in lanes))
    within = " | ".join(f"IF(count{i} <= {cap}, shiftleft(1L, {i}), 0L)" for i in lanes)
    return counted.selectExpr(*_USER, "packed", f"held & ({within}) AS held")
