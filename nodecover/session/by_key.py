"""`Engine.by_key` on Spark: Spark shuffles the tables, and DuckDB runs the SQL within each task.

Queries with many columns take DuckDB a fraction of the time that Spark's generated code does. The
rows cross the shuffles as Arrow tables, as in `exchange.py`.
"""

import os
import tempfile
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing
from functools import partial, reduce
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from nodecover.session.database import Database
from nodecover.session.exchange import apply_to_chunks, repartition_by_node, serialize, split
from nodecover.session.rows import Keyed, Rows, Step
from nodecover.session.tasks import Batches, Columns, map_partitions

_MESSAGES = "node int, name string, data binary"
_MEMORY = "400MiB"
_BATCH_ROWS = 20_000


def run_step(tables: Keyed, step: Step, tasks: int) -> DataFrame:
    """Return the step's results as messages, each with the rows of one table for one task."""
    keys_of: dict[Rows, dict[str, str]] = defaultdict(dict)  # so that each is evaluated once
    for name, (rows, key) in tables.items():
        keys_of[rows][name] = key
    sent = (
        map_partitions(rows.frame, partial(_send_input, keys, tasks), _MESSAGES)
        for rows, keys in keys_of.items()
    )
    schemas = {name: to_arrow_schema(rows.frame.schema) for name, (rows, _) in tables.items()}
    inputs = _shuffled(reduce(DataFrame.union, sent), tasks)
    return map_partitions(inputs, partial(_run_step, step, schemas, tasks), _MESSAGES)


def run_last_step(
    messages: DataFrame,
    tasks: int,
    names: Sequence[str],
    step: Callable[..., Rows],
    schema: pa.Schema,
) -> DataFrame:
    inputs = _shuffled(messages.where(messages["name"].isin(*names)), tasks)
    return inputs.mapInArrow(
        partial(_run_last_step, names, step, schema), from_arrow_schema(schema)
    )


def _shuffled(messages: DataFrame, tasks: int) -> DataFrame:
    return repartition_by_node(messages, tasks) if tasks > 1 else messages.repartition(1)


def _send(name: str, table: pa.Table, key: str, tasks: int) -> Columns:
    """Send every task its rows, even if it has none, so that it knows the table's columns."""
    if table[key].null_count:
        table = table.filter(pc.field(key).is_valid())
    slices = [*map(serialize, split(table.combine_chunks(), key, tasks))]
    return {"node": range(tasks), "name": [name] * tasks, "data": slices}


def _send_input(keys: Mapping[str, str], tasks: int, batches: Batches) -> Iterator[Columns]:
    for table in apply_to_chunks(lambda chunk: chunk, batches):
        yield from (_send(name, table, key, tasks) for name, key in keys.items())


def _received(batches: Batches) -> dict[str, pa.Table]:
    parts = defaultdict(list)
    for batch in batches:
        for name, data in zip(batch["name"].to_pylist(), batch["data"], strict=True):
            parts[name].append(pa.ipc.open_stream(data.as_py()).read_all())
    return {name: pa.concat_tables(parts.pop(name)).combine_chunks() for name in list(parts)}


def _database() -> AbstractContextManager[Database]:
    """Open DuckDB on the task's one core. It spills where Spark does, as for a user with a million contacts."""
    folder = os.environ.get("SPARK_LOCAL_DIRS", tempfile.gettempdir()).split(",")[0]
    spill = str(Path(folder, f"duckdb-{uuid.uuid4().hex}"))
    return closing(Database(threads=1, memory_limit=_MEMORY, temp_directory=spill))


def _run_step(
    step: Step, schemas: Mapping[str, pa.Schema], tasks: int, batches: Batches
) -> Iterator[Columns]:
    tables = {name: schema.empty_table() for name, schema in schemas.items()} | _received(batches)
    with _database() as engine:
        results = step({name: engine.rows(table) for name, table in tables.items()})
        for name, (rows, key) in results.items():
            yield _send(name, rows.arrow(), key, tasks)


def _run_last_step(
    names: Sequence[str], step: Callable[..., Rows], schema: pa.Schema, batches: Batches
) -> Iterator[pa.RecordBatch]:
    if tables := _received(batches):
        with _database() as engine:
            rows = step(*(engine.rows(tables[name]) for name in names))
            yield from rows.arrow().select(schema.names).cast(schema).to_batches(_BATCH_ROWS)
