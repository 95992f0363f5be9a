"""Delta tables in a folder or a schema: read, append exactly once, delete."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, DataFrameWriter, SparkSession
from pyspark.sql import functions as F

from nodecover.config import describe, locations, refuse_unexpanded
from nodecover.config.locations import PORTABLE, quoted
from nodecover.errors import InputError, first_line, needing_delta
from nodecover.session import is_local
from nodecover.store.formats import ADDED_COLUMNS
from nodecover.store.local_delta import files_if_newest
from nodecover.store.locks import FOLDER, locked
from nodecover.store.schema import ATTEMPTS, JOURNAL, RUN_TABLES, TABLES, columns, step_column

_MAX_TRIES = 6
_CONFLICT_MARKERS = (
    "CONCURRENT",
    "Concurrent",
    "PROTOCOL_CHANGED",
    "METADATA_CHANGED",
    "ALREADY_EXISTS",
)


class Tables(ABC):
    """The Delta tables of one store.

    A table is created by its first append, so a run pays only for the tables that it uses.
    """

    locks: Path | None = None  # the folder of the file locks, which only a local disk has

    def __init__(self, spark: SparkSession, name: str) -> None:
        self.spark = spark
        self.name = name
        self._existing: set[str] = set()
        self.allows_file_reads = (
            False  # whether any process can read a table's files by their paths
        )
        self.before_commit: Callable[[], None] = lambda: None  # raises to stop the commit

    @property
    def has_one_writer(self) -> bool:
        """Return whether a run's lock rules out every other write to that run.

        It does not with a Spark server, which can go on writing after its client has died.
        """
        return self.locks is not None and self.is_in_process

    @cached_property
    def is_in_process(self) -> bool:
        return is_local(self.spark) and "connect" not in type(self.spark).__module__

    @abstractmethod
    def sql_name(self, table: str) -> str: ...

    @abstractmethod
    def _load(self, table: str) -> DataFrame: ...

    @abstractmethod
    def _save(self, writer: DataFrameWriter, table: str) -> None: ...

    @abstractmethod
    def _look_up(self, table: str) -> bool: ...

    @abstractmethod
    def table_at(self, target: str) -> str | None:
        """Return the table name that a path or name has within this store, or None if outside."""

    @abstractmethod
    def location(self, table: str) -> str: ...

    def data_files(self, table: str) -> set[str] | None:
        """Return the names of all data files, committed or not, or None if the platform hides them."""
        reader = self.spark.read.format("binaryFile").option("recursiveFileLookup", "true")
        try:
            files = reader.load(locations.unglobbed(self.location(table))).inputFiles()
        except (PySparkException, Py4JError):
            return None
        return {file.rpartition("/")[2] for file in files if file.endswith(".parquet")}

    def exists(self, table: str) -> bool:
        if table not in self._existing and self._look_up(table):
            self._existing.add(table)
        return table in self._existing

    def read(self, table: str) -> DataFrame:
        """Return the table with all of today's columns. It is empty if it has not been created."""
        if not self.exists(table):
            return self.spark.sql(self.select(table))
        rows = self._load(table)
        if table in ADDED_COLUMNS:
            rows = rows.selectExpr("*", *_missing_columns(table, rows))
        return rows

    def read_newest(self, table: str, label: str) -> DataFrame | None:
        """Return the rows just appended under `label` as plain Parquet, or None if impossible.

        Each query of a Delta table first replays its log in Spark jobs, which this saves.
        """
        return None

    def select(self, table: str) -> str:
        """Return SQL that selects the whole table, which is empty if it has not been created."""
        if not self.exists(table):
            return f"SELECT {', '.join(_missing_columns(table))} WHERE false"
        missing = _missing_columns(table, self._load(table)) if table in ADDED_COLUMNS else []
        return f"SELECT {', '.join(['*', *missing])} FROM {self.sql_name(table)}"

    def frame(self, table: str, rows: Sequence[Sequence[object]]) -> DataFrame:
        """Make a DataFrame of a few rows. It goes through Arrow, as a list starts a Python worker."""
        names = [name for name, _ in columns(table)]
        cells = dict(zip(names, zip(*rows, strict=True), strict=True))
        return self.spark.createDataFrame(pa.table(cells)).coalesce(1)

    def append(
        self, table: str, rows: DataFrame, app_id: str | None, version: int, label: str
    ) -> None:
        """Append in one commit, which Delta skips if `app_id` has reached `version` already.

        A conflict can therefore simply be retried, and the caller reads back to learn whose rows
        were stored. Delta's check takes longer than a small commit, so pass None if it is needless.
        """
        transaction = {} if app_id is None else {"txnAppId": app_id, "txnVersion": str(version)}
        self._commit(table, rows, "append", userMetadata=label, **transaction)

    def replace(self, table: str, rows: DataFrame, condition: str) -> None:
        """Replace the rows that match `condition` in one commit. See `delete` for the condition."""
        self._commit(table, rows, "overwrite", replaceWhere=condition)

    def _commit(self, table: str, rows: DataFrame, mode: str, **options: str) -> None:
        if table != ATTEMPTS:
            self.before_commit()
        if table in ADDED_COLUMNS:
            rows = rows.selectExpr("*", *_missing_columns(table, rows))
        typed = rows.selectExpr(*(f"CAST(`{n}` AS {kind}) AS `{n}`" for n, kind in columns(table)))
        for attempt in range(1, _MAX_TRIES + 1):
            writer = typed.write.format("delta").mode(mode).options(compression="zstd", **options)
            if table == "regions":  # so that a task finds its part in a few small files
                writer = writer.option("maxRecordsPerFile", 512)
            if table in RUN_TABLES:
                writer = writer.partitionBy("run_key").option("mergeSchema", table in ADDED_COLUMNS)
            try:
                with self.lock(table), needing_delta():
                    properties = {} if self.exists(table) else _initial_properties(table)
                    self._save(writer.options(**properties), table)
                return
            except Exception as error:
                message = type(error).__name__ + str(error)[:300]
                is_conflict = any(marker in message for marker in _CONFLICT_MARKERS)
                if not is_conflict or attempt == _MAX_TRIES:
                    raise
                time.sleep(0.2 * attempt)

    def delete(self, table: str, condition: str) -> None:
        """Delete the matching rows. `condition` holds run keys and numbers, never a user's text."""
        if self.exists(table):
            self.before_commit()
            with self.lock(table):
                self.spark.sql(f"DELETE FROM {self.sql_name(table)} WHERE {condition}").collect()

    def create(self, table: str) -> None:
        """Create the table empty, or add the columns that an older format lacks."""
        if not self.exists(table) or _missing_columns(table, self._load(table)):
            no_rows = self.read(table).where(F.lit(False))
            self._commit(table, no_rows, "append", userMetadata="created")

    def lock(self, name: str, timeout: float = -1) -> AbstractContextManager[None]:
        return locked(self.locks, name, timeout)


