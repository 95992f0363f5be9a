"""The engine for `Rows` on Spark, where they wrap a DataFrame."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from nodecover.session import by_key
from nodecover.session.capacity import is_connect
from nodecover.session.rows import Batches, BatchFunction, Engine, Keyed, Rows, Shuffled, Step
from nodecover.session.snapshots import Snapshots
from nodecover.session.threads import run_in_parallel

# A snapshot is read once or twice, and these options save a fifth of the time to write it.
_QUICK_TO_WRITE = {
    "parquet.enable.dictionary": "false",
    "parquet.column.statistics.enabled": "false",
    "parquet.size.statistics.enabled": "false",
}


class SparkEngine(Engine):
    is_spark = True

    def __init__(self, snapshots: Snapshots) -> None:
        self.snapshots = snapshots

    @property
    def spark(self) -> SparkSession:
        return self.snapshots.spark

    def of(self, frame: DataFrame) -> Rows:
        return Rows(self, frame)

    def sql(self, query: str, **tables: Rows) -> Rows:
        frames = {name: rows.frame for name, rows in tables.items() if f"{{{name}}}" in query}
        if not is_connect(self.spark):
            return self.of(self.spark.sql(query, **frames))
        # A Connect server sends a query's whole plan back, and the client's protobuf refuses one
        # of about 100 levels. A query that names views has one level, whatever is behind them.
        views = {name: self.snapshots.temp_view(frame) for name, frame in frames.items()}
        return self.of(self.spark.sql(query.format(**views)))

    def by_key(self, tables: Keyed, step: Step, tasks: int) -> Shuffled:
        messages = self.materialize(self.of(by_key.run_step(tables, step, tasks))).frame
        return lambda *last: self.of(by_key.run_last_step(messages, tasks, *last))

    def run_all(self, *jobs: Callable[[], Any]) -> list[Any]:
        return run_in_parallel(*jobs)

    def select(self, rows: Rows, columns: Iterable[str]) -> Rows:
        return self.of(rows.frame.selectExpr(*columns))

    def where(self, rows: Rows, condition: str) -> Rows:
        return self.of(rows.frame.where(condition))

    def rows(self, table: pa.Table) -> Rows:
        return self.of(self.spark.createDataFrame(table, from_arrow_schema(table.schema)))

    def columns(self, rows: Rows) -> list[str]:
        return list(rows.frame.columns)

    def materialize(self, rows: Rows) -> Rows:
        return self.of(self.snapshots.materialize(rows.frame, **_QUICK_TO_WRITE))

    def map_batches(self, rows: Rows, function: BatchFunction, schema: pa.Schema) -> Rows:
        def run(batches: Batches) -> Iterator[pa.RecordBatch]:
            return (batch.cast(schema) for batch in function(batches))

        return self.of(rows.frame.mapInArrow(run, from_arrow_schema(schema)))

    def arrow(self, rows: Rows) -> pa.Table:
        return rows.frame.toArrow()

    def fetch(self, rows: Rows) -> list[Mapping[str, Any]]:
        return [row.asDict() for row in rows.frame.collect()]
