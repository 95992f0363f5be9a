"""Queries on the gene table: select genes, explode their links, and partition by the graph's size."""

import math
from itertools import count

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.genetic.gene_table.table import Graph
from nodecover.solver.limits import MAX_COST, Limits

ONE_PARTITION = 150_000  # up to this many links, a shuffle costs more than a second core gives
LINKS_PER_PARTITION = 1_500_000
BROADCAST_ROWS = 2_000_000


def partitions_for(links: int) -> int:
    """Return the number of partitions for a graph: one, or an even number to keep two cores busy."""
    return 1 if links <= ONE_PARTITION else 2 * math.ceil(links / LINKS_PER_PARTITION / 2)


def coalesce_if_small(frame: DataFrame, graph: Graph) -> DataFrame:
    """Put a small graph's rows in one partition, where Spark plans no shuffle at all."""
    return frame.coalesce(1) if graph.partitions == 1 else frame


def shuffle(frame: DataFrame, graph: Graph, *keys: str) -> DataFrame:
    """Partition link-sized rows by the graph's size, whatever the session's setting."""
    if graph.partitions == 1:
        return frame.coalesce(1)
    return frame.repartition(graph.partitions, *keys)


def broadcast_if_small(frame: DataFrame, graph: Graph) -> DataFrame:
    """Broadcast the side of a join that has at most a row per gene, if the genes are few enough.

    Otherwise Spark decides by the size of the files: N chosen genes are often few enough when all
    genes are not.
    """
    return F.broadcast(frame) if graph.facts.active <= BROADCAST_ROWS else frame


def genes_of(rows: DataFrame, graph: Graph) -> DataFrame:
    """Return the genes in `rows`, each with the columns of its row."""
    genes = graph.genes.drop(*(name for name in rows.columns if name != "gene"))
    return coalesce_if_small(genes, graph).join(broadcast_if_small(rows, graph), "gene", "inner")


def link_arrays(graph: Graph, probability: bool = False) -> dict[str, str]:
    """Return the link arrays that must be read, each with the column name for one element."""
    arrays = {"neighbours": "churned"}
    if graph.facts.top_probability is not None and (
        probability or graph.objective.needs_probability
    ):
        arrays["probabilities"] = "probability"
    if graph.facts.top_worth is not None:
        arrays["worths"] = "worth"
    return arrays


def links_of(genes: DataFrame, graph: Graph, *keep: str, probability: bool = False) -> DataFrame:
    """Return one row per link of `genes`: `keep`, churned, probability, term, worth.

    `reach` has no use for the probabilities, so there they are 1 unless asked for.
    """
    arrays = link_arrays(graph, probability)
    exploded = F.inline(F.arrays_zip(*arrays)) if len(arrays) > 1 else F.explode("neighbours")
    rows = genes.select(*keep, exploded.alias(*arrays.values()))
    for name in ("probability", "worth"):
        if name not in arrays.values():
            rows = rows.withColumn(name, F.lit(1.0))
    term = F.expr(graph.objective.term.value.format(m="probability"))
    return rows.select(*keep, "churned", "probability", term.alias("term"), "worth")


def cost_steps(limits: Limits) -> Column:
    """Return a gene's cost in whole steps of `limits.cost_step`."""
    if limits.cost_step is None:
        return F.lit(0.0)
    return F.rint(F.least(F.col("cost") / limits.cost_step, F.lit(MAX_COST)))


def segment_number(limits: Limits) -> Column:
    """Return the index of a gene's segment in `limits.segments`, or one past the last."""
    names = limits.segments
    if not names:
        return F.lit(0)
    indexes = F.create_map(*(F.lit(item) for pair in zip(names, count()) for item in pair))
    return F.coalesce(F.try_element_at(indexes, F.col("segment")), F.lit(len(names)))
