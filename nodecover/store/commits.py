"""A table on a local disk, with no JVM and no Spark job: delta-rs names its files.

Delta works out a table's files with Spark jobs, anew for every query. On a laptop those jobs cost
more than a small generation does, and they grow with the number of runs in the store.

delta-rs is only a short cut. What it cannot read is left to Spark, which reads it or says why not.
"""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from nodecover.progress import log


def local_rows(
    table: Path, columns: Sequence[str], run_key: str | None = None
) -> list[dict[str, Any]] | None:
    """All rows, or those of one run's partition. None means: ask Spark."""
    if not any((table / "_delta_log").glob("[0-9]*.json")):
        return []
    if (found := local_table(table, columns, run_key)) is None:
        return None
    return [{name: _in_utc(row[name]) for name in columns} for row in found.to_pylist()]


def local_table(table: Path, columns: Sequence[str], run_key: str | None) -> pa.Table | None:
    try:
        parts = []
        for name in sorted(_files(_opened(table), run_key)):
            with pq.ParquetFile(table / unquote(name), coerce_int96_timestamp_unit="us") as file:
                parts.append(file.read(columns, use_threads=False).select(columns))
        return pa.concat_tables(parts or [pa.table({})], promote_options="permissive")
    except Exception as error:  # delta-rs raises a bare Exception too
        log.debug("Without Spark, %s cannot be read: %s", table, error)
        return None


def files_if_newest(table: Path, label: str) -> list[Path]:
    """The files that the commit with this label added; none unless it is the table's newest commit.

    Then no later commit can have changed the step, so those files are its rows.
    """
    try:
        stored = _opened(table)
        if next(iter(stored.history(1))).get("userMetadata") != label:
            return []
        added = _files(stored)
        if stored.version() > 0:
            stored.load_as_version(stored.version() - 1)
            added -= _files(stored)
    except Exception as error:
        log.debug("Without Spark, %s cannot be read: %s", table, error)
        return []
    return [table / unquote(name) for name in sorted(added)]


def live_files(table: Path) -> set[Path] | None:
    """Of the newest version. None means: ask Spark."""
    try:
        return {table / unquote(name) for name in _files(_opened(table))}
    except Exception as error:
        log.debug("Without Spark, %s cannot be read: %s", table, error)
        return None


def properties(table: Path) -> dict[str, str] | None:
    try:
        return dict(_opened(table).metadata().configuration)
    except Exception as error:
        log.debug("Without Spark, %s cannot be read: %s", table, error)
        return None


def append(table: Path, rows: pa.Table) -> bool:
    """Under the table's lock. False means: ask Spark."""
    from deltalake import write_deltalake

    if set(str(table)) & set("[]|"):  # at which its writer panics
        return False
    try:
        write_deltalake(_uri(table), rows, mode="append")
    except Exception as error:
        log.debug("Without Spark, %s cannot be written: %s", table, error)
        return False
    return True


def _uri(table: Path) -> str:
    if unquote(str(table)) != str(table):
        raise ValueError("delta-rs would decode the path, and so look in another folder")
    return table.as_uri()


def _opened(table: Path) -> Any:
    from deltalake import DeltaTable

    stored = DeltaTable(_uri(table))
    if stored.protocol().min_reader_version > 1:
        raise ValueError("with deletion vectors or mapped columns, its files are not its rows")
    return stored


def _files(stored: Any, run_key: str | None = None) -> set[str]:
    added = stored.get_add_actions(flatten=True)
    names = added["path"].to_pylist()
    keys = added["partition.run_key"].to_pylist() if run_key and names else [None] * len(names)
    return {name for name, key in zip(names, keys, strict=True) if key == run_key}


def _in_utc(value: Any) -> Any:
    """Spark writes a timestamp in UTC, and may not say so."""
    return value.replace(tzinfo=value.tzinfo or dt.UTC) if isinstance(value, dt.datetime) else value
