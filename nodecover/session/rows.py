"""A small DataFrame-like class whose SQL runs on Spark for a run, and on DuckDB for a plan.

Use only SQL that both engines read alike: joins (SEMI and ANTI too), GROUP BY, windows, CASE, IF,
`count_if` as a plain aggregate, and casts to STRING, BIGINT and DOUBLE. Write a double as `1e0`,
cast the operands of a division, list columns in place of EXCEPT, and keep days and times as whole
numbers. A user's text never enters a query: pass it as rows, through `Engine.rows`, or in
SQL for Spark alone through `sql_literal`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


Batches = Iterable[pa.RecordBatch]
BatchFunction = Callable[[Batches], Batches]
Keyed = Mapping[str, tuple["Rows", str]]  # by their names: tables, each with an integer key column
Step = Callable[[Mapping[str, "Rows"]], Keyed]
# It takes the names of some of a step's results, a function of those, and the schema of what that gives.
Shuffled = Callable[[Sequence[str], Callable[..., "Rows"], pa.Schema], "Rows"]


class Engine(ABC):
    """Runs the queries of `Rows`. A method without a docstring is described on `Rows`."""

    is_spark: bool

    @property
    def spark(self) -> SparkSession:
        """Return the session. In a plan this starts one, so use it only where Spark is needed."""
        raise NotImplementedError("A task has no session.")

    @property
    def has_session(self) -> bool:
        """Return whether `spark` is already running."""
        return self.is_spark

    def on_spark(self, spark: SparkSession | None = None) -> Engine:
        """Return this engine if it is Spark, or else a Spark engine for what only Spark reads."""
        return self

    def check_fits_memory(self, rows: float, name: str) -> None:  # noqa: B027
        """Refuse an input of so many rows, if this engine cannot spill them to disk."""

    @abstractmethod
    def sql(self, query: str, **tables: Rows) -> Rows:
        """Return a query's rows. `{name}` stands for one of `tables`; no other braces may occur."""

    @abstractmethod
    def rows(self, table: pa.Table) -> Rows:
        """Return an Arrow table as rows of this engine."""

    @abstractmethod
    def columns(self, rows: Rows) -> list[str]: ...

    @abstractmethod
    def materialize(self, rows: Rows) -> Rows: ...

    @abstractmethod
    def map_batches(self, rows: Rows, function: BatchFunction, schema: pa.Schema) -> Rows: ...

    @abstractmethod
    def arrow(self, rows: Rows) -> pa.Table: ...

    @abstractmethod
    def fetch(self, rows: Rows) -> list[Mapping[str, Any]]: ...

    def by_key(self, tables: Keyed, step: Step, tasks: int) -> Shuffled:
        """Run a step of SQL now, on DuckDB, which needs only the rows of the same keys together.

        On Spark, the tables are shuffled by their keys to so many tasks. A row whose key is NULL may
        be left out. The step's results are kept, for further steps by their own keys.
        """
        results = step({name: rows for name, (rows, _) in tables.items()})
        kept = {name: rows.materialize() for name, (rows, _) in results.items()}
        return lambda names, last_step, schema: last_step(*map(kept.get, names)).select(
            *schema.names
        )

    def run_all(self, *jobs: Callable[[], Any]) -> list[Any]:
        """Run independent jobs, side by side where that helps, and return their results."""
        return [job() for job in jobs]

    def hash_sql(self, text: str) -> str:
        """Return SQL for a 64-bit hash of a text, which differs between the engines."""
        hashed = f"xxhash64({text})" if self.is_spark else f"CAST(hash({text}) >> 1 AS BIGINT)"
        return f"IF({text} IS NULL, NULL, {hashed})"

    def select(self, rows: Rows, columns: Iterable[str]) -> Rows:
        return rows.sql(f"SELECT {', '.join(columns)} FROM {{rows}}")

    def where(self, rows: Rows, condition: str) -> Rows:
        return rows.sql(f"SELECT * FROM {{rows}} WHERE {condition}")


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows are lazy, like a DataFrame: each action evaluates them again, unless materialized."""

    engine: Engine
    frame: Any  # the DataFrame on Spark, and the name of a view on DuckDB

    @cached_property
    def columns(self) -> list[str]:
        return self.engine.columns(self)

    def sql(self, query: str, **others: Rows) -> Rows:
        """Return the rows of a query, in which `{rows}` stands for these rows."""
        return self.engine.sql(query, rows=self, **others)

    def select(self, *columns: str) -> Rows:
        return self.engine.select(self, columns)

    def where(self, condition: str) -> Rows:
        return self.engine.where(self, condition)

    def with_columns(self, **columns: str) -> Rows:
        """Add or replace columns. Each expression sees only the columns that exist already."""
        unchanged = (name for name in self.columns if name not in columns)
        return self.select(*unchanged, *_aliased(columns))

    def distinct(self, *columns: str) -> Rows:
        return self.sql(f"SELECT DISTINCT {', '.join(columns) or '*'} FROM {{rows}}")

    def union(self, other: Rows) -> Rows:
        return self.sql("SELECT * FROM {rows} UNION ALL SELECT * FROM {other}", other=other)

    def join(self, other: Rows, on: str, how: str) -> Rows:
        """Join on the comma-separated columns `on`. `how` is inner, left, semi or anti."""
        keys = on.split(", ")
        columns = ["a.*"]
        if how not in ("semi", "anti"):
            columns += [f"b.{name}" for name in other.columns if name not in keys]
        condition = " AND ".join(f"a.{key} = b.{key}" for key in keys)
        query = f"SELECT {', '.join(columns)} FROM {{rows}} a {how} JOIN {{other}} b ON {condition}"
        return self.sql(query, other=other)

    def grouped(self, by: str, **aggregates: str) -> Rows:
        columns = ", ".join([by, *_aliased(aggregates)])
        return self.sql(f"SELECT {columns} FROM {{rows}} GROUP BY {by}")

    def hinted(self, strategy: str) -> Rows:
        """Tell Spark how to join these rows, such as BROADCAST. DuckDB reads a hint as a comment."""
        return self.sql(f"SELECT /*+ {strategy}(hinted) */ * FROM {{rows}} hinted")

    def map_batches(self, function: BatchFunction, schema: pa.Schema) -> Rows:
        """Apply a function from Arrow batches to batches of `schema`, like `mapInArrow`."""
        return self.engine.map_batches(self, function, schema)

    def materialize(self) -> Rows:
        """Evaluate the rows now, and hold the result until the command ends."""
        return self.engine.materialize(self)

    def arrow(self) -> pa.Table:
        """Collect all the rows into this process."""
        return self.engine.arrow(self)

    def few(self, most: int) -> pa.Table | None:
        """Collect the rows, or return None if there are more than `most`."""
        rows = self.sql(f"SELECT * FROM {{rows}} LIMIT {most + 1}").arrow()
        return rows if len(rows) <= most else None

    def fetch(self) -> list[SimpleNamespace]:
        """Collect a few rows, with their columns as attributes."""
        return [SimpleNamespace(**row) for row in self.engine.fetch(self)]

    def total(self, **aggregates: str) -> SimpleNamespace:
        """Aggregate all the rows into one, and collect it."""
        return self.select(*_aliased(aggregates)).fetch()[0]

    def count(self) -> int:
        return int(self.total(n="count(1)").n)

    def first(self, count: int, order: str) -> list[SimpleNamespace]:
        return self.sql(f"SELECT * FROM {{rows}} ORDER BY {order} LIMIT {count}").fetch()


def sql_literal(value: str | float) -> str:
    """Return a value in Spark's SQL. Text goes as its bytes, so none of it is read as SQL."""
    if isinstance(value, str):
        return f"CAST(X'{value.encode(errors='replace').hex()}' AS STRING)"
    return f"CAST('{value}' AS DOUBLE)" if isinstance(value, float) else str(value)


def _aliased(expressions: Mapping[str, str]) -> list[str]:
    return [f"{sql} AS {name}" for name, sql in expressions.items()]
