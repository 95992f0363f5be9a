"""Rows regrouped among Python tasks. They cross a shuffle in Arrow's form, many to a cell.

Spark then moves a few large rows, where it would convert, hash and copy every small one.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.session.tasks import Batches, Columns, in_tasks

Work = Callable[[pa.Table], pa.Table]
_CELLS = "node int, data binary"
_AT_ONCE = 32 << 20  # bytes


def by_node(rows: DataFrame, tasks: int) -> DataFrame:
    """The `node`s in turn. A hash of them would leave a third of the tasks idle, and give others three."""
    found = _keys(rows.sparkSession, tasks)
    keys = F.split(F.lit(",".join(map(str, found))), ",").cast("array<bigint>")
    return rows.repartition(tasks, keys[F.col("node") % len(found)])


@lru_cache(maxsize=8)
def _keys(spark: SparkSession, tasks: int) -> list[int]:
    """For each task, a number that Spark's hash sends there."""
    numbers = spark.range(0, 20 * tasks, 1, 1)
    found = numbers.groupBy(F.pmod(F.hash("id"), tasks)).agg(F.min("id").alias("id"))
    return sorted(row.id for row in found.collect())


def regrouped(
    rows: DataFrame,
    steps: Sequence[tuple[str, Work]],
    tasks: int,
    schema: str,
    first: Work = lambda table: table,
) -> DataFrame:
    """Each step gets, in no order, all rows that have some values of its integer key. One shuffle each.

    `first` gets `rows` a part at a time.
    """
    parts: Callable[[Batches], Iterable[pa.Table]] = lambda batches: map(first, _runs(batches))  # noqa: E731
    if tasks == 1:
        rows = rows.repartition(1)
    for key, work in steps:
        if tasks > 1:
            rows = by_node(in_tasks(rows, partial(_dealt, parts, key, tasks), _CELLS), tasks)
            parts = _gathered
        parts = partial(_worked, parts, work)
    return in_tasks(rows, partial(_columns, parts), schema)


def _runs(batches: Batches) -> Iterator[pa.Table]:
    held, size = [], 0
    for batch in filter(len, batches):
        held.append(batch)
        if (size := size + batch.nbytes) >= _AT_ONCE:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if held:
        yield pa.Table.from_batches(held)


def _dealt(
    parts: Callable[[Batches], Iterable[pa.Table]], key: str, tasks: int, batches: Batches
) -> Iterator[Columns]:
    for table in parts(batches):
        mixed = table[key].to_numpy().astype(np.uint64)
        for _ in range(2):
            mixed *= np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(32)
        nodes = (mixed % np.uint64(tasks)).astype(np.min_scalar_type(tasks))
        table, counts = table.take(np.argsort(nodes, kind="stable")), np.bincount(nodes)
        there = np.flatnonzero(counts)
        cells = map(table.slice, (np.cumsum(counts) - counts)[there], counts[there])
        yield {"node": there, "data": [*map(_as_bytes, cells)]}


def _as_bytes(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return bytes(sink.getvalue())


def _gathered(batches: Batches) -> Iterator[pa.Table]:
    for batch in batches:
        yield from (pa.ipc.open_stream(cell.as_py()).read_all() for cell in batch["data"])


def _worked(
    parts: Callable[[Batches], Iterable[pa.Table]], work: Work, batches: Batches
) -> Iterator[pa.Table]:
    if held := [table for table in parts(batches) if len(table)]:
        held = [pa.concat_tables(held).combine_chunks()]
        yield work(held.pop())


def _columns(parts: Callable[[Batches], Iterable[pa.Table]], batches: Batches) -> Iterator[Columns]:
    for table in parts(batches):
        for batch in table.to_batches():
            yield dict(zip(batch.schema.names, batch.columns, strict=True))
