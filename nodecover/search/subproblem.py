"""A sub-problem: some genes fixed, some free, and the links that are still open, in one task.

Greedy finishes in one, refinement works in one, and a graph that fits a task is one. As a DataFrame
it is rows of the gene table with a `task` column; `solve` hands each task's rows to a kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StructType

from nodecover.graph.table import Graph
from nodecover.objectives import REACH, Objective
from nodecover.search.kernels.problem import Problem

Columns = dict[str, NDArray[Any]]
_LINK_ARRAYS = ("neighbours", "probabilities", "worths", "totals", "counts")


@dataclass(frozen=True)
class Task:
    problem: Problem
    genes: Columns  # the other columns of the rows, in the problem's order of genes
    churned: NDArray[np.int64]  # the key of each of the problem's users


def is_open(graph: Graph) -> str:
    """SQL for whether a link can still change the fitness, given its user's `count`."""
    return "count = 0" if graph.objective.code == REACH else "true"


def open_gains(graph: Graph, genes: DataFrame, cover: DataFrame, *by: str) -> DataFrame:
    """Per row of `genes` (with arrays): `gain` beside `cover`, and `open`, its links in a task."""
    keep = [name for name in genes.columns if name not in _LINK_ARRAYS]
    gain = graph.in_units(f"worth * {graph.objective.gain('total', 'count', 'term')}")
    return (
        graph.against(graph.links(genes, *keep), cover, *by)
        .groupBy(*keep)
        .agg(
            F.expr(f"sum({gain}) * {graph.unit!r}D AS gain"),
            F.expr(f"greatest(1L, count_if({is_open(graph)})) AS open"),
        )
    )


def whole_genes(graph: Graph, free: DataFrame | None = None) -> DataFrame:
    """The sub-problem in which nothing is fixed: the genes of `free`, or all, as they are."""
    genes = graph.genes if free is None else graph.genes_of(free)
    unused = ["probabilities"] if graph.objective.code == REACH else []
    return genes.drop("active", "degree", "strength", *unused)


def open_genes(graph: Graph, free: DataFrame, cover: DataFrame, *by: str) -> DataFrame:
    """The genes of `free`, cut down to the links that `cover` leaves open."""
    links = graph.against(graph.links_of(free), cover, *by)
    fields = ("churned", "probability", "worth", "total", "count")
    kept = f"IF(worth > 0 AND {is_open(graph)}, struct({', '.join(fields)}), NULL)"
    return (
        links.groupBy(*free.columns)
        .agg(F.expr(f"sort_array(collect_list({kept}))").alias("kept"))
        .selectExpr(
            *free.columns,
            *(f"kept.{field} AS {name}" for field, name in zip(fields, _LINK_ARRAYS, strict=True)),
        )
    )


def solve(
    rows: DataFrame,
    objective: Objective,
    kernel: Callable[[Task], Columns],
    schema: str,
    tasks: int = 1,
) -> DataFrame:
    """Run `kernel` once per task, in parallel. With one task, `rows` needs no `task` column."""
    result = StructType.fromDDL(schema)
    assert isinstance(result, StructType)
    arrow_schema = to_arrow_schema(result)

    def run(table: pa.Table) -> pa.Table:
        return pa.table(kernel(load(table, objective)), schema=arrow_schema)

    if tasks == 1:
        placed = rows.withColumn("slot", F.lit(0)).repartition(1)
    else:
        # Spark places a key by its hash. Looking for keys with the right hashes keeps two tasks
        # from landing in one partition, and so from running one after the other.
        keys = ", ".join(map(str, _spread_keys(rows.sparkSession, tasks)))
        placed = rows.withColumn("slot", F.expr(f"array({keys})[task]")).repartition(tasks, "slot")
    return placed.groupBy("slot").applyInArrow(run, result)


@lru_cache(maxsize=1)
def _spread_keys(spark: SparkSession, partitions: int) -> list[int]:
    keys = spark.sql(f"SELECT explode(sequence(0, {64 * partitions})) AS key")
    found = keys.selectExpr(f"pmod(hash(key), {partitions})", "key").collect()
    key_of = {row[0]: row[1] for row in reversed(found)}
    return [key_of.get(partition, -partition) for partition in range(partitions)]


def load(table: pa.Table, objective: Objective) -> Task:
    """Arrow rows to flat arrays, in an order that depends on nothing but the keys."""
    table = table.sort_by("gene")

    def flat(name: str) -> Any:
        if name not in table.column_names or table[name].null_count:
            return None
        return pc.list_flatten(table[name]).to_numpy()

    encoded = pc.list_flatten(table["neighbours"]).combine_chunks().dictionary_encode()
    users, churned = encoded.indices.to_numpy().copy(), encoded.dictionary.to_numpy()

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
        terms=objective.terms(np.ones(len(users)) if probabilities is None else probabilities),
        worth=per_user("worths", 1, np.float64),
        total=per_user("totals", 0, np.float64),
        holders=per_user("counts", 0, np.int32),
    )
    others = (name for name in table.column_names if name not in _LINK_ARRAYS)
    return Task(problem, {name: table[name].to_numpy().copy() for name in others}, churned)
