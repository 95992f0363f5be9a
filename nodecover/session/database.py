"""`Rows` on DuckDB, in this process. DuckDB gets Arrow tables, and reads no file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import count
from typing import Any

import duckdb
import pyarrow as pa

from nodecover.session.rows import BatchFunction, Engine, Rows

_BATCH_ROWS = 50_000
_SPARK_FUNCTIONS = (
    "count_if(x) AS count(CASE WHEN x THEN 1 END)",
    "regexp_like(text, pattern) AS regexp_matches(text, pattern)",
    "conv(digits, sixteen, ten) AS CAST('0x' || digits AS BIGINT)",
    "startswith(text, start) AS starts_with(text, start)",
)


class Database(Engine):
    is_spark = False

    def __init__(self, **settings: str | int) -> None:
        self._table_numbers = count()
        self._arrow_bytes = 0  # of the registered tables, which DuckDB does not count
        self._db = duckdb.connect(
            config={
                "default_null_order": "nulls_first_on_asc_last_on_desc",  # as in Spark
                "autoinstall_known_extensions": False,
                **settings,
            }
        )
        self._db.execute("SET enable_progress_bar = false")
        for macro in _SPARK_FUNCTIONS:
            self._db.execute(f"CREATE TEMP MACRO {macro}")

    def close(self) -> None:
        self._db.close()

    def sql(self, query: str, **tables: Rows) -> Rows:
        names = {name: rows.frame for name, rows in tables.items()}
        return self._create("VIEW", query.format(**names))

    def rows(self, table: pa.Table) -> Rows:
        name = self._new_name()
        self._db.register(name, table)
        self._arrow_bytes += table.nbytes
        return Rows(self, name)

    def columns(self, rows: Rows) -> list[str]:
        return self._db.table(rows.frame).columns

    def materialize(self, rows: Rows) -> Rows:
        with self._within_memory():
            return self._create("TABLE", f"SELECT * FROM {rows.frame}")

    def map_batches(self, rows: Rows, function: BatchFunction, schema: pa.Schema) -> Rows:
        with self._within_memory():
            batches = function(self.arrow(rows).to_batches(_BATCH_ROWS))
            table = pa.Table.from_batches([batch.cast(schema) for batch in batches], schema)
        return self.rows(table)

    def arrow(self, rows: Rows) -> pa.Table:
        with self._within_memory():
            return self._db.table(rows.frame).to_arrow_table()

    def fetch(self, rows: Rows) -> list[Mapping[str, Any]]:
        relation = self._db.table(rows.frame)
        with self._within_memory():
            return [dict(zip(relation.columns, row, strict=True)) for row in relation.fetchall()]

    @contextmanager
    def temporarily(self) -> Iterator[None]:
        """Free the memory of all the rows that are made within the block, at its end."""
        first, arrow_bytes = next(self._table_numbers), self._arrow_bytes
        yield
        made = {f"rows_{number}" for number in range(first, next(self._table_numbers))}
        listing = "SELECT table_name, table_type FROM information_schema.tables"
        for name, kind in self._db.execute(listing).fetchall():
            if name in made:
                self._db.execute(f"DROP {'VIEW' if kind == 'VIEW' else 'TABLE'} {name}")
        self._arrow_bytes = arrow_bytes

    def _within_memory(self) -> AbstractContextManager[None]:
        """Return the context in which each query runs."""
        return nullcontext()

    def _create(self, kind: str, query: str) -> Rows:
        name = self._new_name()
        self._db.execute(f"CREATE TEMP {kind} {name} AS {query}")
        return Rows(self, name)

    def _new_name(self) -> str:
        return f"rows_{next(self._table_numbers)}"
