"""Any Arrow array in the few types that both engines have, and quick tests on arrays of text."""

import json
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import types

Mask = NDArray[np.bool_]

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
        return pa.ListArray.from_arrays(offsets, converted(column.flatten()), mask=column.is_null())
    return column.cast(target, safe=not types.is_temporal(kind))


def _is_list(kind: pa.DataType) -> bool:
    return bool(types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind))


def has_fields(kind: pa.DataType) -> bool:
    return bool(types.is_struct(kind) or types.is_map(kind))


def is_number(kind: pa.DataType) -> bool:
    return bool(types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind))


def is_whole(column: pa.Array) -> pa.Array:
    """Which floats are whole numbers that their type holds exactly."""
    is_exact = pc.less(pc.abs(column), float(2 ** (24 if column.type == pa.float32() else 53)))
    return pc.and_(is_exact, pc.equal(column, pc.floor(column)))


def texts(column: pa.Array) -> pa.Array:
    """Any column as text, with 7 for the 7.0 that pandas makes of it in a column with gaps."""
    kind = column.type
    if types.is_floating(kind):
        whole = pc.if_else(is_whole(column), column, None).cast(pa.int64(), safe=False)
        others = pc.if_else(pc.or_(pc.is_nan(column), whole.is_valid()), None, column)
        return pc.coalesce(whole.cast(pa.string()), others.cast(pa.string()))
    if types.is_decimal(kind):
        return pc.replace_substring_regex(column.cast(pa.string()), r"\.0+$", "")
    if kind == pa.binary():
        return each(column, lambda value: value.decode(errors="replace"), pa.string())
    if types.is_nested(kind):
        values = column.to_pylist()
        values = [one and dict(one) for one in values] if types.is_map(kind) else values
        return pa.array(
            [(one and json.dumps(one, default=str)) or None for one in values], pa.string()
        )
    return column.cast(pa.string())


def each(column: pa.Array, read: Callable[[Any], Any], kind: pa.DataType) -> pa.Array:
    """`read` in Python, once for each distinct value."""
    found = column.dictionary_encode()
    return pa.array([*map(read, found.dictionary.to_pylist())], kind).take(found.indices)


def mask(truths: pa.Array) -> Mask:
    return np.array(truths.fill_null(False))


def bytes_of(column: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The bytes of all its texts, and where each of those starts."""
    _, ends, data = column.buffers()
    if not len(column) or not data:
        return np.zeros(0, np.uint8), np.zeros(len(column) + 1, np.int32)
    starts = np.frombuffer(ends, np.int32)[column.offset :][: len(column) + 1]
    return np.frombuffer(data, np.uint8)[starts[0] : starts[-1]], starts - starts[0]


def containing(column: pa.Array, letter: str) -> Mask:
    """Most batches have no such letter at all, which is far quicker to see."""
    if ord(letter) not in bytes_of(column)[0]:
        return np.zeros(len(column), np.bool_)
    return mask(pc.match_substring(column, letter))


def is_compact(column: pa.Array) -> bool:
    """Whether it is ASCII throughout, with no space or control character."""
    data = bytes_of(column)[0]
    return not len(data) or bool(data.min() > 32 and data.max() < 128)


def first_bytes(column: pa.Array) -> NDArray[np.uint8]:
    """Of each text; 0 for an empty one."""
    data, starts = bytes_of(column)
    if not len(data):
        return np.zeros(len(column), np.uint8)
    return np.asarray(data.take(starts[:-1], mode="clip") * (starts[1:] > starts[:-1]))


def starting(column: pa.Array, letters: str) -> Mask:
    """Which texts are empty or may start with one of these letters. It reads one byte of each."""
    wanted = np.zeros(256, np.bool_)
    wanted[[0, *(letter.encode()[0] for letter in letters)]] = True
    return wanted.take(first_bytes(column))


def matching(column: pa.Array, pattern: str, among: Mask | None = None) -> Mask:
    """A pattern takes far longer than a comparison, so it is tried only `among` some texts."""
    if among is None:
        return mask(pc.match_substring_regex(column, pattern))
    found = np.zeros(len(column), np.bool_)
    if among.any():
        found[among] = matching(column.filter(among), pattern)
    return found


def changed(column: pa.Array, where: Mask, change: Callable[[pa.Array], Any]) -> pa.Array:
    """With `change` made to the values `where` it is needed."""
    if not where.any():
        return column
    return pc.replace_with_mask(column, pa.array(where), change(column.filter(where)))


def without(column: pa.Array, where: Mask) -> pa.Array:
    return pc.if_else(pa.array(where), None, column) if where.any() else column


def without_gaps(column: pa.Array) -> pa.Array:
    """With NULL for the empty text, and for the \\N that databases write."""
    data, starts = bytes_of(column)
    sizes = np.diff(starts)
    is_short = sizes <= 2 if ord("\\") in data else sizes == 0
    return without(column, matching(column, r"^(\\N)?$", is_short))
