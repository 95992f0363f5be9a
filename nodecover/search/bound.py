"""The certificate: a price per churned user, from which an upper bound on the optimum follows.

A price fixes a user's *base* and what each of its links is *offered* (see `objectives`). No choice
is worth more than all the bases plus the N largest sums of offers per gene. That holds for any
prices, so only the bound's tightness depends on how they were found: by a compiled kernel if the
graph fits a task, else by a few of the same primal-dual steps in Spark, one checkpoint each.
"""

import math
from typing import NamedTuple

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genes.table import Graph
from nodecover.kernels.pricing import relax
from nodecover.objectives import REACH, RETURNS
from nodecover.progress import log
from nodecover.search.checkpoint import Keep
from nodecover.search.subproblem import Columns, Task, solve, whole_genes, with_head
from nodecover.spark.expressions import FIRST, fixed_point
from nodecover.spark.ranking import running_total


class Steps(NamedTuple):
    """The passes in Spark are few, so they take other strides than the kernel's hundreds."""

    passes: int
    gene: float  # a fraction's rise for an offer of one margin
    user: float  # a level's rise for a user who is covered twice
    lead: float  # how far the users see past a fraction's last move


STEPS = {
    "reach": Steps(6, 0.66, 0.7, 0.8),
    "mean": Steps(4, 0.5, 0.5, 1.0),
    "returns": Steps(0, 0.0, 0.0, 0.0),  # it starts within about 0.5%
}
_FRACTION_STEP = 2.0**-24
_GRID = 32  # cut-offs tried per unit of a gene's fraction


def upper_bound(graph: Graph, prices: DataFrame, budget: int, page: int | None) -> float:
    """The bound that `(churned, worth, price)` prove; a user without a row has price 1.

    sql/queries/upper_bound.sql is the same calculation for anyone to run.
    """
    level = graph.objective.level.format(price="price")
    levels = prices.selectExpr("churned", "worth", f"{level} AS level")
    offers = _offers(graph, graph.genes, levels, page, "required")
    if graph.facts.required:  # one with no link is offered nothing, but takes a place
        offers = offers.union(graph.genes.where("degree = 0").selectExpr("gene", "required", "0L"))
    ranked = offers.selectExpr("*", f"IF(required, {FIRST}, offer * {graph.unit!r}D) AS score")
    top = running_total(ranked, graph.facts.active, limit=budget).select("offer")
    bases = levels.selectExpr(
        graph.in_units(f"worth * {graph.objective.base.format(level='level')}")
    )
    bound = float((top.union(bases).selectExpr("sum(offer)").collect()[0][0] or 0) * graph.unit)
    counts_users = graph.objective.code == REACH and graph.facts.top_worth is None
    return float(math.floor(bound + 1e-4)) if counts_users else bound


def find_prices(
    graph: Graph, seed: DataFrame, budget: int, page: int | None, task_links: int, keep: Keep
) -> DataFrame:
    """`(churned, worth, price)`, starting from `seed`, the `(gene, gain)` of a good answer."""
    if graph.facts.links <= task_links:
        levels = _in_one_task(graph, seed, page)
    else:
        levels = _in_spark(graph, seed, budget, page, keep)
    price = graph.objective.price.format(level="least(level, 690D)")  # or exp() gives 0
    return levels.where("level > 0").selectExpr("churned", "worth", f"{price} AS price")


def _in_one_task(graph: Graph, seed: DataFrame, page: int | None) -> DataFrame:
    passes = int(np.clip(2e8 / graph.facts.links, 30, 1000))

    def price(task: Task) -> Columns:
        problem, members = task.problem, task.genes["member"]
        enough = 0.0 if page else problem.fitness(members) * (1 + 1e-9)
        levels, _ = relax(problem, members, task.genes["required"], page or 2**31, passes, enough)
        return {"churned": task.churned, "worth": problem.worth, "level": levels}

    flagged = graph.per_gene(seed.selectExpr("gene", "true AS member"))
    rows = whole_genes(graph).join(flagged, "gene", "left").fillna(False, ["member"])
    return solve(rows, graph.objective, price, "churned bigint, worth double, level double")


def _offers(
    graph: Graph, genes: DataFrame, levels: DataFrame, page: int | None, *keep: str
) -> DataFrame:
    """Per gene, the sum in units of its links' offers, or of the `page` best."""
    offer = graph.objective.offer.format(term="term", level="level")
    links = graph.links_with(graph.gather(genes), levels.select("churned", "level"), "gene", *keep)
    links = links.selectExpr("gene", *keep, f"{graph.in_units('worth * ' + offer)} AS offer")
    if page:
        place = "row_number() OVER (PARTITION BY gene ORDER BY offer DESC)"
        links = links.selectExpr("*", f"{place} AS place").where(f"place <= {page}")
    return links.groupBy("gene", *keep).agg(F.sum("offer").alias("offer"))


