"""A field inside a column, such as `event_properties.friend_id`, as one more column."""

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, MapType, StringType, StructType

from nodecover.config import Reading
from nodecover.input.formats.table import Table, finished
from nodecover.input.formats.text import RECORD, json_value


def with_fields(table: Table, options: Reading) -> Table:
    """With each field that an option names and some row has. The others may be another table's."""
    named = [given for name, given in options if name.endswith("_column") or name == "control"]
    for path in filter(None, [*named, *getattr(options, "label", ())]):
        holders = [name for name in table.names if path.lower().startswith(f"{name.lower()}.")]
        if holders and path not in table.names:
            table = _with_field(table, max(holders, key=len), path)
    return table


def _with_field(table: Table, holder: str, path: str) -> Table:
    at, new = table.names.index(holder), len(table.names)
    rows, cell = table.load([at], False), F.col(f"c{at}")
    for key in path[len(holder) + 1 :].split("."):
        cell = _field(cell, rows.select(cell).schema[0].dataType, key)
    if rows.where(cell.isNotNull()).isEmpty():
        return table

    def load(positions: Sequence[int], locate: bool) -> DataFrame:
        if new not in positions:
            return table.load(positions, locate)
        rows = table.load(sorted({*positions, at} - {new}), locate)
        return finished(rows.withColumn(f"c{new}", cell), positions, locate)

    names, kinds = [*table.names, path], [*table.types, rows.select(cell).dtypes[0][1]]
    return replace(table, names=names, types=kinds, load=load, keys=table.keys + 1)


def _field(cell: Column, kind: DataType, key: str) -> Column:
    """Of a struct, a map, JSON text, or a list of keys and values as Google Analytics has them."""
    if isinstance(kind, StringType) or kind.typeName() == "variant":
        text, pairs = cell.cast("string"), "array<struct<key: string, value: string>>"
        found = json_value(F.from_json(text, RECORD), key)
        return F.nullif(F.coalesce(found, _paired(F.from_json(text, pairs), key)), F.lit(""))
    if isinstance(kind, MapType) and isinstance(kind.keyType, StringType):
        return F.try_element_at(cell, F.lit(key))
    item = kind.elementType if isinstance(kind, ArrayType) else kind
    fields = item.names if isinstance(item, StructType) else []
    if key.lower() in map(str.lower, fields):
        return cell[key]
    return _paired(cell, key) if item is not kind and fields == ["key", "value"] else F.lit(None)


def _paired(pairs: Column, key: str) -> Column:
    return F.get(F.filter(pairs, lambda pair: pair["key"] == key), 0)["value"]
