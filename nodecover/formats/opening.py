"""Open a frame, table name, file, folder, pattern or URI as one kind of table."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from nodecover import locations
from nodecover.config import Reading, describe, refuse_unexpanded
from nodecover.errors import InputError, SetupError, first_line, platform_failure, reading_files
from nodecover.formats import columnar, frames, memory, unpacking, workbook
from nodecover.formats.files import File, local_files, remote_files
from nodecover.formats.remote import short_lines
from nodecover.formats.table import Table, stamp_of
from nodecover.formats.text_table import text_table
from nodecover.session import is_frame

_MARKS = {
    b"PAR1": "Parquet",
    b"PARE": "encrypted Parquet",
    b"Obj\x01": "Avro",
    b"ARROW1\x00": "Arrow IPC",
    b"SQLite format 3\x00": "SQLite",
    **dict.fromkeys(workbook.MARKS, "a workbook or a zip archive"),
}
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
            return _named(spark, text, name, options, known, fewest, thorough)
    except (PySparkException, Py4JJavaError) as error:
        if known_cause := platform_failure(error):
            raise known_cause from None
        said = first_line(error)
        if "NOT_FOUND" in said or "SINGLE_PART_NAMESPACE" in said:
            raise InputError(f"There is no file or table named {name}. Check the name.") from None
        raise InputError(f"{name} cannot be read: {said}") from None
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}. Check the path.") from None


def _named(
    spark: SparkSession,
    text: str,
    name: str,
    options: Reading,
    known: Collection[str],
    fewest: int,
    thorough: bool,
) -> Table:
    if parts := locations.table_parts(text):
        return frames.named_table(spark, parts, name)
    text, sheet = locations.without_sheet(text)
    path = locations.local_path(text)
    if path and (path / "_delta_log").is_dir():
        return frames.delta_table(spark, locations.spark_path(path), name)
    if path is None and is_delta(spark, text):
        return frames.delta_table(spark, text, name)
    files = local_files(path) if path else remote_files(spark, text)
    if not files:
        raise InputError(f"{name} has no rows. Check the path and the export that made it.")
    stamps = {file.path: stamp_of(file.path) for file in files if file.path}
    form = _format(spark, files, name)
    if form == "Parquet":
        table = columnar.parquet_table(spark, files, name)
    elif form == "ORC":
        table = columnar.orc_table(spark, files, name)
    elif form == "text":
        table = text_table(spark, files, name, options, known, fewest, thorough)
    elif form == _MARKS[workbook.MARKS[0]] and len(files) == 1 and files[0].path:
        return workbook.workbook_table(spark, files[0].path, sheet, name, options, known, fewest)
    else:
        raise InputError(
            f"{files[0]} is {form}, which cannot be read from {name}. Give CSV, JSON Lines, Parquet, "
            "ORC, Delta or one local workbook; in Python, any DataFrame."
        )
    return replace(table, stamps=stamps)


def is_delta(spark: SparkSession, uri: str) -> bool:
    try:
        return bool(spark.read.format("delta").load(uri).columns)
    except (PySparkException, SetupError):
        return False


def _format(spark: SparkSession, files: Sequence[File], name: str) -> str:
    """By each file's first bytes; where only Spark can reach them, by the endings or by one file."""
    if files[0].path:
        forms = {_local_format(file.path): file for file in files if file.path}
    else:
        forms = {_ENDINGS.get(Path(file.uri).suffix, "text"): file for file in files}
        if list(forms) == ["text"]:  # Hive and Athena give their files no ending
            first = short_lines(spark, files[:1])
            start = first.selectExpr("substring(binary(value), 1, 16)").take(1)
            return _format_of(bytes(start[0][0]) if start else b"")
    if len(forms) > 1:
        some = " and ".join(f"{form} ({file})" for form, file in forms.items())
        raise InputError(
            f"{name} mixes {some}. Remove what does not belong, or narrow the path with a pattern."
        )
    return next(iter(forms))


def _local_format(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(16)
    if unpacking.compression(start) and _format_of(unpacking.head_of(path)[0]) != "text":
        raise InputError(f"{path} is compressed as a whole, and is not text. Unpack it.")
    return _format_of(start)


def _format_of(start: bytes) -> str:
    is_binary = any(byte < 9 or 13 < byte < 32 or byte > 126 for byte in start[3:16])
    if start.startswith(b"ORC") and (is_binary or start[3:4] in (b"", b"\n")):
        return "ORC"
    if start.startswith((b"PAR1", b"PARE")) and not is_binary and len(start) > 4:
        return "text"  # a user may be called PARENT
    return next((form for mark, form in _MARKS.items() if start.startswith(mark)), "text")
