"""Greedy at any scale: voting rounds until the open part fits one task, then lazy greedy there.

In a voting round, the genes with the highest gains, as many as there is budget left, are
candidates. Each churned user votes for its best candidate, and a candidate that wins most of its
gain is taken: the winners barely overlap, so taking them together is nearly what greedy would do
one by one. For `mean` and `returns`, it wins the gain that is left once better candidates are in.

Once a task has room for more genes than there are places left, a round is a lazy greedy on the best
genes. It stops where a gene that did not fit might be better, and the next round ranks them anew.

Later rounds ask for less, and the last takes whatever it is offered, so there are at most ROUNDS,
whatever the budget. A round is a pass over the links and one checkpoint.
"""

from functools import reduce

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genes.table import LINK_ARRAYS, Graph
from nodecover.kernels.lazy_greedy import first_gains, lazy_greedy
from nodecover.objectives import RETURNS
from nodecover.progress import log
from nodecover.search.checkpoint import Keep
from nodecover.search.subproblem import Columns, Task, open_gains, open_genes, solve, whole_genes
from nodecover.spark.ranking import running_total

ROUNDS = 10
# By round: the share of its gain that a candidate must win, and the share of the best gain outside
# the task that a pick must reach.
VOTE_SHARES = (0.75, 0.75, 0.75, 0.75, 0.7, 0.65, 0.6, 0.5, 0.3, None)
PICK_SHARES = (0.9, 0.9, 0.9, 0.9, 0.85, 0.8, 0.7, 0.5, None)


def greedy(
    graph: Graph, budget: int, task_links: int, keep: Keep, first: DataFrame | None = None
) -> DataFrame:
    """`(gene, gain)` of the `budget` genes chosen, starting from `first` or the required ones.

    The gain of a gene that was given at the start is NULL.
    """
    taken: list[DataFrame] = []
    left, roomy = budget, False
    if first is None and graph.facts.required:
        first = graph.genes.where("required")
    if first is not None:
        taken.append(first.selectExpr("gene", "CAST(NULL AS DOUBLE) AS gain"))
        left -= first.count()
    for step in range(ROUNDS):
        if left == 0:
            break
        chosen = graph.gather(reduce(DataFrame.union, taken)) if taken else None
        outsiders = graph.facts.active - (budget - left)
        if graph.facts.links <= task_links:
            rows = _pick(graph, None, chosen, left, outsiders, None)
            taken.append(keep(step, rows).select("gene", "gain"))
            break
        best, picks = (
            _best_genes(graph, chosen, left, task_links),
            roomy and step < len(PICK_SHARES),
        )
        if picks:
            free = best.where("fits").select("gene")
            rows = keep(step, _pick(graph, free, chosen, left, outsiders, PICK_SHARES[step]))
        else:
            rows = keep(step, _vote(graph, best, chosen, left, VOTE_SHARES[step]))
        fits, winners = rows.selectExpr("count_if(fits)", "count_if(taken)").collect()[0]
        taken.append(rows.where("taken").select("gene", "gain"))
        left -= winners
        roomy = winners > 0 if picks else fits - winners > left
        log.info("Greedy round %d: %s taken, %s to go", step + 1, f"{winners:,}", f"{left:,}")
    return graph.gather(reduce(DataFrame.union, taken))


def _outsiders(graph: Graph, chosen: DataFrame) -> DataFrame:
    return graph.gather(graph.genes).join(graph.per_gene(chosen), "gene", "left_anti")


def _best_genes(graph: Graph, chosen: DataFrame | None, left: int, task_links: int) -> DataFrame:
    """`(gene, score, place, fits)` of the genes that are among the `left` best, or fit a task."""
    if chosen is None:
        gains = graph.gather(graph.genes).selectExpr("gene", "strength AS gain", "degree AS open")
    else:
        outsiders = _outsiders(graph, chosen).drop("active", "required", "degree", "strength")
        gains = open_gains(graph, outsiders, graph.cover(chosen))
    # One running total carries both the rank, in its low bits, and the links so far.
    places = 2 ** graph.facts.active.bit_length()
    wide = "DECIMAL(28, 0)" if places * graph.facts.links >= 2**62 else "BIGINT"
    # Ties go by hash: by id, a chain of equal gains would have a single winner per round.
    scored = gains.selectExpr("gene", "gain AS score", "open", "xxhash64(gene) AS tie")
    weight = f"CAST(open AS {wide}) * {places}L + 1"
    return (
        running_total(scored, graph.facts.active, tie="tie", weight=weight)
        .selectExpr(
            "gene",
            "score",
            f"CAST(running % {places}L AS BIGINT) AS place",
            f"running DIV {places}L <= {task_links} AS fits",
        )
        .where(f"fits OR place <= {left}")
    )


def _vote(
    graph: Graph, best: DataFrame, chosen: DataFrame | None, left: int, share: float | None
) -> DataFrame:
    # A gene that is no candidate rides along on one link, so that `best` is computed once.
    voters = graph.genes_of(best).withColumns(
        {name: F.expr(f"IF(place <= {left}, {name}, slice({name}, 1, 1))") for name in LINK_ARRAYS}
    )
    if chosen is None:
        won = graph.gain_in_order(graph.links(voters, *best.columns), "place", "0", "0")
    else:
        links = graph.links_with(voters, graph.cover(chosen), *best.columns)
        won = graph.gain_in_order(links, "place", "total", "count")
    if share is not None and graph.objective.code == RETURNS:
        share = 1 - (1 - share) / 3  # sharing a friend costs little here, so ask for more
    wins = "true" if share is None else f"gain >= score - {1 - share}D * abs(score) OR place = 1"
    return (
        won.groupBy(*best.columns)
        .agg(F.expr(f"sum(added) * {graph.unit!r}D AS gain"))
        .selectExpr("gene", "gain", f"place <= {left} AND ({wins}) AS taken", "fits")
    )


def _pick(
    graph: Graph,
    free: DataFrame | None,
    chosen: DataFrame | None,
    left: int,
    outsiders: int,
    share: float | None,
) -> DataFrame:
    if chosen is None:
        rows = whole_genes(graph, free)
    else:
        free = _outsiders(graph, chosen).select("gene") if free is None else free
        rows = open_genes(graph, free, graph.cover(chosen))

    def pick(task: Task) -> Columns:
        problem = task.problem
        picks, gains = lazy_greedy(problem, left)
        sure = np.ones(len(picks), np.bool_)
        if share is not None and problem.genes < outsiders:
            outside = first_gains(problem).min()  # no gene that was left out gains more
            sure = np.logical_and.accumulate(gains >= outside - (1 - share) * abs(outside))
        return {"gene": task.genes["gene"][picks[sure]], "gain": gains[sure]}

    picked = solve(rows, graph.objective, pick, "gene bigint, gain double")
    return picked.selectExpr("gene", "gain", "true AS taken", "true AS fits")
