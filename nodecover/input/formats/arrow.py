"""Arrow's types as Spark's. Spark has no nanoseconds, UUIDs, unsigned integers or string views."""

import uuid
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

_WIDER = {"uint8": pa.int64(), "uint16": pa.int64(), "uint32": pa.int64()}
_WIDER |= {"uint64": pa.decimal128(20, 0), "halffloat": pa.float32(), "null": pa.string()}
_WIDER |= dict.fromkeys(("large_string", "string_view"), pa.string())
_WIDER |= dict.fromkeys(("large_binary", "binary_view"), pa.binary())
_PLAIN = ("bool", "int8", "int16", "int32", "int64", "float", "double", "string", "binary")


def usable(kind: pa.DataType) -> pa.DataType | None:
    """The nearest type that Spark has, or None for one that no id, number or time comes in."""
    if isinstance(kind, pa.BaseExtensionType):
        return usable(kind.storage_type)
    if types.is_dictionary(kind):
        return usable(kind.value_type)
    if types.is_timestamp(kind):
        return pa.timestamp("us", "UTC" if kind.tz else None)
    if types.is_date(kind):
        return pa.date32()
    if types.is_decimal(kind):
        fits = 0 <= kind.scale <= kind.precision <= 38
        return pa.decimal128(kind.precision, kind.scale) if fits else pa.string()
    if types.is_fixed_size_binary(kind):
        return pa.string() if kind.byte_width == 16 else pa.binary()
    if types.is_duration(kind):
        return pa.float64()
    if types.is_map(kind):
        key, item = usable(kind.key_type), usable(kind.item_type)
        return None if key is None or item is None else pa.map_(key, item)
    if types.is_struct(kind):
        fields = [(field.name, usable(field.type)) for field in kind]
        return pa.struct(fields) if fields and all(t is not None for _, t in fields) else None
    if _is_list(kind):
        item = usable(kind.value_type)
        return None if item is None else pa.list_(item)
    return kind if str(kind) in _PLAIN else _WIDER.get(str(kind))


def converted(column: Any) -> pa.Array:
    """An array in its `usable` type. One that has none becomes empty text."""
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    kind, target = column.type, usable(column.type)
    if target is None:
        return pa.nulls(len(column), pa.string())
    if isinstance(kind, pa.BaseExtensionType):
        return converted(column.storage)
    if types.is_dictionary(kind):
        return converted(column.dictionary).take(column.indices)
    if types.is_fixed_size_binary(kind) and kind.byte_width == 16:
        texts = (one and str(uuid.UUID(bytes=one)) for one in column.to_pylist())
        return pa.array(texts, pa.string(), size=len(column))
    if types.is_duration(kind):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[kind.unit]
        return pc.divide(column.cast(pa.int64()).cast(target, safe=False), float(per_second))
    if _is_list(kind):
        sizes = pc.list_value_length(column).fill_null(0).cast(pa.int32())
        offsets = pa.concat_arrays([pa.array([0], pa.int32()), pc.cumulative_sum(sizes)])
        return pa.ListArray.from_arrays(offsets, converted(column.flatten()))
    return column.cast(target, safe=not types.is_temporal(kind))


def _is_list(kind: pa.DataType) -> bool:
    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))
