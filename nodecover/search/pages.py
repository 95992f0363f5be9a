"""Pages: which of its friends each active user would be shown, when a page holds at most L.

The result is a gene table whose neighbours are the pages. Every method then runs on it unchanged,
and every figure counts only listed friends. The bound is still taken on the whole graph.

A gene's page starts as its most valuable friends, those with few other inviters first. Then the
strongest genes, as many as fit one task, have their pages planned together with a choice of members.
"""

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genes.build import gene_rows
from nodecover.genes.table import Graph
from nodecover.kernels.compiled import random_state
from nodecover.kernels.paging import plan_pages
from nodecover.objectives import REACH
from nodecover.search.subproblem import Columns, Task, solve, whole_genes
from nodecover.spark.expressions import FIRST
from nodecover.spark.randomness import Dice
from nodecover.spark.ranking import running_total


def paged_genes(graph: Graph, budget: int, page: int, task_links: int, dice: Dice) -> DataFrame:
    """The gene table cut down to pages, with `planned` true for the members that the plan chose."""

    def plan(task: Task) -> Columns:
        problem = task.problem
        work = min(20_000 * len(problem.users), 200_000_000) + 20 * len(problem.users)
        seats, listed = plan_pages(
            problem, max(1, places), task.genes["required"], page, work, random_state(dice.seed)
        )
        owners = problem.owners()[listed]
        return {
            "gene": task.genes["gene"][owners],
            "churned": task.churned[problem.users[listed]],
            "planned": np.isin(owners, seats),
        }

    scored = (
        graph.gather(graph.genes)
        .where(f"degree BETWEEN 1 AND {task_links}")
        .selectExpr(
            "gene",
            "degree",
            f"IF(required, {FIRST}, strength * least(1D, {page} / degree)) AS score",
        )
    )
    core = running_total(scored, graph.facts.active, weight="degree", limit=task_links)
    empty = graph.genes.where("degree = 0")
    places = budget
    if graph.facts.required:
        places -= graph.genes.where("required").join(core, "gene", "left_anti").count()
    planned = solve(
        whole_genes(graph, core.select("gene")),
        graph.objective,
        plan,
        "gene bigint, churned bigint, planned boolean",
    ).withColumn("planned", F.col("planned") & F.lit(places > 0))
    value = "worth" if graph.objective.code == REACH else "worth * probability"
    order = f"planned IS NULL, {value} / inviters DESC, {dice.bits('gene', 'churned')}"
    keys = ["gene", "active", "required"]
    links = (
        graph.shuffle(graph.links(graph.genes, *keys, probability=True), "churned")
        .selectExpr("*", "count(1) OVER (PARTITION BY churned) AS inviters")
        .join(planned, ["gene", "churned"], "left")
        .transform(graph.shuffle, "gene")
        .selectExpr("*", f"row_number() OVER (PARTITION BY gene ORDER BY {order}) AS place")
        .where(f"place <= {page}")
        .fillna(False, ["planned"])
    )
    has = {"probability": graph.facts.top_probability, "worth": graph.facts.top_worth}
    values = [name for name, top in has.items() if top is not None]
    pages = gene_rows(links, [*keys, "planned"], values, graph.objective).drop("conflicts")
    return pages.unionByName(empty.withColumn("planned", F.lit(False)))
