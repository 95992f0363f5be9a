"""The engine for `Rows` in this process. DuckDB gets Arrow tables, and reads and writes no file."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import TYPE_CHECKING, Any

import duckdb
import pyarrow as pa

from nodecover.errors import InputError
from nodecover.session.capacity import available_cores, available_memory
from nodecover.session.rows import BatchFunction, Engine, Rows

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from nodecover.session.spark_engine import SparkEngine

# A plan takes this much on ready links, and 300 to 1,500 on a log, depending on its links. So this
# refuses early what surely does not fit, and DuckDB's memory limit refuses the rest.
MIN_BYTES_PER_ROW = 200
LIBRARY_BYTES = 400 << 20  # Python with NumPy, Arrow, Numba and XGBoost loaded
DUCKDB_SHARE = 0.8  # of the free memory, since some of DuckDB's allocations escape its limit
MIN_DUCKDB_BYTES = 128 << 20
_BATCH_ROWS = 250_000
_SPARK_FUNCTIONS = (
    "count_if(x) AS count(CASE WHEN x THEN 1 END)",
    "regexp_like(text, pattern) AS regexp_matches(text, pattern)",
    "startswith(text, start) AS starts_with(text, start)",
)
_USE_RUN = "Use `nodecover run`, which takes the same options."


class TooLargeError(InputError):
    """Only Spark can hold the input."""


class DuckDBEngine(Engine):
    is_spark = False

    def __init__(self, start_session: Callable[[], SparkSession]) -> None:
        self._start_session = start_session
        self._spark_engine: SparkEngine | None = None
        self._table_numbers = count()
        self._memory = available_memory()
        self._arrow_bytes = 0  # of the registered tables, which DuckDB does not count
        self._db = duckdb.connect(
            config={
                "threads": available_cores(),
                "temp_directory": "",  # nothing is spilled, so no id reaches the disk
                "default_null_order": "nulls_first_on_asc_last_on_desc",  # as in Spark
                "autoinstall_known_extensions": False,
            }
        )
        self._db.execute("SET enable_progress_bar = false")
        for macro in _SPARK_FUNCTIONS:
            self._db.execute(f"CREATE TEMP MACRO {macro}")

    @property
    def spark(self) -> SparkSession:
        return self._start_session()

    @property
    def has_session(self) -> bool:
        pyspark_sql = sys.modules.get("pyspark.sql")
        return bool(pyspark_sql and pyspark_sql.SparkSession.getActiveSession())

    def on_spark(self, spark: SparkSession | None = None) -> SparkEngine:
        from nodecover.session.snapshots import Snapshots
        from nodecover.session.spark_engine import SparkEngine

        if self._spark_engine is None:
            self._spark_engine = SparkEngine(Snapshots(spark or self.spark))
        return self._spark_engine

    def check_fits_memory(self, rows: float, name: str) -> None:
        needed = rows * MIN_BYTES_PER_ROW
        if needed > self._memory:
            raise TooLargeError(
                f"{name} has about {rows:,.0f} rows. A plan holds them all in memory, and would need "
                f"at least {needed / 2**30:.3g} GB of this machine's {self._memory / 2**30:.3g} GB. "
                f"{_USE_RUN}"
            )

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

    @contextmanager
    def _within_memory(self) -> Iterator[None]:
        """Limit DuckDB to the memory that is left, and refuse the input if that runs out."""
        free = self._memory - LIBRARY_BYTES - self._arrow_bytes
        limit = max(MIN_DUCKDB_BYTES, int(DUCKDB_SHARE * free))
        try:
            self._db.execute(f"SET memory_limit = '{limit}B'")
            yield
        except (duckdb.OutOfMemoryException, MemoryError):
            raise TooLargeError(
                "A plan holds its whole input in memory, and this input needs more than this "
                f"machine's {self._memory / 2**30:.3g} GB. {_USE_RUN}"
            ) from None

    def _create(self, kind: str, query: str) -> Rows:
        name = self._new_name()
        self._db.execute(f"CREATE TEMP {kind} {name} AS {query}")
        return Rows(self, name)

    def _new_name(self) -> str:
        return f"rows_{next(self._table_numbers)}"
