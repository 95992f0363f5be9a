"""DataFrames, named tables and Delta folders, and whether reading one twice gives the same rows."""

import re
from collections.abc import Sequence
from functools import partial

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession, types

from nodecover.config import locations
from nodecover.errors import InputError, needing_delta
from nodecover.input.tables import arrow
from nodecover.input.tables.table import Convert, Table
from nodecover.session.rows import Batches, Engine, Rows

_ARROW_TYPES = {
    types.BooleanType: pa.bool_(),
    types.ByteType: pa.int8(),
    types.ShortType: pa.int16(),
    types.IntegerType: pa.int32(),
    types.LongType: pa.int64(),
    types.FloatType: pa.float32(),
    types.DoubleType: pa.float64(),
    types.BinaryType: pa.binary(),
    types.DateType: pa.date32(),
    types.TimestampType: pa.timestamp("us", "UTC"),
    types.TimestampNTZType: pa.timestamp("us"),
    types.DayTimeIntervalType: pa.float64(),  # seconds
}
_STEADY_STEP = r"[\s+-]*(Project|Filter|SubqueryAlias|View|Relation|LocalRelation|Range)\b"
_UNKNOWN_CALL = r"\b(?!(cast|decimal|isnull|isnotnull)\()\w+\(|subquery|exists#|list#| more \w+"


def frame_table(engine: Engine, frame: DataFrame, name: str, is_pinned: bool = False) -> Table:
    if frame.isStreaming:
        raise InputError(f"{name} is a stream. Write it to a table, and give that.")
    kinds = [kind_of(field.dataType) for field in frame.schema]
    cells = (
        f"string({'NULL' if kind == pa.null() else f'c{at}'}) AS c{at}"
        if kind in (pa.string(), pa.null())
        else f"c{at}"
        for at, kind in enumerate(kinds)
    )
    rows = frame.toDF(*(f"c{at}" for at in range(len(kinds)))).selectExpr(*cells)
    is_live, spark = not (is_pinned or _is_steady(rows)), engine.on_spark(frame.sparkSession)

    def native(used: Sequence[int]) -> Rows:
        return Rows(spark, rows.select(*(f"c{at}" for at in used)))

    def scan(used: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool) -> Rows:
        return native(used).mapped(partial(_converting, used, convert), schema)

    def peek(at: int) -> list[str | None]:
        return [row[0] for row in rows.selectExpr(f"string(c{at})").take(200)]

    return Table(engine, name, frame.columns, kinds, scan, peek, native, is_live=is_live)


def kind_of(spark_type: types.DataType) -> pa.DataType:
    """Return the Arrow type in which a column is read. An unusual type is read as text.

    pyspark's own `to_arrow_type` is private, and its parameters change between releases.
    """
    if isinstance(spark_type, types.DecimalType):
        return pa.decimal128(spark_type.precision, spark_type.scale)
    if isinstance(spark_type, types.ArrayType):
        return pa.list_(kind_of(spark_type.elementType))
    if isinstance(spark_type, types.MapType):
        return pa.map_(kind_of(spark_type.keyType), kind_of(spark_type.valueType))
    if isinstance(spark_type, types.StructType):
        return pa.struct([(field.name, kind_of(field.dataType)) for field in spark_type])
    return _ARROW_TYPES.get(type(spark_type), pa.string())


def _converting(used: Sequence[int], convert: Convert, batches: Batches) -> Batches:
    return (convert({at: arrow.converted(batch[f"c{at}"]) for at in used}) for batch in batches)


def named_table(engine: Engine, parts: Sequence[str], name: str) -> Table:
    spark, quoted = engine.spark, locations.quoted(*parts)
    frame = spark.read.table(quoted)
    _ = frame.columns  # Spark Connect analyses only when asked
    try:
        if spark.catalog.getTable(quoted).tableType in ("MANAGED", "EXTERNAL"):
            pinned = spark.read.option("versionAsOf", _version(spark, quoted)).table(quoted)
            return frame_table(engine, pinned, name, is_pinned=True)
    except PySparkException:
        pass  # it is not Delta, or its history is not ours to see
    return frame_table(engine, frame, name)


def delta_table(engine: Engine, path: str, name: str) -> Table:
    spark = engine.spark
    with needing_delta():
        _ = spark.read.format("delta").load(path).columns
    version = _version(spark, f"delta.{locations.quoted(path)}")
    pinned = spark.read.format("delta").option("versionAsOf", version).load(path)
    return frame_table(engine, pinned, name, is_pinned=True)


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
