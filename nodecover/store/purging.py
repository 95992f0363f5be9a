"""Delete at once every file that a table's newest version does not need, and check that it is gone.

The caller needs an exclusive lease, since a file that a writer has not yet committed would go too.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from nodecover.store import local_delta
from nodecover.store.runs import Store
from nodecover.store.tables import Tables

_FILE_RETENTION = "delta.deletedFileRetentionDuration"
_LOG_RETENTION = "delta.logRetentionDuration"
_DELTA_DEFAULTS = {_FILE_RETENTION: "interval 1 week", _LOG_RETENTION: "interval 30 days"}
_NO_RETENTION = "interval 0 seconds"
_ORIGINALS = "nodecover.before"  # a property that holds the original values of overridden ones


def purge(store: Store, table: str) -> int | None:
    """Delete the table's old files. Return how many are left, or None if the platform hides them.

    Spark's error is passed on if VACUUM is refused, as it is for catalog-managed tables.
    """
    tables = store.tables
    if not tables.exists(table):  # A first write that was killed leaves files and no commit.
        if store.folder and (store.folder / table).exists():
            shutil.rmtree(store.folder / table)
        if store.folder or not tables.data_files(table):
            return 0
        tables.create(table)
    restore_properties(store, table)
    if store.folder and _delete_old_local_files(store.folder / table):
        return 0
    if _count_old_files(tables, table) == 0:
        return 0
    _vacuum(store, table)
    return _count_old_files(tables, table)


def _count_old_files(tables: Tables, table: str) -> int | None:
    files = tables.data_files(table)
    if files is None:
        return None
    return len(files - {file.rpartition("/")[2] for file in tables.read(table).inputFiles()})


def _vacuum(store: Store, table: str) -> None:
    """Run VACUUM with no retention.

    Delta requires a session setting for that, which goes to a new session and not the caller's.
    Where none can be made, as over Spark Connect, the table's retention is lowered meanwhile.
    """
    name = store.tables.sql_name(table)
    store.tables.before_commit()
    with suppress(PySparkException, Py4JError, AttributeError):
        session = store.spark.newSession()
        session.sql("SET spark.databricks.delta.retentionDurationCheck.enabled = false").collect()
        session.sql(f"VACUUM {name} RETAIN 0 HOURS").collect()
        return
    with _override_properties(store, table, {_FILE_RETENTION: _NO_RETENTION}):
        store.spark.sql(f"VACUUM {name}").collect()


def _delete_old_local_files(table: Path) -> bool:
    """Do VACUUM's work on a local disk, hidden files included. Return False if Spark has to."""
    live = local_delta.live_files(table)
    if live is None:
        return False
    needed = live | {file.with_name(f".{file.name}.crc") for file in live}
    for file in table.rglob("*"):
        is_log = file.relative_to(table).parts[0] == "_delta_log" and file.suffix != ".tmp"
        if file.is_file() and file not in needed and not is_log:
            file.unlink()
    return True


def truncate_log(store: Store, table: str) -> None:
    """Write a checkpoint, and drop the log's entries before it.

    Off a local disk Delta does the dropping, and spares today's entries. Failures are ignored,
    because the caller searches the log again afterwards.
    """
    overrides = {"delta.checkpointInterval": "1"}
    if store.folder is None:  # Delta refuses to keep a log for less time than the files.
        overrides |= {_LOG_RETENTION: _NO_RETENTION, _FILE_RETENTION: _NO_RETENTION}
    with (
        suppress(OSError, PySparkException, Py4JError),
        _override_properties(store, table, overrides),
    ):
        if store.folder:
            _delete_before_checkpoint(store.folder / table / "_delta_log")


def _delete_before_checkpoint(log: Path) -> None:
    # A log file's name starts with its version, in 20 digits.
    newest = max((file.name[:20] for file in log.glob("[0-9]*.checkpoint*.parquet")), default="")
    for file in sorted(log.iterdir()):
        version = file.name.lstrip(".")[:20]
        if file.is_file() and version.isdecimal() and version < newest:
            file.unlink()


@contextmanager
def _override_properties(store: Store, table: str, overrides: dict[str, str]) -> Iterator[None]:
    """Set properties for the block. The same commit saves the originals, in case of a kill."""
    current = _properties(store, table)
    originals = json.dumps({key: current.get(key) for key in overrides})
    _set_properties(store.tables, table, overrides | {_ORIGINALS: originals})
    try:
        yield
    finally:
        restore_properties(store, table)


def restore_properties(store: Store, table: str) -> None:
    """Give a table back the properties that an erasure has overridden, if there are any."""
    originals = json.loads(_properties(store, table).get(_ORIGINALS, "{}"))
    if not originals:
        return
    # Delta checks the two retentions against each other, so both are set before either is unset.
    values = {key: value or _DELTA_DEFAULTS.get(key) for key, value in originals.items()}
    _set_properties(store.tables, table, {key: value for key, value in values.items() if value})
    unset = [key for key, value in originals.items() if not value] + [_ORIGINALS]
    _alter(store.tables, table, f"UNSET TBLPROPERTIES IF EXISTS ({', '.join(map(repr, unset))})")


def _properties(store: Store, table: str) -> dict[str, str]:
    if store.folder and (properties := local_delta.properties(store.folder / table)) is not None:
        return properties
    rows = store.spark.sql(f"SHOW TBLPROPERTIES {store.tables.sql_name(table)}").collect()
    return {row[0]: row[1] for row in rows}


def _set_properties(tables: Tables, table: str, properties: dict[str, str]) -> None:
    if properties:
        pairs = ", ".join(f"{key!r} = {value!r}" for key, value in properties.items())
        _alter(tables, table, f"SET TBLPROPERTIES ({pairs})")


def _alter(tables: Tables, table: str, change: str) -> None:
    with tables.lock(table):
        tables.spark.sql(f"ALTER TABLE {tables.sql_name(table)} {change}").collect()
