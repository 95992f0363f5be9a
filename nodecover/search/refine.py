"""Local search on a few individuals of a population, each in a task of its own.

A graph that fits a task is searched whole. Otherwise each task frees the individual's weakest
members, those that the elite does without first, and fills its room with the outsiders that gain
most beside the members that stay. Noise varies the choice from one generation to the next. The
sub-problem is exact, so a refined individual is never worse than it was.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genes.table import Graph
from nodecover.genetic import bitset
from nodecover.kernels.annealing import anneal
from nodecover.kernels.compiled import Flags, random_state
from nodecover.kernels.problem import Problem
from nodecover.kernels.weighting import reweigh
from nodecover.objectives import REACH
from nodecover.search.subproblem import Columns, Task, open_gains, open_genes, solve, whole_genes
from nodecover.spark.expressions import FIRST
from nodecover.spark.randomness import Dice
from nodecover.spark.ranking import running_total

NEARLY_ALL = 0.96  # from this share of the users covered, element weighting takes over
DISPUTED = 4.0  # how much likelier a gene is freed if the individual and the elite differ on it
NOISE = 0.6
FREED = (0.15, 0.45)  # the range of the share of its members that a bounded task frees, at most


@dataclass(frozen=True)
class Refining:
    size: int
    budget: int
    task_links: int
    effort: float


def refine(
    graph: Graph,
    population: DataFrame,
    individuals: Sequence[int],
    rules: Refining,
    dice: Dice,
    keep_freed: Callable[[DataFrame], DataFrame],
) -> DataFrame:
    """The population with `individuals` improved. Individual 0 is taken to be the elite."""
    tasks = f"posexplode(array({', '.join(map(str, individuals))})) AS (task, individual)"
    genes = (
        graph.gather(graph.genes)
        .join(graph.per_gene(population), "gene", "left")
        .selectExpr("*", tasks)
        .selectExpr(
            *graph.genes.columns,
            "task",
            f"coalesce({bitset.holds('individual')}, false) AS member",
            f"coalesce({bitset.holds('individual')} != {bitset.holds(0)}, false) AS disputed",
        )
    )
    if graph.facts.links > rules.task_links:
        rows = _bounded(replace(graph, copies=len(individuals)), genes, rules, dice, keep_freed)
    elif graph.facts.required:
        free = genes.where("NOT required").select("gene", "task", "member")
        rows = open_genes(graph, free, graph.cover(graph.genes.where("required")))
    else:
        rows = whole_genes(graph.with_genes(genes))
    effort = rules.effort

    def search(task: Task) -> Columns:
        members, index = task.genes["member"], int(task.genes["task"][0])
        better = improve(task.problem, members, effort, dice.of("search", index))
        flipped = task.genes["gene"][better != members]
        return {"gene": flipped, "individual": np.full(len(flipped), individuals[index])}

    flips = solve(rows, graph.objective, search, "gene bigint, individual int", len(individuals))
    return bitset.pack(bitset.unpack(population).unionByName(bitset.as_words(flips)), rules.size)


def improve(problem: Problem, members: Flags, effort: float, dice: Dice) -> Flags:
    """Anneal; then, for `reach` with few users left uncovered, search with element weighting."""
    links, random = len(problem.users), random_state(dice.seed)
    if links == 0:
        return members
    work = int(effort * max(min(4000 * links, 1.5e8), 10 * links))
    heat = 0.15 + 0.2 * dice.generator().random()
    best = anneal(problem, members, work, heat, random)
    if problem.objective == REACH and best.any() and not best.all():
        reachable = problem.worth[problem.holders == 0].sum()
        if problem.fitness(best) >= NEARLY_ALL * reachable:
            best = reweigh(problem, best, 10 * work, random)
    return best


def _bounded(
    graph: Graph,
    genes: DataFrame,
    rules: Refining,
    dice: Dice,
    keep_freed: Callable[[DataFrame], DataFrame],
) -> DataFrame:
    tasks = graph.copies
    noise = f"exp({NOISE}D * ({dice.of('noise').uniform('gene', 'task')} - 0.5D))"
    appeal = f"{noise} * IF(disputed, {DISPUTED}D, 1D)"
    # Under `reach`, most of a freed member's links are closed, so it takes less room than it seems.
    room = int(rules.task_links * (0.8 if graph.objective.code == REACH else 0.4))
    members = genes.where("member")
    held = "OVER (PARTITION BY task, churned)"
    loss = graph.objective.gain("(total - term)", "(count - 1)", "term")
    keys = ["gene", "task", "degree", "required", "disputed"]
    losses = (
        graph.shuffle(graph.links(members, *keys), "task", "churned")
        .selectExpr("*", f"{graph.sum_of_terms(held)} AS total", f"count(1) {held} AS count")
        .groupBy(*keys)
        .agg(F.expr(f"sum({graph.in_units('worth * ' + loss)}) AS loss"))
        .where(f"NOT required AND degree <= {room}")
        .selectExpr("gene", "task", "degree", f"-loss / ({appeal}) AS score")
    )
    # Freeing most members would reopen most links, and leave no room for outsiders.
    shares = dice.of("freed").generator().uniform(*FREED, tasks)
    least = [room // max(2, round(share * rules.budget)) for share in shares]
    weight = f"greatest(degree, {bitset.lookup(least, 'task')})"
    weakest = running_total(losses, rules.budget * tasks, weight=weight, by=["task"], limit=room)
    freed = keep_freed(weakest.select("gene", "task"))
    cover = graph.cover(members.join(graph.per_gene(freed), ["gene", "task"], "left_anti"), "task")
    candidates = (
        genes.join(graph.per_gene(freed.withColumn("freed", F.lit(True))), ["gene", "task"], "left")
        .where("NOT member OR freed")
        .drop("active", "required", "degree", "strength", "freed")
    )
    gains = (
        open_gains(graph, candidates, cover)
        .where(f"member OR (gain > 0 AND open <= {rules.task_links - room})")
        .selectExpr("*", f"IF(member, {FIRST}, gain * sqrt({appeal})) AS score")
    )
    free = running_total(
        gains, graph.facts.active * tasks, weight="open", by=["task"], limit=rules.task_links
    )
    return open_genes(graph, free.select("gene", "task", "member"), cover)
