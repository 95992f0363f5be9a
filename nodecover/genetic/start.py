"""The two-step start.

Step 1 keeps one active neighbour of every churned user, which gives a pool that covers them all.
Step 2 draws N genes from the pool, and from outside it only when it runs out. Each step draws in
proportion to a gene's own fitness, in inverse proportion, or uniformly. Individual i uses pair
i % 9; the individuals of one pair share a pool, so the links are read once, whatever T is.
"""

from itertools import product

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genetic import bitset
from nodecover.genetic.gene_table.rows import broadcast_if_small, coalesce_if_small, links_of
from nodecover.genetic.gene_table.table import Graph
from nodecover.genetic.repair import repair
from nodecover.genetic.totals import traits
from nodecover.session.randomness import SeededHash
from nodecover.session.ranking import running_total
from nodecover.solver.limits import Limits

WEIGHTS = {"proportional": "own", "inverse": "1 / own", "uniform": "1D"}
PAIRS = list(product(WEIGHTS, repeat=2))


def strategy(individual: int) -> str:
    """Return the weights of the individual's two steps, such as `inverse/uniform`."""
    return "/".join(PAIRS[individual % len(PAIRS)])


def pools(graph: Graph, seeded_hash: SeededHash) -> DataFrame:
    """Return `(gene, pools)`, where bit k says that the gene is in the pool of pair k."""
    picks = (
        f"max_by(gene, {WEIGHTS[first]} / {seeded_hash.of(pair).exponential('gene', 'churned')})"
        for pair, (first, _) in enumerate(PAIRS)
    )
    return (
        links_of(_with_own_fitness(graph), graph, "gene", "own")
        .groupBy("churned")
        .agg(F.expr(f"array({', '.join(picks)})").alias("picks"))
        .selectExpr("posexplode(picks) AS (pair, gene)")
        .groupBy("gene")
        .agg(F.expr("bit_or(shiftleft(1, pair))").alias("pools"))
    )


def two_step_start(
    graph: Graph, pooled: DataFrame, size: int, budget: int, seeded_hash: SeededHash
) -> DataFrame:
    """Return generation 0, drawn from `pooled`, the result of `pools`."""
    weight = " ".join(f"WHEN {k} THEN {WEIGHTS[second]}" for k, (_, second) in enumerate(PAIRS))
    draw = f"CASE individual % 9 {weight} END / {seeded_hash.exponential('gene', 'individual')}"
    individuals = f"explode(sequence(0, {size - 1})) AS individual"
    in_pool = "(shiftright(pools, individual % 9) & 1) = 1"
    candidates = (
        _with_own_fitness(graph)
        .where("NOT required")
        .join(broadcast_if_small(pooled, graph), "gene", "left")
        .selectExpr("*", individuals)
        .selectExpr("gene", "individual", "pools", f"{draw} AS draw")
        .selectExpr("gene", "individual", f"IF({in_pool}, draw, -1 / draw) AS score")
    )
    free = budget - graph.facts.required
    drawn = running_total(candidates, graph.facts.active * size, by=["individual"], limit=free)
    required = graph.genes.where("required").selectExpr("gene", individuals)
    return bitset.pack(bitset.as_words(drawn.select(*required.columns).union(required)), size)


def repair_start(
    start: DataFrame,
    graph: Graph,
    size: int,
    limits: Limits,
    fallback: DataFrame,
    seeded_hash: SeededHash,
) -> DataFrame:
    """Repair generation 0, whose draw keeps the budget but no other rule."""
    if not limits.rules:
        return start
    words = (
        traits(graph, limits)
        .join(broadcast_if_small(start, graph), "gene", "left")
        .selectExpr("*", f"explode(sequence(0, {bitset.words_for(size) - 1})) AS word")
        .withColumn("held", F.expr("coalesce(bits[word], 0L)"))
    )
    return repair(words, graph, size, limits, fallback, seeded_hash)


def _with_own_fitness(graph: Graph) -> DataFrame:
    """Add `own`, the gene's fitness alone. It is kept above zero, so that it can be inverted."""
    own = F.when(F.col("strength") > 1e-200, F.col("strength")).otherwise(graph.unit)
    return coalesce_if_small(graph.genes, graph).withColumn("own", own)
