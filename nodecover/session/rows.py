"""Rows under SQL that is written once, and runs on Spark for a run and on DuckDB for a plan.

Keep to what both read alike: joins (SEMI and ANTI too), GROUP BY, windows, CASE, IF, `count_if` as
a plain aggregate, and casts to STRING, BIGINT and DOUBLE. Write a double as `1e0`, cast whatever
divides, list columns in place of EXCEPT, and keep days and times as whole numbers. A user's text
never enters a query: give it as rows, through `Engine.rows`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


Batches = Iterable[pa.RecordBatch]
Work = Callable[[Batches], Batches]


class Engine(ABC):
    is_spark: bool

    @property
    @abstractmethod
    def spark(self) -> SparkSession:
        """On DuckDB it starts a session, so ask only for what nothing else can read."""

    @property
    @abstractmethod
    def has_session(self) -> bool:
        """Whether asking for `spark` would start nothing."""

    @abstractmethod
    def on_spark(self, spark: SparkSession | None = None) -> Engine:
        """This engine if it is Spark, and otherwise one for what only Spark can read."""

    @abstractmethod
    def check_room(self, rows: float, name: str) -> None:
        """Refuse an input that this engine cannot hold."""

    @abstractmethod
    def sql(self, query: str, **named: Rows) -> Rows:
        """`{name}` stands for those rows. The query has no other braces."""

    @abstractmethod
    def rows(self, table: pa.Table) -> Rows: ...

    @abstractmethod
    def columns(self, rows: Rows) -> list[str]: ...

    @abstractmethod
    def keep(self, rows: Rows) -> Rows: ...

    @abstractmethod
    def map(self, rows: Rows, work: Work, schema: pa.Schema) -> Rows: ...

    @abstractmethod
    def arrow(self, rows: Rows) -> pa.Table: ...

    @abstractmethod
    def fetch(self, rows: Rows) -> list[Mapping[str, Any]]: ...

    def select(self, rows: Rows, columns: Iterable[str]) -> Rows:
        return rows.sql(f"SELECT {', '.join(columns)} FROM {{rows}}")

    def where(self, rows: Rows, condition: str) -> Rows:
        return rows.sql(f"SELECT * FROM {{rows}} WHERE {condition}")


@dataclass(frozen=True, eq=False)
class Rows:
    """Lazy, like a DataFrame: each use evaluates them anew, unless they are `kept`."""

    engine: Engine
    frame: Any  # the DataFrame on Spark, and the name of a view on DuckDB

    @cached_property
    def columns(self) -> list[str]:
        return self.engine.columns(self)

    def sql(self, query: str, **others: Rows) -> Rows:
        """These rows are `{rows}`."""
        return self.engine.sql(query, rows=self, **others)

    def select(self, *columns: str) -> Rows:
        return self.engine.select(self, columns)

    def where(self, condition: str) -> Rows:
        return self.engine.where(self, condition)

    def having(self, **columns: str) -> Rows:
        """With these columns added or replaced. Each is computed from the present ones."""
        others = (name for name in self.columns if name not in columns)
        return self.select(*others, *(f"{sql} AS {name}" for name, sql in columns.items()))

    def distinct(self, *columns: str) -> Rows:
        return self.sql(f"SELECT DISTINCT {', '.join(columns) or '*'} FROM {{rows}}")

    def union(self, other: Rows) -> Rows:
        return self.sql("SELECT * FROM {rows} UNION ALL SELECT * FROM {other}", other=other)

    def join(self, other: Rows, on: str, how: str) -> Rows:
        """`on` names the columns that both have; `how` is inner, left, semi or anti."""
        added = [] if how in ("semi", "anti") else other.columns
        shown = ["a.*", *(f"b.{name}" for name in added if name not in on.split(", "))]
        alike = " AND ".join(f"a.{name} = b.{name}" for name in on.split(", "))
        query = f"SELECT {', '.join(shown)} FROM {{rows}} a {how} JOIN {{other}} b ON {alike}"
        return self.sql(query, other=other)

    def kept(self) -> Rows:
        """Evaluated now, once, and held until the command ends."""
        return self.engine.keep(self)

    def mapped(self, work: Work, schema: pa.Schema) -> Rows:
        """`work` takes Arrow batches and gives batches of `schema`: in Spark's tasks, or here."""
        return self.engine.map(self, work, schema)

    def arrow(self) -> pa.Table:
        """All of them, in this process."""
        return self.engine.arrow(self)

    def fetch(self) -> list[Any]:
        """A few rows, with their columns as attributes."""
        return [SimpleNamespace(**row) for row in self.engine.fetch(self)]

    def total(self, **aggregates: str) -> Any:
        return self.select(*(f"{sql} AS {name}" for name, sql in aggregates.items())).fetch()[0]

    def grouped(self, by: str, **aggregates: str) -> Rows:
        shown = ", ".join([by, *(f"{sql} AS {name}" for name, sql in aggregates.items())])
        return self.sql(f"SELECT {shown} FROM {{rows}} GROUP BY {by}")

    def count(self) -> int:
        return int(self.total(n="count(1)").n)

    def first(self, count: int, order: str) -> list[Any]:
        return self.sql(f"SELECT * FROM {{rows}} ORDER BY {order} LIMIT {count}").fetch()
