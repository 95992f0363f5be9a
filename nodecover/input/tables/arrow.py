"""Convert Arrow arrays to the types that both engines have, and test arrays of text quickly."""

import json
import uuid
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import types

Mask = NDArray[np.bool_]

_SUPPORTED = ("bool", "int8", "int16", "int32", "int64", "float", "double", "string", "binary")
_REPLACEMENTS = {
    "uint8": pa.int64(),
    "uint16": pa.int64(),
    "uint32": pa.int64(),
    "uint64": pa.decimal128(20, 0),
    "halffloat": pa.float32(),
    "null": pa.string(),
    "large_string": pa.string(),
    "string_view": pa.string(),
    "large_binary": pa.binary(),
    "binary_view": pa.binary(),
}
_UUID_BYTES = 16


def supported_type(data_type: pa.DataType) -> pa.DataType | None:
    """Return the nearest type that Spark has, or None for a type that cannot be read."""
    if isinstance(data_type, pa.BaseExtensionType):
        return supported_type(data_type.storage_type)
    if types.is_dictionary(data_type):
        return supported_type(data_type.value_type)
    if types.is_timestamp(data_type):
        return pa.timestamp("us", "UTC" if data_type.tz else None)
    if types.is_date(data_type):
        return pa.date32()
    if types.is_time(data_type):
        return pa.string()
    if types.is_decimal(data_type):
        fits = 0 <= data_type.scale <= data_type.precision <= 38
        return pa.decimal128(data_type.precision, data_type.scale) if fits else pa.string()
    if types.is_fixed_size_binary(data_type):
        return pa.string() if data_type.byte_width == _UUID_BYTES else pa.binary()
    if types.is_duration(data_type):
        return pa.float64()  # seconds
    if types.is_map(data_type):
        key, item = supported_type(data_type.key_type), supported_type(data_type.item_type)
        return None if key is None or item is None else pa.map_(key, item)
    if types.is_struct(data_type):
        if _is_variant(data_type):
            return None
        fields = [(field.name, supported_type(field.type) or pa.string()) for field in data_type]
        return pa.struct(fields) if fields else None
    if _is_list(data_type):
        item = supported_type(data_type.value_type)
        return None if item is None else pa.list_(item)
    return data_type if str(data_type) in _SUPPORTED else _REPLACEMENTS.get(str(data_type))