class FolderTables(Tables):
    """Tables in subfolders of a local folder or a URI."""

    def __init__(self, spark: SparkSession, text: str) -> None:
        super().__init__(spark, describe(text) or "")
        self.path = locations.local_path(text)
        self.root = locations.spark_path(self.path) if self.path else text.rstrip("/")
        if self.path and self.path.is_file():
            raise InputError(f"The store {text} is a file. Give a folder, a URI or catalog.schema.")
        if self.path and self.root.startswith("file:"):
            self.locks = self.path / FOLDER
            self.allows_file_reads = not locations.on_databricks()  # Databricks refuses such reads.

    def sql_name(self, table: str) -> str:
        return f"delta.{quoted(self.location(table))}"

    def location(self, table: str) -> str:
        return f"{self.root}/{table}"

    def table_at(self, target: str) -> str | None:
        path = locations.local_path(target)
        text = locations.spark_path(path) if path else target
        inside = text.startswith(f"{self.root}/")
        return text[len(self.root) + 1 :].partition("/")[0] if inside else None

    def read_newest(self, table: str, label: str) -> DataFrame | None:
        if self.path is None or not self.allows_file_reads:
            return None
        files = files_if_newest(self.path / table, label)
        paths = [locations.unglobbed(locations.spark_path(file)) for file in files]
        return self.spark.read.schema(TABLES[table]).parquet(*paths) if paths else None

    def _load(self, table: str) -> DataFrame:
        with needing_delta():
            return self.spark.read.format("delta").load(f"{self.root}/{table}")

    def _save(self, writer: DataFrameWriter, table: str) -> None:
        writer.save(f"{self.root}/{table}")

    def _look_up(self, table: str) -> bool:
        if self.path:
            return any((self.path / table / "_delta_log").glob("[0-9]*.json"))
        try:
            return bool(self._load(table).columns)
        except AnalysisException as error:
            if any(marker in str(error) for marker in ("NOT_FOUND", "NOT_EXIST", "MISSING_DELTA")):
                return False
            raise


