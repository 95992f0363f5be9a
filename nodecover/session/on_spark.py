"""Rows on Spark: a DataFrame, whose kept copies are snapshots."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema

from nodecover.session.rows import Batches, Engine, Rows, Work
from nodecover.session.snapshots import Snapshots


class OnSpark(Engine):
    is_spark = True

    def __init__(self, snapshots: Snapshots) -> None:
        self.snapshots = snapshots

    @property
    def spark(self) -> SparkSession:
        return self.snapshots.spark

    @property
    def has_session(self) -> bool:
        return True

    def on_spark(self, spark: SparkSession | None = None) -> "OnSpark":
        return self

    def check_room(self, rows: float, name: str) -> None:
        pass

    def of(self, frame: DataFrame) -> Rows:
        return Rows(self, frame)

    def sql(self, query: str, **named: Rows) -> Rows:
        used = {name: rows.frame for name, rows in named.items() if f"{{{name}}}" in query}
        return self.of(self.spark.sql(query, **used))

    def select(self, rows: Rows, columns: Iterable[str]) -> Rows:
        return self.of(rows.frame.selectExpr(*columns))

    def where(self, rows: Rows, condition: str) -> Rows:
        return self.of(rows.frame.where(condition))

    def rows(self, table: pa.Table) -> Rows:
        return self.of(self.spark.createDataFrame(table, from_arrow_schema(table.schema)))

    def columns(self, rows: Rows) -> list[str]:
        return list(rows.frame.columns)

    def keep(self, rows: Rows) -> Rows:
        return self.of(self.snapshots.keep(rows.frame))

    def map(self, rows: Rows, work: Work, schema: pa.Schema) -> Rows:
        def run(batches: Batches) -> Iterator[pa.RecordBatch]:
            return (batch.cast(schema) for batch in work(batches))

        return self.of(rows.frame.mapInArrow(run, from_arrow_schema(schema)))

    def arrow(self, rows: Rows) -> pa.Table:
        return rows.frame.toArrow()

    def fetch(self, rows: Rows) -> list[Mapping[str, Any]]:
        return [row.asDict() for row in rows.frame.collect()]