def _in_spark(
    graph: Graph, seed: DataFrame, budget: int, page: int | None, keep: Keep
) -> DataFrame:
    """Each checkpoint holds the genes' fractions and the users' levels that are not zero."""
    steps = STEPS[graph.objective.name]
    # The margin is what the last places of the budget add. A gene worth less alone cannot matter.
    gains = seed.selectExpr("min(gain)", "max(gain)").collect()[0]
    margin = max(gains[0] or 0.0, 1e-3 * (gains[1] or 0.0))
    margin = margin or min(1.0, graph.top_term) * (graph.facts.top_worth or 1.0)
    levels = _first_levels(graph, seed, margin)
    # Spark adds the test for NULL to one use of the offers only, and then computes them twice.
    near = graph.genes.where(f"gene IS NOT NULL AND (required OR strength >= {0.7 * margin!r}D)")
    fractions = seed.selectExpr("gene", "1D AS fraction")
    for step in range(steps.passes):
        offers = _offers(graph, near, levels, page, "required")
        moved = _move_genes(graph, offers, fractions, budget, margin, steps)
        kept = keep(step, _move_users(graph, moved, levels, page, steps))
        fractions = kept.where("worth IS NULL").selectExpr("node AS gene", "level AS fraction")
        levels = kept.where("worth IS NOT NULL").selectExpr("node AS churned", "worth", "level")
        log.info("Bound pass %d of %d", step + 1, steps.passes)
    return levels


def _first_levels(graph: Graph, seed: DataFrame, margin: float) -> DataFrame:
    total = graph.sum_of_terms("")
    if graph.objective.code == REACH:
        # A member needs offers of about the margin in all, so a strong one's friends can be cheap.
        gain = f"sum({graph.in_units(f'greatest(gain, {margin!r}D)')}) * {graph.unit!r}D"
        level = f"1 - {margin / 2!r}D / count(1) / greatest({margin!r}D, {gain})"
    elif graph.objective.code == RETURNS:
        level = total
    else:
        level = f"{total} / count(1) * least(1D, count(1) / 2)"
    return graph.links_of(seed).groupBy("churned", "worth").agg(F.expr(level).alias("level"))


def _move_genes(
    graph: Graph, offers: DataFrame, fractions: DataFrame, budget: int, margin: float, steps: Steps
) -> DataFrame:
    """`(gene, fraction, pull)`: each fraction rises with its offer, less a cut-off common to all.

    The cut-off at which the fractions add up to the budget comes from a histogram, in the plan.
    """
    wish = (
        f"IF(required, 99D, coalesce(fraction, 0D) + offer * {graph.unit * steps.gene / margin!r}D)"
    )
    wishes = offers.join(graph.per_gene(fractions), "gene", "left").selectExpr(
        "gene", "coalesce(fraction, 0D) AS old", f"{wish} AS wish"
    )
    held = (
        f"aggregate(bins, 0L, (sum, b) -> sum + b.count * least({_GRID}, greatest(0, b.bin - cut)))"
    )
    cut = (
        wishes.groupBy(F.expr(f"CAST(rint(least(wish, 5D) * {_GRID}) AS INT) AS bin"))
        .count()
        .agg(F.expr("collect_list(struct(bin, count)) AS bins"))
        .selectExpr(
            f"size(filter(sequence(0, {4 * _GRID}), cut -> {held} > {budget * _GRID}L)) AS over"
        )
        .selectExpr(f"greatest(0D, over - 0.5D) / {_GRID} AS cut")
    )
    return (
        wishes.crossJoin(F.broadcast(cut))
        .selectExpr("gene", "old", "least(1D, greatest(0D, wish - cut)) AS fraction")
        .where("fraction > 0 OR old > 0")
        .selectExpr("gene", "fraction", f"fraction + {steps.lead}D * (fraction - old) AS pull")
    )


def _move_users(
    graph: Graph, moved: DataFrame, levels: DataFrame, page: int | None, steps: Steps
) -> DataFrame:
    """Each level rises with how often its user is covered. Genes pass through, with no worth."""
    # The genes ride along as one extra link each, so that `moved` is planned and computed once.
    genes = with_head(graph.genes_of(moved))
    links = graph.links_with(genes, levels.select("churned", "level"), *moved.columns, "head")
    slope = graph.objective.slope.format(term="term", level="level")
    listed = "1"
    if page:
        offer = graph.objective.offer.format(term="term", level="level")
        order = f"worth * {offer} DESC, xxhash64(gene, churned)"
        listed = f"IF(row_number() OVER (PARTITION BY gene ORDER BY {order}) <= {page}, 1, 0)"
    user = "named_struct('node', churned, 'worth', worth, 'level', level)"
    gene = "named_struct('node', gene, 'worth', CAST(NULL AS DOUBLE), 'level', fraction)"
    size = f"{graph.sum_of_terms('')} / count(1)"
    cover = f"sum({fixed_point('covers', _FRACTION_STEP)}) * {_FRACTION_STEP!r}D"
    damping = min(steps.user, 0.5) if page else steps.user
    return (
        links.selectExpr("*", f"{slope} AS rival", f"pull * {slope} * {listed} AS covers")
        .selectExpr(
            "term",
            "rival",
            "covers",
            f"inline(IF(churned = head, array({user}, {gene}), array({user})))",
        )
        .groupBy("node", "worth", "level")
        .agg(F.expr(f"{damping!r}D * {size} * ({cover} - 1) / greatest(1D, sum(rival)) AS rise"))
        .selectExpr("node", "worth", "IF(worth IS NULL, level, least(1D, level + rise)) AS level")
        .where("level > 0")
    )
