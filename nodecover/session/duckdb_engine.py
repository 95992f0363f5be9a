"""The engine of a plan: DuckDB within this machine's memory, and Spark for what only Spark reads."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import duckdb

from nodecover.errors import InputError
from nodecover.session.capacity import available_cores, available_memory
from nodecover.session.database import Database

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from nodecover.session.spark_engine import SparkEngine

# A plan takes this much on ready links, and 300 to 1,500 on a log, depending on its links. So this
# refuses early what surely does not fit, and DuckDB's memory limit refuses the rest.
MIN_BYTES_PER_ROW = 200
LIBRARY_BYTES = 400 << 20  # Python with NumPy, Arrow, Numba and XGBoost loaded
DUCKDB_SHARE = 0.8  # of the free memory, since some of DuckDB's allocations escape its limit
MIN_DUCKDB_BYTES = 128 << 20
_USE_RUN = "Use `nodecover run`, which takes the same options."


class TooLargeError(InputError):
    """Only Spark can hold the input."""


class DuckDBEngine(Database):
    def __init__(self, start_session: Callable[[], SparkSession]) -> None:
        # Nothing is spilled, so no id reaches the disk.
        super().__init__(threads=available_cores(), temp_directory="")
        self._start_session = start_session
        self._spark_engine: SparkEngine | None = None
        self._memory = available_memory()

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
