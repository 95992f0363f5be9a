"""The budget curve: the chosen users in order, each with the gain that it adds to those before."""

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genes.table import Graph
from nodecover.kernels.lazy_greedy import lazy_greedy
from nodecover.search.subproblem import Columns, Task, solve, whole_genes
from nodecover.spark.ranking import running_total


def ranked_gains(graph: Graph, members: DataFrame, budget: int, task_links: int) -> DataFrame:
    """`(gene, rank, gain)`, in greedy order if the members' links fit a task.

    Otherwise they are ordered by what each adds after those that are stronger alone. Either way
    the gains are exact for the order given, and add up to the fitness.
    """
    genes = graph.genes_of(members)
    if (
        graph.facts.links <= task_links
        or genes.selectExpr("sum(degree)").collect()[0][0] <= task_links
    ):
        return solve(
            whole_genes(graph, members),
            graph.objective,
            _order,
            "gene bigint, rank bigint, gain double",
        )
    first = _gains(graph, genes.selectExpr("gene", "strength AS score"))
    gains = _gains(graph, first.selectExpr("gene", "gain AS score"))
    return running_total(gains, budget).selectExpr("gene", "running AS rank", "gain")


def _order(task: Task) -> Columns:
    genes = task.problem.genes
    picks, gains = lazy_greedy(task.problem, genes)
    return {"gene": task.genes["gene"][picks], "rank": np.arange(1, genes + 1), "gain": gains}


def _gains(graph: Graph, scored: DataFrame) -> DataFrame:
    """`(gene, score, gain)` when the genes are taken by falling score."""
    # A required gene may have no link at all; a link that is worth nothing keeps its row.
    blanks = {"neighbours": "0L", "probabilities": "0D", "worths": "0D"}
    genes = graph.genes_of(scored).withColumns(
        {name: F.expr(f"IF(degree = 0, array({blank}), {name})") for name, blank in blanks.items()}
    )
    links = graph.links(genes, "gene", "score", "degree")
    return (
        graph.gain_in_order(links, "degree = 0, score DESC, gene", "0", "0")
        .groupBy("gene", "score")
        .agg(F.expr(f"sum(IF(degree = 0, 0L, added)) * {graph.unit!r}D AS gain"))
    )
