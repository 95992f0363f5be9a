"""Materialize DataFrames for the length of a command, without Spark's cache."""

import atexit
import copy
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Self

from pyspark.sql import DataFrame, SparkSession

from nodecover.config import locations
from nodecover.session.capacity import is_connect, is_local
from nodecover.session.scratch import new_folder, remove


class Snapshots:
    """Writes rows to temporary folders, which needs Spark on this machine.

    `StoreSnapshots` also works on a cluster, where it writes into the store.
    """

    def __init__(self, spark: SparkSession) -> None:
        self.spark = spark
        self._cleanup = ExitStack()

    def materialize(self, rows: DataFrame, **options: str) -> DataFrame:
        """Write the rows and read them back. `options` go to Spark's Parquet writer."""
        if not is_local(self.spark) or is_connect(self.spark) or locations.on_databricks():
            return self._materialize_on_cluster(rows, options)
        folder = new_folder("snapshot")
        self._on_clear(partial(remove, folder))
        path = locations.spark_path(folder / "rows")
        rows.write.options(**options).parquet(path)
        return self.spark.read.schema(rows.schema).parquet(locations.unglobbed(path))

    def temp_view(self, rows: DataFrame) -> str:
        """Return the name of a new temporary view of the rows, which `clear` drops."""
        name = f"nodecover_{uuid.uuid4().hex}"
        rows.createTempView(name)
        self._cleanup.callback(self._drop_view, name)  # not at exit, which ends the session anyway
        return name

    def new_scope(self) -> Self:
        """Return snapshots that can be cleared independently of these."""
        other = copy.copy(self)
        other._cleanup = ExitStack()
        return other

    def clear(self) -> None:
        """Remove the snapshots now. Otherwise they are removed when the process ends."""
        atexit.unregister(self.clear)
        self._cleanup.close()

    def _materialize_on_cluster(self, rows: DataFrame, options: dict[str, str]) -> DataFrame:
        """Leave the rows lazy, since without a store the executors have no folder in common."""
        return rows

    def _drop_view(self, name: str) -> None:
        if not getattr(self.spark, "is_stopped", False):
            self.spark.catalog.dropTempView(name)

    def _on_clear(self, drop: Callable[[], object]) -> None:
        self._cleanup.callback(drop)
        atexit.unregister(self.clear)
        atexit.register(self.clear)
