"""A sub-problem: some genes fixed, some free, and the links that are still open, in one task.

Greedy finishes in one, refinement works in one, and a graph that fits a task is one. As a DataFrame
it is rows of the gene table with a `task` column; `solve` hands each task's rows to a kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genes.table import LINK_ARRAYS, Graph
from nodecover.kernels.problem import Problem
from nodecover.objectives import REACH, Objective
from nodecover.spark.tasks import Batches, in_tasks

Columns = dict[str, NDArray[Any]]
_FIELDS = dict(
    zip(
        (*LINK_ARRAYS, "totals", "counts"),
        ("churned", "probability", "worth", "total", "count"),
        strict=True,
    )
)
_BATCH_ROWS = 500_000


@dataclass(frozen=True)
class Task:
    problem: Problem
    genes: Columns  # the other columns of the rows, in the problem's order of genes
    churned: NDArray[np.int64]  # the key of each of the problem's users


def is_open(graph: Graph) -> str:
    """SQL for whether a link can still change the fitness, given its user's `count`."""
    return "count = 0" if graph.objective.code == REACH else "true"


def with_head(genes: DataFrame) -> DataFrame:
    """Add `head`, the first neighbour, whose link can stand for the gene among exploded rows."""
    return genes.withColumn("head", F.expr("get(neighbours, 0)"))


def _open_links(graph: Graph, genes: DataFrame, keep: list[str], cover: DataFrame) -> DataFrame:
    """Closed links go before they are grouped, but for a gene's first, which keeps its row."""
    links = graph.links_with(with_head(genes), cover, *keep, "head")
    return links.where(f"{is_open(graph)} OR churned = head")


def open_gains(graph: Graph, genes: DataFrame, cover: DataFrame) -> DataFrame:
    """Per row of `genes` (with arrays): `gain` beside `cover`, and `open`, its links in a task."""
    keep = [name for name in genes.columns if name not in _FIELDS]
    gain = graph.in_units(f"worth * {graph.objective.gain('total', 'count', 'term')}")
    return (
        _open_links(graph, genes, keep, cover)
        .groupBy(*keep)
        .agg(
            F.expr(f"sum({gain}) * {graph.unit!r}D AS gain"),
            F.expr(f"greatest(1L, count_if({is_open(graph)})) AS open"),
        )
    )


def whole_genes(graph: Graph, free: DataFrame | None = None) -> DataFrame:
    """The sub-problem in which nothing is fixed: the genes of `free`, or all, as they are."""
    genes = graph.genes if free is None else graph.genes_of(free)
    # Spark writes a column of NULL arrays to Arrow in time quadratic in the batch, so none is sent.
    unused = [name for name in LINK_ARRAYS if name not in graph.link_arrays()]
    return genes.drop("active", "degree", "strength", *unused)


def open_genes(graph: Graph, free: DataFrame, cover: DataFrame) -> DataFrame:
    """The genes of `free`, cut down to the links that `cover` leaves open."""
    # What is the same on every link is left out, and `load` fills it in.
    needed = {
        *graph.link_arrays(),
        *([] if graph.objective.code == REACH else ["totals", "counts"]),
    }
    fields = {name: field for name, field in _FIELDS.items() if name in needed}
    kept = f"IF(worth > 0 AND {is_open(graph)}, struct({', '.join(fields.values())}), NULL)"
    return (
        _open_links(graph, graph.genes_of(free), free.columns, cover)
        .groupBy(*free.columns)
        .agg(F.expr(f"sort_array(collect_list({kept}))").alias("kept"))
        .selectExpr(*free.columns, *(f"kept.{field} AS {name}" for name, field in fields.items()))
    )


def solve(
    rows: DataFrame,
    objective: Objective,
    kernel: Callable[[Task], Columns],
    schema: str,
    tasks: int = 1,
) -> DataFrame:
    """Run `kernel` once per task, in parallel. With one task, `rows` needs no `task` column."""

    def work(batches: Batches) -> Batches:
        task = load(pa.Table.from_batches(batches), objective)
        pa.default_memory_pool().release_unused()
        yield from pa.table(kernel(task)).to_batches(_BATCH_ROWS)

    return in_tasks(rows, "task", tasks, "gene", work, schema)


def load(table: pa.Table, objective: Objective) -> Task:
    """Arrow rows, in order of gene, to flat arrays that depend on nothing but the keys."""

    def flat(name: str) -> Any:
        return pc.list_flatten(table[name]).to_numpy() if name in table.column_names else None

    users, churned = pd.factorize(flat("neighbours"))  # numbered as they first appear
    users = users.astype(np.int32)

    def per_user(name: str, default: float, dtype: type) -> Any:
        values: NDArray[Any] = np.full(len(churned), default, dtype)
        if (per_link := flat(name)) is not None:
            values[users] = per_link
        return values

    probabilities = flat("probabilities")
    problem = Problem(
        objective=objective.code,
        starts=np.cumsum(np.append(0, pc.list_value_length(table["neighbours"])), dtype=np.int64),
        users=users,
        terms=np.ones(len(users)) if probabilities is None else objective.terms(probabilities),
        worth=per_user("worths", 1, np.float64),
        total=per_user("totals", 0, np.float64),
        holders=per_user("counts", 0, np.int32),
    )
    others = (name for name in table.column_names if name not in _FIELDS)
    return Task(problem, {name: table[name].to_numpy().copy() for name in others}, churned)
