"""Open a Spark DataFrame, a named table or a Delta folder as a table."""

from collections.abc import Sequence
from functools import partial

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession, types
from pyspark.sql import functions as F

from nodecover.config import locations
from nodecover.errors import InputError, needing_delta
from nodecover.input.tables.table import HEAD_ROWS, Convert, Table, convert_columns
from nodecover.session.rows import Engine, Rows

# pyspark's own `to_arrow_type` is private, and its parameters change between releases.
_ARROW_TYPES: dict[type[types.DataType], pa.DataType] = {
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
}


def frame_table(engine: Engine, frame: DataFrame, name: str, is_pinned: bool = False) -> Table:
    """Open a DataFrame. Unless it is pinned to a Delta version, each read takes a snapshot."""
    if frame.isStreaming:
        raise InputError(f"{name} is a stream. Write it to a table, and give that.")
    spark_types = [field.dataType for field in frame.schema]
    numbered = frame.toDF(*(f"c{position}" for position in range(len(spark_types))))
    on_spark = engine.on_spark(frame.sparkSession)

    def native_scan(positions: Sequence[int]) -> Rows:
        return Rows(on_spark, numbered.select(readable_columns(spark_types, positions)))

    def scan(positions: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool) -> Rows:
        return native_scan(positions).map_batches(
            partial(convert_columns, positions, convert), schema
        )

    def head(position: int) -> list[str | None]:
        return first_cells(native_scan([position]).frame)

    arrow_types = [arrow_type(spark_type) for spark_type in spark_types]
    return Table(
        engine,
        name,
        frame.columns,
        arrow_types,
        scan,
        head,
        native_scan,
        is_live=not is_pinned,
    )


def first_cells(frame: DataFrame) -> list[str | None]:
    """Return the first values of a frame's first column, as text."""
    return [row[0] for row in frame.select(frame[0].cast("string")).take(HEAD_ROWS)]


def arrow_type(spark_type: types.DataType) -> pa.DataType:
    """Return the Arrow type in which `readable_columns` gives a column of this type."""
    if isinstance(spark_type, types.DecimalType):
        return pa.decimal128(spark_type.precision, spark_type.scale)
    if isinstance(spark_type, types.DayTimeIntervalType):
        return pa.float64()
    if isinstance(spark_type, types.ArrayType):
        return pa.list_(arrow_type(spark_type.elementType))
    if isinstance(spark_type, types.MapType):
        return pa.map_(arrow_type(spark_type.keyType), arrow_type(spark_type.valueType))
    if isinstance(spark_type, types.StructType) and spark_type.fields:
        return pa.struct([(field.name, arrow_type(field.dataType)) for field in spark_type])
    if spark_type.typeName() in ("geometry", "geography"):
        return pa.binary()
    return _ARROW_TYPES.get(type(spark_type), pa.string())


def readable_columns(
    spark_types: Sequence[types.DataType], positions: Sequence[int]
) -> list[Column]:
    """Return some of the columns c0, c1, ... in types that Arrow and DuckDB have too."""
    return [
        _readable(F.col(f"c{position}"), spark_types[position]).alias(f"c{position}")
        for position in positions
    ]


def _readable(column: Column, spark_type: types.DataType) -> Column:
    """Convert an interval of days to seconds, and any other unusual type to text.

    Text loses its collation, under which Spark could take `Anna` and `anna` for one user.
    """
    if type(spark_type) in _ARROW_TYPES or isinstance(spark_type, types.DecimalType):
        return column
    if isinstance(spark_type, types.DayTimeIntervalType):
        return column.cast("interval day to second").cast("decimal(38, 6)").cast("double")
    if isinstance(spark_type, types.ArrayType):
        return F.transform(column, lambda item: _readable(item, spark_type.elementType))
    if isinstance(spark_type, types.MapType):
        column = F.transform_keys(column, lambda key, _: _readable(key, spark_type.keyType))
        return F.transform_values(column, lambda _, item: _readable(item, spark_type.valueType))
    if isinstance(spark_type, types.StructType) and spark_type.fields:
        fields = [
            _readable(column[field.name], field.dataType).alias(field.name) for field in spark_type
        ]
        return F.when(column.isNotNull(), F.struct(*fields))
    if isinstance(spark_type, types.VariantType):
        # A cast would write a timestamp in the session's time zone, and leave the zone out.
        with_zone = F.btrim(F.to_json(column), F.lit('"'))
        is_timestamp = F.schema_of_variant(column) == "TIMESTAMP"
        return F.when(is_timestamp, with_zone).otherwise(column.cast("string"))
    if spark_type.typeName() in ("geometry", "geography"):  # Spark cannot cast them to text
        return F.call_function("st_asbinary", column)
    return column.cast("string")


def named_table(engine: Engine, parts: Sequence[str], name: str) -> Table:
    """Open a table or a view of the catalog. A Delta table is pinned to its current version."""
    spark = engine.spark
    quoted = locations.quoted(*parts)
    frame = spark.read.table(quoted)
    _ = frame.columns  # Spark Connect analyses only when asked
    try:
        if spark.catalog.getTable(quoted).tableType in ("MANAGED", "EXTERNAL"):
            pinned = spark.read.option("versionAsOf", _latest_version(spark, quoted)).table(quoted)
            return frame_table(engine, pinned, name, is_pinned=True)
    except PySparkException:
        pass  # it is not Delta, or we may not read its history
    return frame_table(engine, frame, name)


def delta_table(engine: Engine, path: str, name: str) -> Table:
    """Open a Delta folder, pinned to its current version."""
    spark = engine.spark
    with needing_delta():
        _ = spark.read.format("delta").load(path).columns
    version = _latest_version(spark, f"delta.{locations.quoted(path)}")
    pinned = spark.read.format("delta").option("versionAsOf", version).load(path)
    return frame_table(engine, pinned, name, is_pinned=True)


def _latest_version(spark: SparkSession, table: str) -> int:
    return int(spark.sql(f"DESCRIBE HISTORY {table} LIMIT 1").collect()[0].version)
