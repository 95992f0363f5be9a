"""Join links to their churned users without shuffling a row per link.

The users are too many to broadcast, but fit a task. So each of a few tasks gets all of them through
the shuffle, packed as Arrow bytes, and then streams its share of the genes past a hash table. The
links stay in their arrays throughout.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.spark.tasks import Batches, in_tasks

MOST_USERS = 50_000_000  # packed, they stay under Arrow's 2 GB even if they come as one batch


def look_up(genes: DataFrame, users: DataFrame, blocks: int, copies: int) -> DataFrame:
    """`genes` with one more array for each value column of `users`: a value per neighbour, or 0.

    If `users` has a `task`, from 0 to `copies` - 1, then a gene sees the users of its own task.
    """
    values = {name: kind for name, kind in users.dtypes if name not in ("task", "churned")}
    task = "task" if "task" in users.columns else "0"
    its_blocks = f"sequence(task * {blocks}, (task + 1) * {blocks} - 1)"
    packed = (
        users.selectExpr(f"{task} AS task", "churned", *values)
        .mapInArrow(_pack, "task int, packed binary")
        .selectExpr("packed", f"explode({its_blocks}) AS block")
    )
    placed = genes.withColumn("block", F.expr(f"{task} * {blocks} + pmod(hash(gene), {blocks})"))
    columns = [*genes.dtypes, *((name, f"array<{kind}>") for name, kind in values.items())]
    found = in_tasks(
        placed.unionByName(packed, allowMissingColumns=True),
        "block",
        blocks * copies,
        "packed IS NULL",
        partial(_stream, [*values]),
        ", ".join(f"`{name}` {kind}" for name, kind in columns),
    )
    # Spark would add this test to just one of two uses of the rows, and then compute them twice.
    return found.where(f"gene IS NOT NULL AND {task} IS NOT NULL")


def _pack(batches: Batches) -> Batches:
    for batch in batches:
        for task in pc.unique(batch["task"]):
            rows = batch.filter(pc.equal(batch["task"], task)).drop_columns("task")
            with pa.ipc.new_stream(sink := pa.BufferOutputStream(), rows.schema) as stream:
                stream.write(rows)
            yield pa.record_batch({"task": [task], "packed": [sink.getvalue().to_pybytes()]})


def _stream(values: list[str], batches: Batches) -> Batches:
    """The packed users come first, then the genes."""
    parts, index, columns = [], None, {}
    for batch in batches:
        packed = batch["packed"].drop_null()
        parts += [pa.ipc.open_stream(part.as_buffer()).read_all() for part in packed]
        genes = batch[len(packed) :]
        if not len(genes):
            continue
        if index is None:
            index = pd.Index(_joined(parts, "churned"))
            # A user that is not there has position -1, which is this zero.
            columns = {name: np.append(_joined(parts, name), 0) for name in values}
            parts.clear()
        neighbours = genes["neighbours"]
        found = index.get_indexer(neighbours.flatten().to_numpy())
        offsets = pc.subtract(neighbours.offsets, neighbours.offsets[0])
        for name, column in columns.items():
            genes = genes.append_column(name, pa.ListArray.from_arrays(offsets, column[found]))
        yield genes


def _joined(parts: list[pa.Table], name: str) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, np.int64), *(part[name].to_numpy() for part in parts)])
