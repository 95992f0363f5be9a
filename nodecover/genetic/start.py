"""The two-step start.

Step 1 keeps one active neighbour of every churned user, which gives a pool that covers them all.
Step 2 draws N genes from the pool, and from outside it only when it runs out. Each step draws in
proportion to a gene's own fitness, in inverse proportion, or uniformly. Individual i uses pair
i % 9; the individuals of one pair share a pool, so the links are read once, whatever T is.
"""

from itertools import product

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genes.table import Graph
from nodecover.genetic import bitset
from nodecover.spark.expressions import FIRST
from nodecover.spark.randomness import Dice
from nodecover.spark.ranking import running_total

WEIGHTS = {"proportional": "own", "inverse": "1 / own", "uniform": "1D"}
PAIRS = list(product(WEIGHTS, repeat=2))


def strategy(individual: int) -> str:
    return "/".join(PAIRS[individual % len(PAIRS)])


def pools(graph: Graph, dice: Dice) -> DataFrame:
    """`(gene, pools)`, where bit k says that the gene is in the pool of pair k."""
    kept = (
        f"max_by(gene, {WEIGHTS[first]} / {dice.of(pair).exponential('gene', 'churned')})"
        for pair, (first, _) in enumerate(PAIRS)
    )
    return (
        graph.links(_with_own_fitness(graph), "gene", "own")
        .groupBy("churned")
        .agg(F.expr(f"array({', '.join(kept)})").alias("kept"))
        .selectExpr("posexplode(kept) AS (pair, gene)")
        .groupBy("gene")
        .agg(F.expr("bit_or(shiftleft(1, pair))").alias("pools"))
    )


def two_step_start(
    graph: Graph, pooled: DataFrame, size: int, budget: int, dice: Dice
) -> DataFrame:
    """Generation 0, drawn from `pooled`, the result of `pools`."""
    weight = " ".join(f"WHEN {k} THEN {WEIGHTS[second]}" for k, (_, second) in enumerate(PAIRS))
    draw = f"CASE individual % 9 {weight} END / {dice.exponential('gene', 'individual')}"
    candidates = (
        _with_own_fitness(graph)
        .join(graph.per_gene(pooled), "gene", "left")
        .selectExpr("*", f"explode(sequence(0, {size - 1})) AS individual")
        .selectExpr("gene", "individual", "required", "pools", f"{draw} AS draw")
        .selectExpr(
            "gene",
            "individual",
            f"CASE WHEN required THEN {FIRST} WHEN (shiftright(pools, individual % 9) & 1) = 1 "
            "THEN draw ELSE -1 / draw END AS score",
        )
    )
    drawn = running_total(candidates, graph.facts.active * size, by=["individual"], limit=budget)
    return bitset.pack(bitset.as_words(drawn), size)


def _with_own_fitness(graph: Graph) -> DataFrame:
    """A gene that is worth nothing still needs a weight that can be inverted."""
    return graph.gather(graph.genes).withColumn("own", F.greatest("strength", F.lit(graph.unit)))
