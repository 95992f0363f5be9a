"""Apply a series of Python functions to rows, with a shuffle by key before each.

The rows cross a shuffle as serialized Arrow tables, one for each target task. Spark then moves a few
large rows and needs no schema for them, where it would convert, hash and copy every small one.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.session.tasks import Batches, Columns, map_partitions

Work = Callable[[pa.Table], pa.Table]
_Reader = Callable[[Batches], Iterable[pa.Table]]  # turns a task's input into tables
_SHUFFLE_SCHEMA = "node int, data binary"
_CHUNK_BYTES = 32 << 20


def repartition_by_node(rows: DataFrame, tasks: int) -> DataFrame:
    """Repartition the rows round-robin by `node`.

    Hashing the nodes would leave a third of the tasks idle, and give others three nodes.
    """
    task_keys = _partition_keys(rows.sparkSession, tasks)
    keys = F.split(F.lit(",".join(map(str, task_keys))), ",").cast("array<bigint>")
    return rows.repartition(tasks, keys[F.col("node") % len(task_keys)])


@lru_cache(maxsize=8)
def _partition_keys(spark: SparkSession, tasks: int) -> list[int]:
    """Return, for each task, a number that Spark's hash partitioning sends to it."""
    numbers = spark.range(0, 20 * tasks, 1, 1)
    keys = numbers.groupBy(F.pmod(F.hash("id"), tasks)).agg(F.min("id").alias("id"))
    return sorted(row.id for row in keys.collect())


def shuffle_and_apply(
    rows: DataFrame,
    steps: Sequence[tuple[str, Work]],
    tasks: int,
    schema: str,
    first: Work = lambda table: table,
) -> DataFrame:
    """Run each step, a pair of an integer key column and a function, after a shuffle by its key.

    The function gets one unordered table with all the rows of some keys. Before the first shuffle,
    `first` is applied to `rows` a chunk at a time.
    """
    read: _Reader = partial(apply_to_chunks, first)
    if tasks == 1:
        rows = rows.repartition(1)
    for key, work in steps:
        if tasks > 1:
            rows = repartition_by_node(
                map_partitions(rows, partial(_split_by_key, read, key, tasks), _SHUFFLE_SCHEMA),
                tasks,
            )
            read = _deserialize
        read = partial(_apply_to_all, read, work)
    return map_partitions(rows, partial(_as_columns, read), schema)


def apply_to_chunks(work: Work, batches: Batches) -> Iterator[pa.Table]:
    chunk = []
    size = 0
    for batch in filter(len, batches):
        chunk.append(batch)
        size += batch.nbytes
        if size >= _CHUNK_BYTES:
            yield work(pa.Table.from_batches(chunk))
            chunk = []
            size = 0
    if chunk:
        yield work(pa.Table.from_batches(chunk))


def _split_by_key(read: _Reader, key: str, tasks: int, batches: Batches) -> Iterator[Columns]:
    for table in read(batches):
        slices = {node: rows for node, rows in enumerate(split(table, key, tasks)) if len(rows)}
        yield {"node": list(slices), "data": [*map(serialize, slices.values())]}


def split(table: pa.Table, key: str, tasks: int) -> list[pa.Table]:
    """Return each task's rows, by a multiplicative hash of the key."""
    hashed = table[key].to_numpy().astype(np.uint64)
    for _ in range(2):
        hashed *= np.uint64(0x9E3779B97F4A7C15)
        hashed ^= hashed >> np.uint64(32)
    nodes = (hashed % np.uint64(tasks)).astype(np.min_scalar_type(tasks))
    table = table.take(np.argsort(nodes, kind="stable"))
    counts = np.bincount(nodes, minlength=tasks)
    return [*map(table.slice, np.cumsum(counts) - counts, counts)]


def serialize(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return bytes(sink.getvalue())


def _deserialize(batches: Batches) -> Iterator[pa.Table]:
    for batch in batches:
        yield from (pa.ipc.open_stream(cell.as_py()).read_all() for cell in batch["data"])


def _apply_to_all(read: _Reader, work: Work, batches: Batches) -> Iterator[pa.Table]:
    if tables := [table for table in read(batches) if len(table)]:
        tables = [pa.concat_tables(tables).combine_chunks()]
        yield work(tables.pop())  # with no other reference, `work` can free the table early


def _as_columns(read: _Reader, batches: Batches) -> Iterator[Columns]:
    for table in read(batches):
        for batch in table.to_batches():
            yield dict(zip(batch.schema.names, batch.columns, strict=True))
