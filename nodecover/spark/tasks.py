"""Rows to Python tasks that run side by side, as streams of Arrow batches."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StructType

Batches = Iterator[pa.RecordBatch]
Work = Callable[[Batches], Batches]


def in_tasks(
    rows: DataFrame,
    task: str,
    tasks: int,
    order: str,
    work: Work,
    schema: str,
) -> DataFrame:
    """Call `work` once per value of `task`, from 0 to `tasks` - 1, with its rows in `order`.

    applyInArrow would not order the rows and, on Spark 4.0, sends them as one batch of up to 2 GB.
    """
    result = StructType.fromDDL(schema)
    assert isinstance(result, StructType)
    arrow_schema = to_arrow_schema(result)

    def run(batches: Batches) -> Batches:
        for _, parts in groupby(_cut_at_slots(batches), key=lambda part: part[0]):
            for answer in work(batch for _, batch in parts):
                yield answer.select(arrow_schema.names).cast(arrow_schema)

    if tasks == 1:
        placed = rows.withColumn("slot", F.lit(0)).repartition(1)
    else:
        # Spark places a key by its hash. Looking for keys with the right hashes keeps two tasks
        # from landing in one partition, and so from running one after the other.
        keys = ", ".join(map(str, _spread_keys(rows.sparkSession, tasks)))
        placed = rows.withColumn("slot", F.expr(f"array({keys})[{task}]")).repartition(
            tasks, "slot"
        )
    return placed.sortWithinPartitions("slot", F.expr(order)).mapInArrow(run, result)


def _cut_at_slots(batches: Batches) -> Iterator[tuple[int, pa.RecordBatch]]:
    for batch in batches:
        slots, starts = np.unique(batch["slot"].to_numpy(), return_index=True)
        for slot, (start, end) in zip(slots, pairwise([*starts, len(batch)]), strict=True):
            yield slot, batch.drop_columns("slot")[start:end]


@lru_cache(maxsize=8)
def _spread_keys(spark: SparkSession, partitions: int) -> list[int]:
    keys = spark.sql(f"SELECT explode(sequence(0, {64 * partitions})) AS key")
    found = keys.selectExpr(f"pmod(hash(key), {partitions})", "key").collect()
    key_of = {row[0]: row[1] for row in reversed(found)}
    return [key_of.get(partition, -partition) for partition in range(partitions)]
