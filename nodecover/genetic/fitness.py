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
from nodecover.genetic.bitset import WORD, lane
from nodecover.genetic.gene_table.rows import genes_of, links_of, shuffle
from nodecover.genetic.gene_table.table import LINK_ARRAYS, Graph, finest_step
from nodecover.session.expressions import SO_FAR, fixed_point

_USER = ("word", "churned", "worth")
_CLASS = 8  # a class spans this many powers of two


def score(graph: Graph, population: DataFrame, size: int) -> list[float]:
    words = bitset.unpack(genes_of(population, graph), *LINK_ARRAYS)
    if size <= WORD:  # Spark drops a constant from the grouping keys
        words = words.withColumn("word", F.lit(0))
    lanes = range(min(size, WORD))
    unit = finest_step(graph.facts.links * min(1.0, graph.top_term), 60)
    links = links_of(words, graph, "word", "held")
    if graph.objective.is_binary and graph.facts.top_worth is None:
        return [*map(float, bitset.sizes(_reached(links), size, graph.facts.churned))]
    if graph.objective.is_binary:
        users, values = _worth_of(_reached(links), lanes, unit)
    else:
        users, values = _summed(graph, links, lanes, unit)
    classes = bitset.lane_sums(users, values, size, "scale")
    return [
        math.fsum(math.ldexp(sums[i] * unit, scale) for scale, sums in classes.items())
        for i in range(size)
    ]


def resolution(graph: Graph) -> float:
    """How far rounding the terms can move a fitness."""
    if graph.objective.is_binary:
        return 0.0
    return graph.facts.links * (graph.facts.top_worth or 1.0) * _packing(graph)[1]


def _in_classes(users: DataFrame) -> DataFrame:
    """Add `scale` and `weight`, with worth = weight x 2 ^ scale and a weight of at most 1."""
    scale = F.ceil(F.log2(F.greatest("worth", F.lit(1e-300))) / _CLASS).cast("int") * _CLASS
    return users.withColumns({"scale": scale, "weight": F.col("worth") / F.pow(2.0, scale)})


def _reached(links: DataFrame) -> DataFrame:
    """Eq. 2: a user is reached by the OR of its neighbours' words."""
    return links.groupBy(*_USER).agg(F.bit_or("held").alias("held"))


def _worth_of(users: DataFrame, lanes: range, unit: float) -> tuple[DataFrame, list[str]]:
    users = _in_classes(users).selectExpr(
        "word", "held", "scale", f"{fixed_point('weight', unit)} AS units"
    )
    return users, [f"units & -{lane(index)}" for index in lanes]


def _packing(graph: Graph) -> tuple[int, float]:
    """The bits for a user's count, and the finest step at which its terms fit a bigint above them."""
    count_bits = graph.facts.most_inviters.bit_length()
    bits = count_bits if "{count}" in graph.objective.value_sql else 0
    return bits, finest_step(graph.top_term, 62 - count_bits - bits)


def _summed(
    graph: Graph, links: DataFrame, lanes: range, unit: float
) -> tuple[DataFrame, list[str]]:
    """Eq. 4 and `returns`: one integer sum per individual gives the terms' total and their count.

    Each term is in fixed point, above a 1. With 2 bits for the count:

        terms 5 and 3:   0b101_01 + 0b011_01 = 0b1000_10,   total 8, count 2
    """
    bits, step = _packing(graph)
    packed = f"shiftleft({fixed_point('term', step)}, {bits}) + {min(1, bits)} AS packed"
    # Shuffling first keeps the rows narrow; a partial aggregate would ship 64 sums per user.
    links = shuffle(links.selectExpr(*_USER, "held", packed), graph, "churned")
    if graph.cap:
        links = _best_links(links, lanes, graph.cap)
    users = links.groupBy(*_USER).agg(
        *(F.expr(f"sum(packed & -{lane(index)}) AS sum{index}") for index in lanes)
    )
    values = (
        graph.objective.value_sql.format(
            total=f"(shiftright(sum{index}, {bits}) * {step!r}D)",
            count=f"(sum{index} & {2**bits - 1})",
        )
        for index in lanes
    )
    return _in_classes(users), [fixed_point(f"weight * {value}", unit) for value in values]


def _best_links(links: DataFrame, lanes: range, cap: int) -> DataFrame:
    """`--max-invites`: clear an individual's bit on all but the `cap` best of its links to a user."""
    so_far = f"OVER (PARTITION BY churned, word ORDER BY packed DESC, held {SO_FAR})"
    counted = links.selectExpr("*", *(f"sum({lane(i)}) {so_far} AS count{i}" for i in lanes))
    within = " | ".join(f"IF(count{i} <= {cap}, shiftleft(1L, {i}), 0L)" for i in lanes)
    return counted.selectExpr(*_USER, "packed", f"held & ({within}) AS held")
