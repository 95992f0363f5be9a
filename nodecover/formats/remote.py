"""Checks of text files that the driver cannot open, or that are too large for it to go through."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.formats import unpacking
from nodecover.formats.files import File, per_file, spark_paths
from nodecover.formats.unpacking import LONGEST_BYTES, ONLY_SPARK_UNPACKS, SPARK_UNPACKS

_LARGEST_PACKED = 64 << 20  # a task is handed such a file whole
_PACKED = (*SPARK_UNPACKS, *ONLY_SPARK_UNPACKS, ".zst", ".zstd")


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
