"""Access to a Delta table on a local disk through delta-rs, with no JVM and no Spark job.

Delta works out a table's files with Spark jobs, anew for every query. On a laptop those jobs cost
more than a small generation does, and they grow with the number of runs in the store.

delta-rs is only a fast path. Where it fails, a function here returns None or False, and the caller
turns to Spark, which does the work or says why it cannot.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from nodecover.progress import log

if TYPE_CHECKING:
    from deltalake import DeltaTable


def read_rows(
    table: Path, columns: Sequence[str], run_key: str | None = None
) -> list[dict[str, Any]] | None:
    """Return all rows, or those of one run's partition. A missing table has none."""
    if not any((table / "_delta_log").glob("[0-9]*.json")):
        return []
    rows = read_arrow(table, columns, run_key)
    if rows is None:
        return None
    return [{name: _in_utc(row[name]) for name in columns} for row in rows.to_pylist()]


def read_arrow(table: Path, columns: Sequence[str], run_key: str | None) -> pa.Table | None:
    try:
        parts = []
        for name in sorted(_file_names(_open(table), run_key)):
            with pq.ParquetFile(table / unquote(name), coerce_int96_timestamp_unit="us") as file:
                parts.append(file.read(columns, use_threads=False).select(columns))
        return pa.concat_tables(parts or [pa.table({})], promote_options="permissive")
    except Exception as error:  # delta-rs raises a bare Exception too
        log.debug("Without Spark, %s cannot be read: %s", table, error)
        return None


def files_if_newest(table: Path, label: str) -> list[Path]:
    """Return the files that the newest commit added if it has this label, and otherwise none.

    No later commit can have changed those rows, so the files can be read as plain Parquet.
    """
    try:
        delta_table = _open(table)
        if next(iter(delta_table.history(1))).get("userMetadata") != label:
            return []
        added = _file_names(delta_table)
        if delta_table.version() > 0:
            delta_table.load_as_version(delta_table.version() - 1)
            added -= _file_names(delta_table)
    except Exception as error:
        log.debug("Without Spark, %s cannot be read: %s", table, error)
        return []
    return [table / unquote(name) for name in sorted(added)]


def live_files(table: Path) -> set[Path] | None:
    """Return the data files of the newest version."""
    try:
        return {table / unquote(name) for name in _file_names(_open(table))}
    except Exception as error:
        log.debug("Without Spark, %s cannot be read: %s", table, error)
        return None


def properties(table: Path) -> dict[str, str] | None:
    try:
        return dict(_open(table).metadata().configuration)
    except Exception as error:
        log.debug("Without Spark, %s cannot be read: %s", table, error)
        return None


def append(table: Path, rows: pa.Table) -> bool:
    """Append the rows, and return whether that worked. The caller holds the table's lock."""
    from deltalake import write_deltalake

    if set(str(table)) & set("[]|"):  # delta-rs's writer panics at these characters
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


def _open(table: Path) -> DeltaTable:
    from deltalake import DeltaTable

    delta_table = DeltaTable(_uri(table))
    if delta_table.protocol().min_reader_version > 1:
        raise ValueError("with deletion vectors or mapped columns, its files are not its rows")
    return delta_table


def _file_names(delta_table: DeltaTable, run_key: str | None = None) -> set[str]:
    added = delta_table.get_add_actions(flatten=True)
    names = added["path"].to_pylist()
    keys = added["partition.run_key"].to_pylist() if run_key and names else [None] * len(names)
    return {name for name, key in zip(names, keys, strict=True) if key == run_key}


def _in_utc(value: object) -> object:
    """Mark a timestamp as UTC, in which Spark writes it without always saying so."""
    return value.replace(tzinfo=value.tzinfo or dt.UTC) if isinstance(value, dt.datetime) else value
