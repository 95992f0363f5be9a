"""Greedy at any scale: voting rounds until the open part fits one task, then lazy greedy there.

In a round, the genes with the highest gains, as many as there is budget left, are candidates. Each
churned user votes for its best candidate, and a candidate that wins most of its gain is taken: the
winners barely overlap, so taking them together is nearly what greedy would do one by one. For
`mean` and `returns`, "winning" is the gain that is left once the better candidates are in.

The share needed falls in later rounds and is nothing in the last, so there are at most
`len(SHARES)` rounds, whatever the budget. A round is a pass over the links and one checkpoint.
"""

from functools import reduce

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.graph.ranking import running_total
from nodecover.graph.table import Graph
from nodecover.objectives import RETURNS
from nodecover.progress import log
from nodecover.search.checkpoint import Keep
from nodecover.search.kernels.lazy_greedy import lazy_greedy
from nodecover.search.subproblem import Columns, Task, open_gains, open_genes, solve, whole_genes

SHARES = (0.75, 0.75, 0.75, 0.7, 0.65, 0.6, 0.5, 0.3, None)
CHOICE = 3  # lazy greedy takes over once a task holds this many genes per place left
_TIE = "xxhash64(gene)"  # by id, a chain of equal gains would have a single winner per round


def greedy(
    graph: Graph, budget: int, task_links: int, keep: Keep, first: DataFrame | None = None
) -> DataFrame:
    """`(gene, gain)` of the `budget` genes chosen, starting from `first` or the required ones.

    The gain of a gene taken by vote is what it won, and of one given at the start NULL.
    """
    taken: list[DataFrame] = []
    left = budget
    if first is None and graph.facts.required:
        first = graph.genes.where("required")
    if first is not None:
        taken.append(first.selectExpr("gene", "CAST(NULL AS DOUBLE) AS gain"))
        left -= first.count()
    for step, share in enumerate(SHARES):
        if left == 0:
            break
        chosen = reduce(DataFrame.union, taken) if taken else None
        if graph.facts.links <= task_links:
            taken.append(keep(step, _finish(graph, None, chosen, left)).select("gene", "gain"))
            break
        votes = keep(step, _vote(graph, chosen, left, task_links, share))
        fits, winners = votes.selectExpr("count_if(fits)", "count_if(taken)").collect()[0]
        if fits >= min(CHOICE * left, graph.facts.active - (budget - left)):
            free = votes.where("fits").select("gene")
            taken.append(keep(step + 1, _finish(graph, free, chosen, left)).select("gene", "gain"))
            break
        taken.append(votes.where("taken").select("gene", "gain"))
        left -= winners
        log.info("voting round %d: %s taken, %s to go", step + 1, f"{winners:,}", f"{left:,}")
    return graph.gather(reduce(DataFrame.union, taken))


def _outsiders(graph: Graph, chosen: DataFrame) -> DataFrame:
    return graph.gather(graph.genes).join(graph.per_gene(chosen), "gene", "left_anti")


def _vote(
    graph: Graph, chosen: DataFrame | None, left: int, task_links: int, share: float | None
) -> DataFrame:
    """The best genes: whether each won its vote (`taken`) and whether it `fits` the final task."""
    if chosen is None:
        cover = None
        gains = graph.gather(graph.genes).selectExpr("gene", "strength AS gain", "degree AS open")
    else:
        cover = graph.cover(chosen)
        gains = open_gains(graph, _outsiders(graph, chosen).drop("active"), cover)
    # One running total carries both the rank, in its low bits, and the links so far. It is exact
    # in a decimal where the two would overflow a bigint.
    places = 2 ** graph.facts.active.bit_length()
    wide = "DECIMAL(28, 0)" if places * graph.facts.links >= 2**62 else "BIGINT"
    best = (
        running_total(
            gains.selectExpr("gene", "gain AS score", "open", f"{_TIE} AS tie"),
            graph.facts.active,
            tie="tie",
            weight=f"CAST(open AS {wide}) * {places}L + 1",
        )
        .selectExpr(
            "gene",
            "score",
            f"CAST(running % {places}L AS BIGINT) AS place",
            f"running DIV {places}L <= {task_links} AS fits",
        )
        .where(f"fits OR place <= {left}")
    )
    # A gene that is no candidate needs no vote, but rides along on one link to keep the plan linear.
    arrays = ("neighbours", "probabilities", "worths")
    voters = graph.genes_of(best).withColumns(
        {name: F.expr(f"IF(place <= {left}, {name}, slice({name}, 1, 1))") for name in arrays}
    )
    links = graph.links(voters, *best.columns)
    if cover is None:
        won = graph.gain_in_order(links, "place", "0", "0")
    else:
        won = graph.gain_in_order(graph.against(links, cover), "place", "total", "count")
    if share is not None and graph.objective.code == RETURNS:
        share = 1 - (1 - share) / 3  # sharing a friend costs little here, so ask for more
    wins = "true" if share is None else f"gain >= score - {1 - share}D * abs(score) OR place = 1"
    return (
        won.groupBy(*best.columns)
        .agg(F.expr(f"sum(added) * {graph.unit!r}D AS gain"))
        .selectExpr("gene", "gain", f"place <= {left} AND ({wins}) AS taken", "fits")
    )


def _finish(graph: Graph, free: DataFrame | None, chosen: DataFrame | None, left: int) -> DataFrame:
    if chosen is None:
        rows = whole_genes(graph, free)
    else:
        free = _outsiders(graph, chosen).select("gene") if free is None else free
        rows = open_genes(graph, free, graph.cover(chosen))

    def pick(task: Task) -> Columns:
        picks, gains = lazy_greedy(task.problem, left, np.zeros(task.problem.genes, np.bool_))
        return {"gene": task.genes["gene"][picks], "gain": gains}

    picked = solve(rows, graph.objective, pick, "gene bigint, gain double")
    return picked.selectExpr("gene", "gain", "true AS taken", "true AS fits")
