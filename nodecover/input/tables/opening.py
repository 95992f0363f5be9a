"""Open a frame, table name, file, folder, pattern or URI as one kind of table.

Only what nothing else can read asks the engine for Spark: its frames, its tables, and URIs.
"""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from pyarrow import fs

from nodecover.config import Reading, describe, locations, refuse_unexpanded
from nodecover.errors import InputError, first_line, platform_failure, reading_files
from nodecover.input.tables import memory, workbook
from nodecover.input.tables.columnar import columnar_table
from nodecover.input.tables.files import WORKBOOK, File, format_of, local_files, local_format
from nodecover.input.tables.layout import Sniffing, no_rows
from nodecover.input.tables.nesting import with_fields
from nodecover.input.tables.table import Table, stamp_of
from nodecover.input.tables.text import text_table
from nodecover.session import is_frame
from nodecover.session.rows import Engine

_ENDINGS = {".parquet": "Parquet", ".pq": "Parquet", ".orc": "ORC", ".avro": "Avro"}


def is_table(source: Any) -> bool:
    """Whether it is a table or a column already, and no name of one."""
    return is_frame(source) or hasattr(type(source), "to_spark") or memory.is_in_memory(source)


def open_table(
    engine: Engine, source: Any, options: Reading, known: Collection[str], fewest: int = 2
) -> Table:
    """`known` are plain column names that give a header away; `fewest`, the least columns."""
    return with_fields(_opened(engine, source, (options, known, fewest)), options)


def _opened(engine: Engine, source: Any, sniffing: Sniffing) -> Table:
    if hasattr(type(source), "to_spark"):  # pandas on Spark
        source = source.to_spark()
    if is_frame(source):
        from nodecover.input.tables.frames import frame_table

        return frame_table(engine, source, "the DataFrame")
    if hasattr(type(source), "collect_schema") and not memory.is_in_memory(source):
        raise InputError("A lazy frame has no rows yet. Call its collect(), or give its files.")
    if memory.is_in_memory(source):
        return memory.columns_table(engine, *memory.columns_of(source))
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise InputError(
            f"Cannot read {source!r:.60}. Give a Spark, pandas or Arrow table, a table name or a path."
        )
    text, name = os.fspath(source), describe(source) or ""
    refuse_unexpanded("The input", text)
    locations.check_usable(text, "The input")
    try:
        with reading_files():
            return _named(engine, text, name, sniffing)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}. Check the path.") from None
    except Exception as error:
        if not type(error).__module__.startswith(("py4j", "pyspark")):
            raise
        said = first_line(error)
        is_absent = "NOT_FOUND" in said or "SINGLE_PART_NAMESPACE" in said
        unread = _not_found(name) if is_absent else InputError(f"{name} cannot be read: {said}")
        raise platform_failure(error) or unread from None


def _not_found(name: str) -> InputError:
    return InputError(f"There is no file or table named {name}. Check the name.")


def _named(engine: Engine, text: str, name: str, sniffing: Sniffing) -> Table:
    if parts := locations.table_parts(text):
        from nodecover.input.tables.frames import named_table

        if len(parts) == 1 and not engine.has_session:  # a new session has no view
            raise _not_found(name)
        return named_table(engine, parts, name)
    text, sheet = locations.without_sheet(text)
    if path := locations.local_path(text):
        if (path / "_delta_log").is_dir():
            return _local_delta(engine, path, name)
        if not (files := local_files(path)):
            raise no_rows(name)
    else:
        from nodecover.input.tables import frames, remote

        if remote.is_delta(engine.spark, text):
            return frames.delta_table(engine, text, name)
        if not (files := remote.remote_files(engine.spark, text)):
            raise _not_found(name)
        remote.refuse_remote_tables(engine.spark, text, files)
    stamps = {file.path: stamp_of(file.path) for file in files if file.path}
    form = _format(engine, files, name)
    if form in ("Parquet", "ORC"):
        return replace(columnar_table(engine, files, form, name), stamps=stamps)
    if form == "text":
        return replace(text_table(engine, files, name, sniffing), stamps=stamps)
    if form == WORKBOOK and len(files) == 1 and files[0].path:
        cells = workbook.sheet_columns(files[0].path, sheet, name, *sniffing)
        return memory.columns_table(engine, name, *cells)
    raise InputError(
        f"{files[0]} is {form}, which cannot be read from {name}. Give CSV, JSON Lines, Parquet, "
        "ORC, Delta or one local workbook; in Python, any DataFrame."
    )


def _local_delta(engine: Engine, path: Path, name: str) -> Table:
    """A plan takes delta-rs, unless that would misread the path or lacks a feature of the table."""
    if not engine.is_spark and unquote(str(path)) == str(path):
        from deltalake import DeltaTable

        stored = DeltaTable(path.as_uri())
        if stored.protocol().min_reader_version == 1:
            files = stored.to_pyarrow_dataset(
                filesystem=fs.SubTreeFileSystem(str(path), fs.LocalFileSystem())
            )
            engine.check_room(files.count_rows(), name)
            rows = files.to_table()
            return memory.columns_table(engine, name, rows.column_names, rows.columns)
    from nodecover.input.tables.frames import delta_table

    return delta_table(engine, locations.spark_path(path), name)


def _format(engine: Engine, files: Sequence[File], name: str) -> str:
    """By each file's first bytes; where only Spark can reach them, by the endings or by one file."""
    if files[0].path:
        forms = {local_format(file.path): file for file in files if file.path}
    else:
        from nodecover.input.tables.remote import head_of

        forms = {_ENDINGS.get(Path(file.uri).suffix, "text"): file for file in files}
        if list(forms) == ["text"] and not Path(files[0].uri).suffix:  # as Hive and Athena write
            return format_of(head_of(engine.spark, files[0])[:16])
    if len(forms) > 1:
        some = " and ".join(f"{form} ({file})" for form, file in forms.items())
        raise InputError(
            f"{name} mixes {some}. Remove what does not belong, or narrow the path with a pattern."
        )
    return next(iter(forms))