def to_supported(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return the array in its supported type. An array that has none becomes NULL text."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    source, target = column.type, supported_type(column.type)
    if target is None:
        return pa.nulls(len(column), pa.string())
    if isinstance(source, pa.BaseExtensionType):
        return to_supported(column.storage)
    if types.is_dictionary(source):
        return to_supported(column.dictionary).take(column.indices)
    if types.is_fixed_size_binary(source) and source.byte_width == _UUID_BYTES:
        return map_distinct(column, lambda value: str(uuid.UUID(bytes=value)), pa.string())
    if types.is_duration(source):
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[source.unit]
        return pc.divide(column.cast(pa.int64()).cast(target, safe=False), float(per_second))
    if types.is_struct(source):
        children = [to_supported(child) for child in column.flatten()]
        return pa.StructArray.from_arrays(children, fields=list(target), mask=column.is_null())
    if types.is_map(source):
        entries = column.cast(pa.list_(pa.struct([source.key_field, source.item_field])))
        keys, items = to_supported(entries.flatten()).flatten()
        return pa.MapArray.from_arrays(_offsets(entries), keys, items, mask=column.is_null())
    if _is_list(source):
        items = to_supported(column.flatten())
        return pa.ListArray.from_arrays(_offsets(column), items, mask=column.is_null())
    return column.cast(target, safe=not types.is_temporal(source))


def _offsets(lists: pa.Array) -> pa.Array:
    """Return where each list starts in `lists.flatten()`, and where the last one ends."""
    sizes = pc.list_value_length(lists).fill_null(0).cast(pa.int32())
    return pa.concat_arrays([pa.array([0], pa.int32()), pc.cumulative_sum(sizes)])


def _is_variant(struct: pa.StructType) -> bool:
    """Return whether a struct is Parquet's encoding of a VARIANT, which Arrow does not decode."""
    fields = {field.name: field.type for field in struct}
    has_metadata = fields.pop("metadata", None) == pa.binary()
    return has_metadata and bool(fields) and fields.keys() <= {"value", "typed_value"}


def _is_list(data_type: pa.DataType) -> bool:
    tests = (types.is_list, types.is_large_list, types.is_fixed_size_list)
    return any(test(data_type) for test in tests)


def has_fields(data_type: pa.DataType) -> bool:
    return bool(types.is_struct(data_type) or types.is_map(data_type))


def is_number(data_type: pa.DataType) -> bool:
    return any(test(data_type) for test in (types.is_integer, types.is_floating, types.is_decimal))


def is_exact_integer(floats: pa.Array) -> pa.Array:
    """Return which floats are whole numbers that their type holds exactly."""
    precision = 24 if floats.type == pa.float32() else 53
    is_exact = pc.less(pc.abs(floats), float(2**precision))
    return pc.and_(is_exact, pc.equal(floats, pc.floor(floats)))


def to_text(column: pa.Array) -> pa.Array:
    """Return any column as text. 7.0 becomes 7, since pandas makes floats of integers with gaps."""
    if types.is_floating(column.type):
        integers = pc.if_else(is_exact_integer(column), column, None).cast(pa.int64(), safe=False)
        others = pc.if_else(pc.or_(pc.is_nan(column), integers.is_valid()), None, column)
        return pc.coalesce(integers.cast(pa.string()), others.cast(pa.string()))
    if types.is_decimal(column.type):  # Arrow writes a DECIMAL(38, 10) zero as 0E-10
        return pc.replace_substring_regex(column.cast(pa.string()), r"\.0+$|^(0)E-\d+$", r"\1")
    if column.type == pa.binary():
        return map_distinct(column, lambda value: value.decode(errors="replace"), pa.string())
    if types.is_nested(column.type):
        values = column.to_pylist()
        if types.is_map(column.type):
            values = [{str(key): item for key, item in entries or ()} for entries in values]
        documents = [json.dumps(value, default=str) if value else None for value in values]
        return pa.array(documents, pa.string())
    return column.cast(pa.string())


def map_distinct(
    column: pa.Array, function: Callable[..., object], result_type: pa.DataType
) -> pa.Array:
    """Apply a Python function to a column, calling it once for each distinct value."""
    encoded = column.dictionary_encode()
    results = [function(value) for value in encoded.dictionary.to_pylist()]
    return pa.array(results, result_type).take(encoded.indices)


def mask(booleans: pa.Array) -> Mask:
    """Return the booleans as a NumPy array, with False for NULL."""
    return np.array(booleans.fill_null(False))


def text_buffers(texts: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """Return the bytes of all the texts, and the offset of each text in those bytes."""
    _, offset_buffer, data = texts.buffers()
    if not len(texts) or not data:
        return np.zeros(0, np.uint8), np.zeros(len(texts) + 1, np.int32)
    offsets = np.frombuffer(offset_buffer, np.int32)[texts.offset :][: len(texts) + 1]
    return np.frombuffer(data, np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0]


def contains(texts: pa.Array, character: str) -> Mask:
    """Return which texts have this ASCII character."""
    if ord(character) not in text_buffers(texts)[0]:  # as in most batches, and far quicker to see
        return np.zeros(len(texts), np.bool_)
    return mask(pc.match_substring(texts, character))


def is_visible_ascii(texts: pa.Array) -> bool:
    """Return whether all the texts are ASCII, with no space or control character."""
    data = text_buffers(texts)[0]
    return not len(data) or bool(data.min() > 32 and data.max() < 128)


def first_bytes(texts: pa.Array) -> NDArray[np.uint8]:
    """Return the first byte of each text, or 0 for an empty text."""
    data, offsets = text_buffers(texts)
    if not len(data):
        return np.zeros(len(texts), np.uint8)
    return np.where(offsets[1:] > offsets[:-1], data.take(offsets[:-1], mode="clip"), np.uint8(0))


def may_start_with(texts: pa.Array, characters: str) -> Mask:
    """Return which texts are empty, or have the same first byte as one of the characters."""
    is_wanted = np.zeros(256, np.bool_)
    is_wanted[[0, *(character.encode()[0] for character in characters)]] = True
    return is_wanted.take(first_bytes(texts))


def matches(texts: pa.Array, pattern: str, among: Mask | None = None) -> Mask:
    """Return which texts match. A pattern is slow, so `among` can limit the texts that are tried."""
    if among is None:
        return mask(pc.match_substring_regex(texts, pattern))
    is_match = np.zeros(len(texts), np.bool_)
    if among.any():
        is_match[among] = matches(texts.filter(among), pattern)
    return is_match


def replace_where(
    column: pa.Array, where: Mask, function: Callable[[pa.Array], pa.Array]
) -> pa.Array:
    """Return the column with `function` applied to the masked values."""
    if not where.any():
        return column
    return pc.replace_with_mask(column, pa.array(where), function(column.filter(where)))


def null_where(column: pa.Array, where: Mask) -> pa.Array:
    return pc.if_else(pa.array(where), None, column) if where.any() else column


def null_if_empty(texts: pa.Array) -> pa.Array:
    """Return the texts with NULL for the empty text, and for the \\N that databases write."""
    data, offsets = text_buffers(texts)
    sizes = np.diff(offsets)
    is_short = sizes <= 2 if ord("\\") in data else sizes == 0
    return null_where(texts, matches(texts, r"^(\\N)?$", is_short))
