"""Open a DataFrame, table name, file, folder, pattern or URI as a table.

Spark is started only for what nothing else can read: its frames, its catalog's tables, and URIs.
The modules that import pyspark are therefore imported where they are needed.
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
from nodecover.input.tables import memory
from nodecover.input.tables.columnar import columnar_table
from nodecover.input.tables.files import WORKBOOK, File, format_of, local_files, local_format
from nodecover.input.tables.layout import Hints, no_rows_error
from nodecover.input.tables.nesting import with_nested_fields
from nodecover.input.tables.table import PartitionTest, Table, file_stamp
from nodecover.input.tables.text import text_table
from nodecover.input.tables.workbook import workbook_table
from nodecover.session import is_frame
from nodecover.session.rows import Engine

_FORMAT_BY_SUFFIX = {".parquet": "Parquet", ".pq": "Parquet", ".orc": "ORC", ".avro": "Avro"}


def is_table(source: object) -> bool:
    """Return whether the source is itself a table or a column, rather than the name of one."""
    return is_frame(source) or hasattr(type(source), "to_spark") or memory.is_in_memory(source)


def open_table(
    engine: Engine,
    source: object,
    options: Reading,
    known_names: Collection[str],
    min_columns: int = 2,
) -> Table:
    """Open any source. `Hints` explains the last three arguments."""
    table = _open_source(engine, source, Hints(options, known_names, min_columns))
    return with_nested_fields(table, options)


def _open_source(engine: Engine, source: Any, hints: Hints) -> Table:
    if hasattr(type(source), "to_spark"):  # pandas on Spark
        source = source.to_spark()
    if is_frame(source):
        from nodecover.input.tables.frames import frame_table

        return frame_table(engine, source, "the DataFrame")
    if memory.is_in_memory(source):
        return memory.memory_table(engine, source)
    if hasattr(type(source), "collect_schema"):  # Polars
        raise InputError("A lazy frame has no rows yet. Call its collect(), or give its files.")
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise InputError(
            f"Cannot read {source!r:.60}. Give a Spark, pandas or Arrow table, a table name or a path."
        )
    location = os.fspath(source)
    name = describe(source) or ""
    refuse_unexpanded("The input", location)
    locations.check_usable(location, "The input")
    try:
        with reading_files():
            return _open_location(engine, location, name, hints)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}. Check the path.") from None
    except Exception as error:
        if not type(error).__module__.startswith(("py4j", "pyspark")):
            raise
        if setup_error := platform_failure(error):
            raise setup_error from None
        message = first_line(error)
        if "NOT_FOUND" in message or "SINGLE_PART_NAMESPACE" in message:
            raise _not_found_error(name) from None
        raise InputError(f"{name} cannot be read: {message}") from None


def _not_found_error(name: str) -> InputError:
    return InputError(f"There is no file or table named {name}. Check the name.")


def _open_location(engine: Engine, location: str, name: str, hints: Hints) -> Table:
    if parts := locations.table_parts(location):
        from nodecover.input.tables.frames import named_table

        if len(parts) == 1 and not engine.has_session:  # a new session has no view
            raise _not_found_error(name)
        return named_table(engine, parts, name)
    location, sheet = locations.without_sheet(location)
    if path := locations.local_path(location):
        if (path / "_delta_log").is_dir():
            return _open_local_delta(engine, path, name)
        files = local_files(path)
        if not files:
            raise no_rows_error(name)
    else:
        from nodecover.input.tables import frames, remote

        if remote.is_delta(engine.spark, location):
            return frames.delta_table(engine, location, name)
        files = remote.remote_files(engine.spark, location)
        if not files:
            raise _not_found_error(name)
        remote.check_plain_files(engine.spark, location, files)
    table = _open_files(engine, files, sheet, name, hints)

    def only_partitions(test: PartitionTest) -> Table | None:
        wanted = [file for file in files if test(file.partition_values)]
        if not 0 < len(wanted) < len(files):
            return None
        return _open_files(engine, wanted, sheet, name, hints)

    return replace(table, only_partitions=only_partitions)


def _open_files(
    engine: Engine, files: Sequence[File], sheet: str | None, name: str, hints: Hints
) -> Table:
    stamps = {file.path: file_stamp(file.path) for file in files if file.path}
    file_format = _common_format(engine, files, name)
    if file_format in ("Parquet", "ORC"):
        return replace(columnar_table(engine, files, file_format, name), file_stamps=stamps)
    if file_format == "text":
        return replace(text_table(engine, files, name, hints), file_stamps=stamps)
    if file_format == WORKBOOK and len(files) == 1 and files[0].path:
        return workbook_table(engine, files[0].path, sheet, name, hints)
    raise InputError(
        f"{files[0]} is {file_format}, which cannot be read from {name}. Give CSV, JSON Lines, "
        "Parquet, ORC, Delta or one local workbook; in Python, any DataFrame."
    )


def _open_local_delta(engine: Engine, path: Path, name: str) -> Table:
    """Open a Delta folder, for a plan with delta-rs, and otherwise with Spark.

    delta-rs misreads a path with a percent escape, and lacks features of later reader versions.
    """
    if not engine.is_spark and unquote(str(path)) == str(path):
        from deltalake import DeltaTable

        delta = DeltaTable(path.as_uri())
        if delta.protocol().min_reader_version == 1:
            dataset = delta.to_pyarrow_dataset(
                filesystem=fs.SubTreeFileSystem(str(path), fs.LocalFileSystem())
            )
            return memory.dataset_table(engine, name, dataset)
    from nodecover.input.tables.frames import delta_table

    return delta_table(engine, locations.spark_path(path), name)


def _common_format(engine: Engine, files: Sequence[File], name: str) -> str:
    """Return the files' format, judging local files by their first bytes and others by suffix."""
    if files[0].path:
        examples = {local_format(file.path): file for file in files if file.path}
    else:
        from nodecover.input.tables.remote import read_head

        examples = {_FORMAT_BY_SUFFIX.get(Path(file.uri).suffix, "text"): file for file in files}
        if list(examples) == ["text"] and not Path(files[0].uri).suffix:  # as Hive and Athena write
            return format_of(read_head(engine.spark, files[0])[:16])
    if len(examples) > 1:
        mixture = " and ".join(f"{file_format} ({file})" for file_format, file in examples.items())
        raise InputError(
            f"{name} mixes {mixture}. Remove what does not belong, or narrow the path with a pattern."
        )
    return next(iter(examples))
