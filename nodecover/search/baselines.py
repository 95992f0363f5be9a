"""The two choices that the paper compares with."""

from pyspark.sql import DataFrame

from nodecover.genes.table import Graph
from nodecover.spark.expressions import FIRST
from nodecover.spark.randomness import Dice
from nodecover.spark.ranking import running_total


def top_degree(graph: Graph, budget: int) -> DataFrame:
    """The genes with the most churned friends; ties go to the lowest id."""
    return _top(graph, "degree", budget)


def at_random(graph: Graph, budget: int, dice: Dice) -> DataFrame:
    return _top(graph, dice.uniform("gene"), budget)


def _top(graph: Graph, score: str, budget: int) -> DataFrame:
    scored = graph.gather(graph.genes).selectExpr(
        "gene", f"IF(required, {FIRST}, {score}) AS score"
    )
    return running_total(scored, graph.facts.active, limit=budget).select("gene")
