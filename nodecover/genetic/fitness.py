"""The fitness of a whole population in one explode + groupBy/agg pass.

The links of the genes that anybody holds are exploded, each with its gene's word, and grouped by
churned user. A second aggregate adds the users up, per individual. One shuffle of those links.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genes.table import LINK_ARRAYS, Graph
from nodecover.genetic import bitset
from nodecover.genetic.bitset import WORD, lane
from nodecover.objectives import MEAN, REACH
from nodecover.spark.expressions import fixed_point


def score(graph: Graph, population: DataFrame, size: int) -> list[float]:
    words = bitset.unpack(graph.genes_of(population), *LINK_ARRAYS)
    if size <= WORD:  # Spark drops a constant from the grouping keys
        words = words.withColumn("word", F.lit(0))
    links = graph.links(words, "word", "held")
    lanes = range(min(size, WORD))
    users, values = (_reached if graph.objective.code == REACH else _summed)(graph, links, lanes)
    return [total * graph.unit for total in bitset.lane_sums(users, values, size)]


_USER = ("word", "churned", "worth")


def _reached(graph: Graph, links: DataFrame, lanes: range) -> tuple[DataFrame, list[str]]:
    """Eq. 2: a user is reached by the OR of its neighbours' words."""
    users = links.groupBy(*_USER).agg(F.bit_or("held").alias("held"))
    users = users.selectExpr("word", "held", f"{graph.in_units('worth')} AS units")
    return users, [f"units & -{lane(index)}" for index in lanes]


def _summed(graph: Graph, links: DataFrame, lanes: range) -> tuple[DataFrame, list[str]]:
    """Eq. 4 and `returns`: one integer sum per individual gives the terms' total and their count.

    Each term is in fixed point, above a 1. With 2 bits for the count:

        terms 5 and 3:   0b101_01 + 0b011_01 = 0b1000_10,   total 8, count 2
    """
    bits = graph.count_bits if graph.objective.code == MEAN else 0
    step = graph.term_step(bits)
    packed = f"shiftleft({fixed_point('term', step)}, {bits}) + {min(1, bits)} AS packed"
    # Shuffling first keeps the rows narrow; a partial aggregate would ship 64 sums per user.
    users = (
        graph.shuffle(links.selectExpr(*_USER, "held", packed), "churned")
        .groupBy(*_USER)
        .agg(*(F.expr(f"sum(packed & -{lane(index)}) AS sum{index}") for index in lanes))
    )
    values = (
        graph.objective.value.format(
            total=f"(shiftright(sum{index}, {bits}) * {step!r}D)",
            count=f"(sum{index} & {2**bits - 1})",
        )
        for index in lanes
    )
    return users, [graph.in_units(f"worth * {value}") for value in values]
