"""Delete at once every file that a table's newest version does not need, and check that it is gone.

The caller holds the whole store, since a file that a writer has not yet committed would go too.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from nodecover.errors import first_line
from nodecover.store import commits
from nodecover.store.runs import Store
from nodecover.store.tables import Tables

_NONE = "interval 0 seconds"
_FILES_KEPT, _LOG_KEPT = "delta.deletedFileRetentionDuration", "delta.logRetentionDuration"
_BEFORE = "nodecover.before"  # while properties are changed, the values that they go back to


def purge(store: Store, table: str) -> str | None:
    """What stays, if anything does."""
    tables = store.tables
    try:
        if not tables.exists(table):  # its first write may have been killed
            if store.folder and (store.folder / table).exists():
                shutil.rmtree(store.folder / table)
            if store.folder or not tables.files(table):
                return None
            tables.create(table)
        restore(store, table)
        if (store.folder and _delete_others(store.folder / table)) or _others(tables, table) == 0:
            return None
        _vacuum(store, table)
    except (OSError, PySparkException, Py4JError) as error:
        return f"The old files of {table} cannot be deleted: {first_line(error)}"
    left = _others(tables, table)
    return f"VACUUM has left {left:,} old files of {table}." if left else None


def _others(tables: Tables, table: str) -> int | None:
    """How many data files the newest version does not name. None if the platform hides them."""
    if (files := tables.files(table)) is None:
        return None
    return len(files - {file.rpartition("/")[2] for file in tables.read(table).inputFiles()})


def _vacuum(store: Store, table: str) -> None:
    """Delta wants a setting for this, which goes to a session of our own.

    Where there is none to be had, as over Spark Connect, the table's retention is lowered meanwhile.
    """
    name = store.tables.sql_name(table)
    store.tables.before_commit()
    with suppress(PySparkException, Py4JError, AttributeError):
        own = store.spark.newSession()
        own.sql("SET spark.databricks.delta.retentionDurationCheck.enabled = false").collect()
        own.sql(f"VACUUM {name} RETAIN 0 HOURS").collect()
        return
    with _meanwhile(store, table, {_FILES_KEPT: _NONE}):
        store.spark.sql(f"VACUUM {name}").collect()


def _delete_others(table: Path) -> bool:
    """As `VACUUM` does, but with no Spark job, and hidden leftovers too."""
    if (live := commits.live_files(table)) is None:
        return False
    kept = live | {file.with_name(f".{file.name}.crc") for file in live}
    for file in table.rglob("*"):
        is_log = file.relative_to(table).parts[0] == "_delta_log" and file.suffix != ".tmp"
        if file.is_file() and file not in kept and not is_log:
            file.unlink()
    return True


def shorten_log(store: Store, table: str) -> None:
    """Drop its entries before a new checkpoint. Off a local disk, Delta spares those of today."""
    passing = {"delta.checkpointInterval": "1"}
    if store.folder is None:  # Delta refuses to keep a log for less time than the files
        passing |= {_LOG_KEPT: _NONE, _FILES_KEPT: _NONE}
    with suppress(OSError, PySparkException, Py4JError), _meanwhile(store, table, passing):
        log = store.folder and store.folder / table / "_delta_log"
        if log and (checkpoints := [*log.glob("[0-9]*.checkpoint*.parquet")]):
            newest = max(file.name[:20] for file in checkpoints)
            for file in sorted(log.iterdir()):
                version = file.name.lstrip(".")[:20]
                if file.is_file() and version.isdecimal() and version < newest:
                    file.unlink()


@contextmanager
def _meanwhile(store: Store, table: str, passing: dict[str, str]) -> Iterator[None]:
    """The same commit notes the way back, for whoever comes after a kill."""
    own = _properties(store, table)
    _put(store.tables, table, passing | {_BEFORE: json.dumps({k: own.get(k) for k in passing})})
    try:
        yield
    finally:
        restore(store, table)


def restore(store: Store, table: str) -> None:
    """Give a table the properties that it had before an erasure, also one of format 3's time."""
    own = _properties(store, table)
    before = {key: None for key in (_FILES_KEPT, _LOG_KEPT) if own.get(key) == _NONE}
    if before := before | json.loads(own.get(_BEFORE, "{}")):
        usual = {_FILES_KEPT: "interval 1 week", _LOG_KEPT: "interval 30 days"}
        values = {key: value or usual.get(key) for key, value in before.items()}
        _put(store.tables, table, {key: value for key, value in values.items() if value})
        keys = ", ".join(repr(key) for key in [*before, _BEFORE] if not before.get(key))
        _alter(store.tables, table, f"UNSET TBLPROPERTIES IF EXISTS ({keys})")


def _properties(store: Store, table: str) -> dict[str, str]:
    if store.folder and (found := commits.properties(store.folder / table)) is not None:
        return found
    shown = store.spark.sql(f"SHOW TBLPROPERTIES {store.tables.sql_name(table)}")
    return {row[0]: row[1] for row in shown.collect()}


def _put(tables: Tables, table: str, properties: dict[str, str]) -> None:
    if pairs := ", ".join(f"{key!r} = {value!r}" for key, value in properties.items()):
        _alter(tables, table, f"SET TBLPROPERTIES ({pairs})")


def _alter(tables: Tables, table: str, change: str) -> None:
    with tables.lock(table):
        tables.spark.sql(f"ALTER TABLE {tables.sql_name(table)} {change}").collect()
