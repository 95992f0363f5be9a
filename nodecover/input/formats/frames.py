"""DataFrames, named tables and Delta folders, and whether reading one twice gives the same rows."""

import re
from collections.abc import Sequence

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from nodecover.config import locations
from nodecover.errors import InputError, needing_delta
from nodecover.input.formats.table import Table, loader

_STEADY_STEP = r"[\s+-]*(Project|Filter|SubqueryAlias|View|Relation|LocalRelation|Range)\b"
_UNKNOWN_CALL = r"\b(?!(cast|decimal|isnull|isnotnull)\()\w+\(|subquery|exists#|list#| more \w+"


def frame_table(frame: DataFrame, name: str, is_pinned: bool = False) -> Table:
    if frame.isStreaming:
        raise InputError(f"{name} is a stream. Write it to a table, and give that.")
    rows = frame.toDF(*(f"c{at}" for at in range(len(frame.columns))))
    kinds = [kind for _, kind in frame.dtypes]
    # A column of nothing but NULL has a type that cannot be written.
    cells = (f"string(c{at}) AS c{at}" if k == "void" else f"c{at}" for at, k in enumerate(kinds))
    rows = rows.selectExpr(*cells, "string(NULL) AS problem")
    is_live = not (is_pinned or _is_steady(rows))
    return Table(name, frame.columns, kinds, loader(rows), is_live=is_live)


def named_table(spark: SparkSession, parts: Sequence[str], name: str) -> Table:
    quoted = locations.quoted(*parts)
    frame = spark.read.table(quoted)
    _ = frame.columns  # Spark Connect analyses only when asked
    try:
        if spark.catalog.getTable(quoted).tableType in ("MANAGED", "EXTERNAL"):
            pinned = spark.read.option("versionAsOf", _version(spark, quoted)).table(quoted)
            return frame_table(pinned, name, is_pinned=True)
    except PySparkException:
        pass  # it is not Delta, or its history is not ours to see
    return frame_table(frame, name)


def delta_table(spark: SparkSession, path: str, name: str) -> Table:
    with needing_delta():
        _ = spark.read.format("delta").load(path).columns
    version = _version(spark, f"delta.{locations.quoted(path)}")
    pinned = spark.read.format("delta").option("versionAsOf", version).load(path)
    return frame_table(pinned, name, is_pinned=True)


def _version(spark: SparkSession, table: str) -> int:
    return int(spark.sql(f"DESCRIBE HISTORY {table} LIMIT 1").collect()[0].version)


def _is_steady(rows: DataFrame) -> bool:
    """Whether it only picks from fixed rows or files. Whatever is not recognised counts as live."""
    try:
        plan = rows.sparkSession.sql("EXPLAIN EXTENDED SELECT * FROM {rows}", rows=rows).collect()
    except PySparkException:
        return False
    found = re.search(
        r"(?s)== Analyzed Logical Plan ==\n.*?\n(.*?)\n\n== Optimized(.*)", plan[0][0]
    )
    if not found or re.search(_UNKNOWN_CALL, found[1]):
        return False
    if not all(re.match(_STEADY_STEP, step) for step in found[1].splitlines()):
        return False
    if not re.search(r"\bRelation\b", found[1]):
        return True
    # A classic frame lists its files once. Spark Connect lists them again for each query.
    return "InMemoryFileIndex" in found[2] and "connect" not in type(rows).__module__
