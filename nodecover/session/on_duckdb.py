"""Rows in this process, on DuckDB. It is given Arrow tables, and reads and writes no file."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from itertools import count
from typing import TYPE_CHECKING, Any

import duckdb
import pyarrow as pa

from nodecover.errors import InputError
from nodecover.session.capacity import memory_here
from nodecover.session.rows import Engine, Rows, Work

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from nodecover.session.on_spark import OnSpark

BYTES_PER_ROW = 200  # at a plan's peak, with the users
_BATCH_ROWS = 250_000
_AS_IN_SPARK = (
    "count_if(x) AS count(CASE WHEN x THEN 1 END)",
    "regexp_like(text, pattern) AS regexp_matches(text, pattern)",
    "startswith(text, start) AS starts_with(text, start)",
)


class TooLargeError(InputError):
    """Only Spark can hold the input."""


class OnDuckDB(Engine):
    is_spark = False

    def __init__(self, session: Callable[[], SparkSession]) -> None:
        self._session, self._numbers = session, count()
        self._beside: OnSpark | None = None
        # With no folder to spill to, no id reaches the disk. Spark sorts NULL first, too.
        settings = {"temp_directory": "", "default_null_order": "nulls_first_on_asc_last_on_desc"}
        self._db = duckdb.connect(config={**settings, "autoinstall_known_extensions": False})
        self._db.execute("SET enable_progress_bar = false")
        for macro in _AS_IN_SPARK:
            self._db.execute(f"CREATE TEMP MACRO {macro}")

    @property
    def spark(self) -> SparkSession:
        return self._session()

    @property
    def has_session(self) -> bool:
        loaded = sys.modules.get("pyspark.sql")
        return bool(loaded and loaded.SparkSession.getActiveSession())

    def on_spark(self, spark: SparkSession | None = None) -> OnSpark:
        from nodecover.session.on_spark import OnSpark
        from nodecover.session.snapshots import Snapshots

        self._beside = self._beside or OnSpark(Snapshots(spark or self.spark))
        return self._beside

    def check_room(self, rows: float, name: str) -> None:
        if (needed := rows * BYTES_PER_ROW) > (memory := memory_here()):
            raise TooLargeError(
                f"{name} has about {rows:,.0f} rows. A plan holds them all in memory, and would need "
                f"{needed / 2**30:.3g} GB of this machine's {memory / 2**30:.3g} GB. Use `nodecover "
                "run`, which takes the same options."
            )

    def sql(self, query: str, **named: Rows) -> Rows:
        return self._new("VIEW", query.format(**{name: it.frame for name, it in named.items()}))

    def rows(self, table: pa.Table) -> Rows:
        self._db.register(name := f"rows_{next(self._numbers)}", table)
        return Rows(self, name)

    def columns(self, rows: Rows) -> list[str]:
        return self._db.table(rows.frame).columns

    def keep(self, rows: Rows) -> Rows:
        return self._new("TABLE", f"SELECT * FROM {rows.frame}")

    def map(self, rows: Rows, work: Work, schema: pa.Schema) -> Rows:
        batches = work(self.arrow(rows).to_batches(_BATCH_ROWS))
        return self.rows(pa.Table.from_batches([each.cast(schema) for each in batches], schema))

    def arrow(self, rows: Rows) -> pa.Table:
        return pa.table(self._db.table(rows.frame))

    def fetch(self, rows: Rows) -> list[Mapping[str, Any]]:
        found = self._db.table(rows.frame)
        return [dict(zip(found.columns, row, strict=True)) for row in found.fetchall()]

    def _new(self, kind: str, query: str) -> Rows:
        name = f"rows_{next(self._numbers)}"
        self._db.execute(f"CREATE TEMP {kind} {name} AS {query}")
        return Rows(self, name)
