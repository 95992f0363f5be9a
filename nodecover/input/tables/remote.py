"""List and sample the files at a URI, which only Spark can reach."""

import re
from collections.abc import Sequence
from functools import partial
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession

from nodecover.config import locations
from nodecover.input.tables.compression import HEAD_BYTES, MAX_LINE_BYTES
from nodecover.input.tables.files import File, refuse_table_folders, refuse_unfinished_folders
from nodecover.input.tables.tasks import spark_paths

_TABLE_SUBFOLDER = r".+=.*|\w\w|_.*"  # a partition, a random prefix, or the log and the changes


def remote_files(spark: SparkSession, uri: str) -> list[File]:
    """Return the files at a URI, or none if nothing is there. Any other failure is raised."""
    listing = _list_files(spark, uri)
    if listing is None:
        return []
    rows = listing.select("_metadata.file_path", "length").collect()
    depth = _depth_before_pattern(uri)
    return [
        File(file_uri, None, size, tuple(_segments(file_uri)[depth:-1]))
        for file_uri, size in sorted((unquote(row[0]), row[1]) for row in rows)
    ]


def _list_files(spark: SparkSession, uri: str) -> DataFrame | None:
    try:
        listing = spark.read.format("binaryFile").option("recursiveFileLookup", "true").load(uri)
        return listing if listing.inputFiles() else None
    except AnalysisException as error:
        if "PATH_NOT_FOUND" in str(error):
            return None
        raise


def _segments(uri: str) -> list[str]:
    return [segment for segment in uri.partition(":")[2].split("/") if segment]


def _depth_before_pattern(uri: str) -> int:
    """Return how many of a URI's segments come before the first one with a wildcard."""
    return len(_segments(re.split(r"[*?\[{]", uri + "/")[0].rpartition("/")[0]))


def _exists(spark: SparkSession, uri: str) -> bool:
    return _list_files(spark, locations.unglobbed(uri)) is not None


def is_delta(spark: SparkSession, uri: str) -> bool:
    """Return whether the URI has a Delta log, even if this session cannot read the table."""
    try:
        return _exists(spark, uri.rstrip("/") + "/_delta_log")
    except (PySparkException, Py4JJavaError):
        if _is_single_file(uri, remote_files(spark, uri)):  # HDFS refuses to look below a file
            return False
        raise


def _is_single_file(uri: str, files: Sequence[File]) -> bool:
    return [_segments(file.uri) for file in files] == [_segments(uri)]


def check_plain_files(spark: SparkSession, uri: str, files: Sequence[File]) -> None:
    """Stop if the files belong to a Delta or Hudi table, or to a job that is still writing.

    The credentials may not reach above the given folder. So the search for a table's root goes
    there only through folders that are named like the subfolders of a table.
    """
    if _is_single_file(uri, files):
        return
    depth = _depth_before_pattern(uri)
    folders = set()
    for file in files:
        if not file.uri.endswith(".parquet"):
            continue
        folder = file.uri
        while len(_segments(folder)) > 1:
            folder, _, child = folder.rpartition("/")
            if len(_segments(folder)) < depth and not re.fullmatch(_TABLE_SUBFOLDER, child):
                break
            folders.add(folder)
    refuse_table_folders(folders, partial(_exists, spark))
    root = files[0].uri.rsplit("/", len(files[0].folders) + 1)[0]
    refuse_unfinished_folders([root], partial(_exists, spark))


def read_head(spark: SparkSession, file: File) -> bytes:
    """Return a file's first lines, uncompressed."""
    # Hadoop skips a line that is longer than this, without holding it in memory.
    limit = {"mapreduce.input.linerecordreader.line.maxlength": str(MAX_LINE_BYTES)}
    lines = spark.read.options(**limit, lineSep="\n").text(spark_paths([file]))
    rows = lines.selectExpr(f"substring(binary(value), 1, {HEAD_BYTES})").take(500)
    return b"".join(bytes(row[0]) + b"\n" for row in rows)[:HEAD_BYTES]
