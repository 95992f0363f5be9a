"""Run a Python function on each partition of a DataFrame, from Arrow batches to columns."""

import gc
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import to_arrow_schema
from pyspark.sql.types import StructType

Batches = Iterable[pa.RecordBatch]
Columns = Mapping[str, Any]  # arrays of one length; a column that is left out is NULL
_BATCH_ROWS = 250_000


def map_partitions(
    rows: DataFrame, work: Callable[[Batches], Iterator[Columns]], schema: str
) -> DataFrame:
    """Call `work` once for each partition of `rows`, and return the columns that it yields.

    applyInArrow would not keep the rows' order, and on Spark 4.0 sends them as one batch of up to 2 GB.
    """
    result = StructType.fromDDL(schema)
    assert isinstance(result, StructType)
    fields = to_arrow_schema(result)

    def run(batches: Batches) -> Iterator[pa.RecordBatch]:
        for columns in work(batches):
            count = len(next(iter(columns.values())))
            for start in range(0, count, _BATCH_ROWS):
                part = slice(start, min(count, start + _BATCH_ROWS))
                arrays = [
                    pa.array(columns[field.name][part], field.type)
                    if field.name in columns
                    else pa.nulls(part.stop - start, field.type)
                    for field in fields
                ]
                yield pa.RecordBatch.from_arrays(arrays, schema=fields)
        _make_next_task_cheap(len(sys.modules))

    return rows.mapInArrow(run, result)


@cache
def _make_next_task_cheap(_module_count: int) -> None:
    """Save 0.2 s of overhead in each later task of this worker, which adds up over short tasks.

    Before a task, Spark makes every importer of its archives read the archive's index again, so
    those importers are dropped; they come back when needed. After a task, it collects garbage among
    all of Numba's objects, so those are frozen. The cache runs this again only after new imports.
    """
    for path in [*sys.path_importer_cache]:
        if re.search(r"pyspark\.zip|py4j-.*\.zip|spark-core.*\.jar", path):
            del sys.path_importer_cache[path]
    gc.collect()
    gc.freeze()
