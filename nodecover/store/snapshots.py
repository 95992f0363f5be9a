"""Temporary copies of DataFrames inside the store, the one place that every executor can write to.

A snapshot is a table if the store is a schema, and otherwise a Parquet folder under `_snapshots`.
"""

import math
import re
import shutil
import time
import uuid
from contextlib import suppress
from functools import cache, partial

from py4j.protocol import Py4JError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame

from nodecover.config import locations
from nodecover.errors import first_line, needing_delta
from nodecover.progress import log
from nodecover.session.snapshots import Snapshots
from nodecover.store.tables import FolderTables, SchemaTables, Tables

_NAME = r"snapshot_(\d{10})_[0-9a-f]{12}"
# Behind a URI a snapshot is a partition of this column, since Spark can delete no other folder.
_PARTITION = "kept"
_ABANDONED_SECONDS = 7 * 86_400


class StoreSnapshots(Snapshots):
    def __init__(self, tables: Tables) -> None:
        super().__init__(tables.spark)
        self._tables = tables
        self._prepare_once = cache(self._prepare)  # shared with copies of this object

    def _materialize_on_cluster(self, rows: DataFrame, options: dict[str, str]) -> DataFrame:
        tables = self._tables
        name = f"snapshot_{int(time.time())}_{uuid.uuid4().hex[:12]}"
        self._prepare_once()
        self._on_clear(partial(self._drop, name))
        if isinstance(tables, FolderTables):
            path = _path_of(tables, name)
            rows.write.options(**options).parquet(path)
            return self.spark.read.schema(rows.schema).parquet(locations.unglobbed(path))
        with needing_delta():
            # The table is created empty first. Otherwise a kill would leave files that no table owns.
            for part in (rows.limit(0), rows):
                part.write.format("delta").mode("append").saveAsTable(tables.sql_name(name))
        return self.spark.read.table(tables.sql_name(name))

    def _prepare(self) -> None:
        """Create the schema if need be, and drop the snapshots that killed processes left behind."""
        if isinstance(self._tables, SchemaTables):
            self._tables.create_schema()
        self._drop_older_than(_ABANDONED_SECONDS)

    def drop_all(self) -> list[str]:
        """Drop the snapshots of every process, and return the names of those that remain."""
        self._drop_older_than(-math.inf)
        return self.names()

    def _drop_older_than(self, seconds: float) -> None:
        for name in self.names():
            if int(name.split("_")[1]) <= time.time() - seconds:
                self._drop(name)

    def names(self) -> list[str]:
        """Return the names of the snapshots of every process."""
        tables = self._tables
        names = []
        if isinstance(tables, SchemaTables):
            statement = f"SHOW TABLES IN {locations.quoted(*tables.parts)} LIKE 'snapshot_*'"
            names = [row.tableName for row in self.spark.sql(statement).collect()]
        elif isinstance(tables, FolderTables) and tables.path:
            names = [folder.name for folder in tables.path.glob("_snapshots/*")]
        elif isinstance(tables, FolderTables):
            with suppress(AnalysisException):  # there are none
                files = " ".join(self._partitions(tables).inputFiles())
                names = sorted({match[0] for match in re.finditer(_NAME, files)})
        return [name for name in names if re.fullmatch(_NAME, name)]

    def _drop(self, name: str) -> None:
        tables = self._tables
        # At the end of a process the session may be gone, and a Connect client can start no thread.
        with suppress(PySparkException, Py4JError, OSError, AttributeError, RuntimeError):
            if not isinstance(tables, FolderTables):
                self.spark.sql(f"DROP TABLE IF EXISTS {tables.sql_name(name)}").collect()
            elif tables.path:
                shutil.rmtree(tables.path / "_snapshots" / name)
            else:
                self._drop_partition(tables, name)

    def _drop_partition(self, tables: FolderTables, name: str) -> None:
        """Empty the snapshot, and then delete its folder, which a platform may not allow."""
        self.spark.range(0).write.parquet(_path_of(tables, name), "overwrite")
        replace = (
            f"INSERT OVERWRITE {{snapshots}} PARTITION ({_PARTITION}='{name}') SELECT 0 WHERE false"
        )
        for attempt in range(3):  # Spark also lists other snapshots, which may vanish meanwhile.
            time.sleep(attempt)
            try:
                self.spark.sql(replace, snapshots=self._partitions(tables)).collect()
                return
            except (PySparkException, Py4JError) as error:
                log.debug("The snapshot %s is not deleted: %s", name, first_line(error))

    def _partitions(self, tables: FolderTables) -> DataFrame:
        reader = self.spark.read.schema(f"nothing int, {_PARTITION} string")
        reader = reader.option("ignoreMissingFiles", "true")
        return reader.parquet(locations.unglobbed(f"{tables.root}/_snapshots"))


def _path_of(tables: FolderTables, name: str) -> str:
    folder = name if tables.path else f"{_PARTITION}={name}"
    return f"{tables.root}/_snapshots/{folder}"
