"""Files as Spark reaches them: listed at a URI, measured, and handed to tasks."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote, unquote

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from nodecover.config import locations
from nodecover.input.formats import unpacking
from nodecover.input.formats.files import File, folder_keys, refuse_tables
from nodecover.input.formats.unpacking import LONGEST_BYTES, ONLY_SPARK_UNPACKS, SPARK_UNPACKS

_NO_VALUE = ("", "__HIVE_DEFAULT_PARTITION__", "\\N")
_INSIDE_A_TABLE = r".+=.*|\w\w|_.*"  # a partition, a random prefix, or the log and the changes
_LARGEST_PACKED = 64 << 20  # a task is handed such a file whole
_PACKED = (*SPARK_UNPACKS, *ONLY_SPARK_UNPACKS, ".zst", ".zstd")


def remote_files(spark: SparkSession, uri: str) -> list[File]:
    """Empty if nothing is there. Any other failure is raised."""
    depth = _depth(uri)
    return [File(name, None, folder_keys(_parts(name)[depth:-1])) for name in _listed(spark, uri)]


def _listed(spark: SparkSession, uri: str) -> list[str]:
    reader = spark.read.format("binaryFile").option("recursiveFileLookup", "true")
    try:
        return sorted(map(unquote, reader.load(uri).inputFiles()))
    except AnalysisException as error:
        if "PATH_NOT_FOUND" in str(error):
            return []
        raise


def _parts(uri: str) -> list[str]:
    return [part for part in uri.partition(":")[2].split("/") if part]


def _depth(uri: str) -> int:
    """How many of its parts come before any pattern."""
    return len(_parts(re.split(r"[*?\[{]", uri + "/")[0].rpartition("/")[0]))


def _exists(spark: SparkSession, uri: str) -> bool:
    return bool(_listed(spark, locations.unglobbed(uri)))


def is_delta(spark: SparkSession, uri: str) -> bool:
    """By its log, so that a table that this session cannot read is still not taken for files."""
    try:
        return _exists(spark, uri.rstrip("/") + "/_delta_log")
    except (PySparkException, Py4JJavaError):
        if _is_one_file(uri, remote_files(spark, uri)):  # HDFS refuses to look below a file
            return False
        raise


def _is_one_file(uri: str, files: Sequence[File]) -> bool:
    return [_parts(file.uri) for file in files] == [_parts(uri)]


def refuse_remote_tables(spark: SparkSession, uri: str, files: Sequence[File]) -> None:
    """Above the given folder, which a key may not be allowed to leave, only a table's own count."""
    folders, depth = set(), _depth(uri)
    for file in () if _is_one_file(uri, files) else files:
        folder = file.uri
        while file.uri.endswith(".parquet") and len(_parts(folder)) > 1:
            folder, _, name = folder.rpartition("/")
            is_above = len(_parts(folder)) < depth
            if is_above and not re.fullmatch(_INSIDE_A_TABLE, name):
                break
            folders.add(folder)
    refuse_tables(folders, partial(_exists, spark))


def key_value(key: str) -> Column:
    """The text after `key=` in the URI `file`. Left to itself, Spark would read 007 as 7."""

    def decoded(text: Column) -> Column:
        return F.coalesce(F.try_url_decode(F.replace(text, F.lit("+"), F.lit("%2B"))), text)

    path, mark = decoded(F.col("file")), f"/{key}="
    value = F.substring_index(F.substring_index(path, mark, -1), "/", 1)
    return F.when(path.contains(mark) & ~value.isin(*_NO_VALUE), decoded(value))


def spark_paths(files: Sequence[File]) -> list[str]:
    return [locations.unglobbed(file.uri) for file in files]


def per_file(
    spark: SparkSession,
    files: Sequence[File],
    read: Callable[[BinaryIO, str], Iterator[pa.RecordBatch]],
    schema: str | StructType,
) -> DataFrame:
    """`read` each file in a Python task, given its bytes and its name. The rows get its `file`."""

    def work(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for row in batch.to_pylist():
                path, file = row.get("path"), row["file"]
                with Path(path).open("rb") if path else io.BytesIO(row["content"]) as stream:
                    for rows in read(stream, path or unquote(file)):
                        yield rows.append_column("file", pa.repeat(file, rows.num_rows))

    if files[0].path and not locations.on_databricks():  # whose tasks may not open files
        names = {"file": [quote(f.uri) for f in files], "path": [str(f.path) for f in files]}
        listed = spark.createDataFrame(pa.table(names)).repartition(min(len(files), 256))
    else:
        whole = spark.read.format("binaryFile").load(spark_paths(files))
        listed = whole.selectExpr("_metadata.file_path AS file", "content")
    if isinstance(schema, str):
        return listed.mapInArrow(work, f"{schema}, file string")
    return listed.mapInArrow(work, StructType([*schema, StructField("file", StringType())]))


def short_lines(spark: SparkSession, files: Sequence[File], line_end: str = "\n") -> DataFrame:
    """Only for a look: Hadoop skips a longer line without a word, and without holding it."""
    limit = {"mapreduce.input.linerecordreader.line.maxlength": str(LONGEST_BYTES)}
    return spark.read.options(**limit, lineSep=line_end).text(spark_paths(files))


def check_lines(spark: SparkSession, files: Sequence[File]) -> None:
    """Refuse a line that would exhaust Spark's memory. It takes a pass over the larger files."""
    listed = spark.read.format("binaryFile").load(spark_paths(files))
    rows = listed.select("_metadata.file_path", "length").collect()
    sizes = {File(unquote(uri), None, ()): size for uri, size in rows}
    packed = [file for file in sizes if file.uri.endswith(SPARK_UNPACKS)]
    if small := [file for file in packed if sizes[file] <= _LARGEST_PACKED]:
        check_in_tasks(spark, small)
    suspects = [f for f in sizes if sizes[f] >= LONGEST_BYTES and not f.uri.endswith(_PACKED)]
    for line_end in "\n\r":
        if not suspects:
            return
        lines = short_lines(spark, suspects, line_end).groupBy("_metadata.file_path")
        totals = lines.agg(F.sum(F.octet_length("value") + 1)).collect()
        seen = {unquote(uri): total for uri, total in totals}
        # A byte order mark is not counted, so a few bytes may be missing from a sound file.
        suspects = [file for file in suspects if sizes[file] - seen.get(file.uri, 0) > 3]
    if suspects:
        raise unpacking.too_long(suspects[0])


def check_in_tasks(spark: SparkSession, packed: Sequence[File]) -> None:
    def check(stream: BinaryIO, name: str) -> Iterator[pa.RecordBatch]:
        unpacking.check_whole(stream, name)
        yield pa.record_batch({"whole": [True]})

    per_file(spark, packed, check, "whole boolean").collect()
