"""Open a frame, table name, file, folder, pattern or URI as one kind of table."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from nodecover.config import Reading, describe, locations, refuse_unexpanded
from nodecover.errors import InputError, first_line, platform_failure, reading_files
from nodecover.input.formats import columnar, frames, memory, scanning, workbook
from nodecover.input.formats.files import WORKBOOK, File, format_of, local_files, local_format
from nodecover.input.formats.layout import Sniffing, no_rows
from nodecover.input.formats.nesting import with_fields
from nodecover.input.formats.table import Table, stamp_of
from nodecover.input.formats.text_table import text_table
from nodecover.session import is_frame

_ENDINGS = {".parquet": "Parquet", ".pq": "Parquet", ".orc": "ORC", ".avro": "Avro"}


def is_table(source: Any) -> bool:
    """Whether it is a table or a column already, and no name of one."""
    return is_frame(source) or hasattr(type(source), "to_spark") or memory.is_in_memory(source)


def read_table(
    spark: SparkSession,
    source: Any,
    options: Reading,
    known: Collection[str],
    fewest: int = 2,
    thorough: bool = True,
) -> Table:
    """`known` are plain column names that give a header away; `fewest`, the least columns.

    Unless it is `thorough`, the table may be `is_guessed`, and its reader must watch for surprises.
    """
    return with_fields(_opened(spark, source, (options, known, fewest), thorough), options)


def _opened(spark: SparkSession, source: Any, sniffing: Sniffing, thorough: bool) -> Table:
    if hasattr(type(source), "to_spark"):  # pandas on Spark
        source = source.to_spark()
    if is_frame(source):
        return frames.frame_table(source, "the DataFrame")
    if hasattr(type(source), "collect_schema") and not memory.is_in_memory(source):
        raise InputError("A lazy frame has no rows yet. Call its collect(), or give its files.")
    if memory.is_in_memory(source):
        return memory.memory_table(spark, source)
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise InputError(
            f"Cannot read {source!r:.60}. Give a Spark, pandas or Arrow table, a table name or a path."
        )
    text, name = os.fspath(source), describe(source) or ""
    refuse_unexpanded("The input", text)
    locations.check_usable(text, "The input")
    try:
        with reading_files():
            return _named(spark, text, name, sniffing, thorough)
    except (PySparkException, Py4JJavaError) as error:
        if known_cause := platform_failure(error):
            raise known_cause from None
        said = first_line(error)
        if "NOT_FOUND" in said or "SINGLE_PART_NAMESPACE" in said:
            raise _not_found(name) from None
        raise InputError(f"{name} cannot be read: {said}") from None
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}. Check the path.") from None


def _not_found(name: str) -> InputError:
    return InputError(f"There is no file or table named {name}. Check the name.")


def _named(spark: SparkSession, text: str, name: str, sniffing: Sniffing, thorough: bool) -> Table:
    if parts := locations.table_parts(text):
        return frames.named_table(spark, parts, name)
    text, sheet = locations.without_sheet(text)
    path = locations.local_path(text)
    if path and (path / "_delta_log").is_dir():
        return frames.delta_table(spark, locations.spark_path(path), name)
    if path is None and scanning.is_delta(spark, text):
        return frames.delta_table(spark, text, name)
    files = local_files(path) if path else scanning.remote_files(spark, text)
    if not files:
        raise no_rows(name) if path else _not_found(name)
    if path is None:
        scanning.refuse_remote_tables(spark, text, files)
    stamps = {file.path: stamp_of(file.path) for file in files if file.path}
    form = _format(spark, files, name)
    if form == "Parquet":
        table = columnar.parquet_table(spark, files, name)
    elif form == "ORC":
        table = columnar.orc_table(spark, files, name)
    elif form == "text":
        table = text_table(spark, files, name, sniffing, thorough)
    elif form == WORKBOOK and len(files) == 1 and files[0].path:
        cells = workbook.sheet_columns(files[0].path, sheet, name, *sniffing)
        return memory.columns_table(spark, name, *cells)
    else:
        raise InputError(
            f"{files[0]} is {form}, which cannot be read from {name}. Give CSV, JSON Lines, Parquet, "
            "ORC, Delta or one local workbook; in Python, any DataFrame."
        )
    return replace(table, stamps=stamps)


def _format(spark: SparkSession, files: Sequence[File], name: str) -> str:
    """By each file's first bytes; where only Spark can reach them, by the endings or by one file."""
    if files[0].path:
        forms = {local_format(file.path): file for file in files if file.path}
    else:
        forms = {_ENDINGS.get(Path(file.uri).suffix, "text"): file for file in files}
        if list(forms) == ["text"]:  # Hive and Athena give their files no ending
            first = scanning.short_lines(spark, files[:1])
            start = first.selectExpr("substring(binary(value), 1, 16)").take(1)
            return format_of(bytes(start[0][0]) if start else b"")
    if len(forms) > 1:
        some = " and ".join(f"{form} ({file})" for form, file in forms.items())
        raise InputError(
            f"{name} mixes {some}. Remove what does not belong, or narrow the path with a pattern."
        )
    return next(iter(forms))