class SchemaTables(Tables):
    """Managed tables in `catalog.schema`."""

    def __init__(self, spark: SparkSession, parts: list[str]) -> None:
        super().__init__(spark, ".".join(parts))
        self.parts = parts

    @property
    def may_keep_dropped_tables(self) -> bool:
        """Return whether the catalog may be one that can UNDROP a table, as Unity Catalog can."""
        return locations.on_databricks() or self.parts[0].lower() != "spark_catalog"

    def sql_name(self, table: str) -> str:
        return quoted(*self.parts, table)

    def table_at(self, target: str) -> str | None:
        *schema, name = (part.lower() for part in locations.table_parts(target) or [""])
        inside = schema and schema == [part.lower() for part in self.parts[-len(schema) :]]
        return name if inside else None

    def _load(self, table: str) -> DataFrame:
        return self.spark.read.table(self.sql_name(table))

    def _save(self, writer: DataFrameWriter, table: str) -> None:
        writer.saveAsTable(self.sql_name(table))

    def _look_up(self, table: str) -> bool:
        try:
            exists = self.spark.catalog.tableExists(self.sql_name(table))
        except PySparkException as error:
            raise self._unusable_error(error) from None
        if exists and table in TABLES:
            required = {name for name, _ in columns(table)} - ADDED_COLUMNS.get(table, set())
            if not required <= set(self._load(table).columns):
                raise InputError(
                    f"{self.name} has a table {table} that is not nodecover's. Give it a schema of "
                    "its own."
                )
        return exists

    def create_schema(self) -> None:
        try:
            if not self.spark.catalog.databaseExists(quoted(*self.parts)):
                self.spark.sql(f"CREATE SCHEMA IF NOT EXISTS {quoted(*self.parts)}").collect()
        except PySparkException as error:
            raise self._unusable_error(error) from None

    def append(
        self, table: str, rows: DataFrame, app_id: str | None, version: int, label: str
    ) -> None:
        """Create the table before appending, or a killed first write would leave orphaned files."""
        if table != ATTEMPTS and not self.exists(table):
            self.create(table)
        super().append(table, rows, app_id, version, label)

    def replace(self, table: str, rows: DataFrame, condition: str) -> None:
        if not self.exists(table):
            self.create(table)
        super().replace(table, rows, condition)

    def location(self, table: str) -> str:
        return str(self.spark.sql(f"DESCRIBE DETAIL {self.sql_name(table)}").collect()[0].location)

    def _unusable_error(self, error: Exception) -> InputError:
        return InputError(
            f"The store {self.name} cannot be used as catalog.schema: {first_line(error)} "
            f"Outside Databricks, write spark_catalog.{self.parts[-1]}; for a folder, ./{self.name}."
        )


def _missing_columns(table: str, stored: DataFrame | None = None) -> list[str]:
    """Return a typed NULL expression for each of the table's columns that `stored` lacks."""
    present = [] if stored is None else stored.columns
    return [f"CAST(NULL AS {kind}) AS `{n}`" for n, kind in columns(table) if n not in present]


def _initial_properties(table: str) -> dict[str, str]:
    # Log checkpoints cost several commits each, and only these two columns ever skip a file.
    properties = {**PORTABLE, "delta.checkpointInterval": "50"}
    if table in RUN_TABLES:
        properties["delta.dataSkippingStatsColumns"] = f"run_id,{step_column(table)}"
    elif table == JOURNAL:
        properties["delta.dataSkippingNumIndexedCols"] = "0"
    return properties


def open_tables(spark: SparkSession, location: str | os.PathLike[str]) -> Tables:
    text = os.fspath(location)
    refuse_unexpanded("--store", text)
    parts = locations.table_parts(text) if isinstance(location, str) else None
    if parts and len(parts) == 2:
        return SchemaTables(spark, parts)
    # On Databricks a relative folder lasts only as long as the task, so it must not be a guess.
    is_misspelled = locations.on_databricks() and "." in text and "/" not in text
    if is_misspelled or (parts and len(parts) == 3):
        raise InputError(
            f"--store {text} is not catalog.schema. Put a name with a hyphen in backticks; "
            f"for a folder, write ./{text}."
        )
    return FolderTables(spark, text)
