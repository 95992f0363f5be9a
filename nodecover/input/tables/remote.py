"""Files at a URI, which only Spark can list."""

import re
from collections.abc import Sequence
from functools import partial
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import DataFrame, SparkSession

from nodecover.config import locations
from nodecover.input.tables.files import File, refuse_tables, refuse_unfinished
from nodecover.input.tables.tasks import spark_paths
from nodecover.input.tables.unpacking import HEAD_BYTES, LONGEST_BYTES

_INSIDE_A_TABLE = r".+=.*|\w\w|_.*"  # a partition, a random prefix, or the log and the changes


def remote_files(spark: SparkSession, uri: str) -> list[File]:
    """Empty if nothing is there. Any other failure is raised."""
    if (listed := _listed(spark, uri)) is None:
        return []
    rows, depth = listed.select("_metadata.file_path", "length").collect(), _depth(uri)
    found = sorted((unquote(name), size) for name, size in rows)
    return [File(name, None, size, tuple(_parts(name)[depth:-1])) for name, size in found]


def _listed(spark: SparkSession, uri: str) -> DataFrame | None:
    try:
        listed = spark.read.format("binaryFile").option("recursiveFileLookup", "true").load(uri)
        return listed if listed.inputFiles() else None
    except AnalysisException as error:
        if "PATH_NOT_FOUND" in str(error):
            return None
        raise


def _parts(uri: str) -> list[str]:
    return [part for part in uri.partition(":")[2].split("/") if part]


def _depth(uri: str) -> int:
    """How many of its parts come before any pattern."""
    return len(_parts(re.split(r"[*?\[{]", uri + "/")[0].rpartition("/")[0]))


def _exists(spark: SparkSession, uri: str) -> bool:
    return _listed(spark, locations.unglobbed(uri)) is not None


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
    if not _is_one_file(uri, files):
        given = files[0].uri.rsplit("/", len(files[0].folders) + 1)[0]
        refuse_unfinished([given], partial(_exists, spark))


def head_of(spark: SparkSession, file: File) -> bytes:
    """Its first lines, unpacked. Hadoop skips a line that is too long, without holding it."""
    limit = {"mapreduce.input.linerecordreader.line.maxlength": str(LONGEST_BYTES)}
    lines = spark.read.options(**limit, lineSep="\n").text(spark_paths([file]))
    first = lines.selectExpr(f"substring(binary(value), 1, {HEAD_BYTES})").take(500)
    return b"".join(bytes(row[0]) + b"\n" for row in first)[:HEAD_BYTES]
