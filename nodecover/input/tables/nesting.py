"""A field inside a column, such as `event_properties.friend_id`, as one more column."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.input.tables import arrow
from nodecover.input.tables.layout import json_text, json_value
from nodecover.input.tables.table import Batch, Table


def with_fields(table: Table, options: Reading) -> Table:
    """With each field that an option names and some row has. The others may be another table's."""
    named = [given for name, given in options if name.endswith("_column") or name == "control"]
    named += [*getattr(options, "label", ()), *options.where, *options.users_where]
    for path in (given.partition("=")[0].rstrip("! ") for given in filter(None, named)):
        holders = [name for name in table.names if path.lower().startswith(f"{name.lower()}.")]
        if holders and path not in table.names:
            table = _with_field(table, max(holders, key=len), path)
    return table


def _with_field(table: Table, holder: str, path: str) -> Table:
    at, new = table.names.index(holder), len(table.names)
    inside = partial(reduce, _field, path[len(holder) + 1 :].split("."))
    if not table.survey([at], lambda column: ["some"] * bool(len(inside(column).drop_null()))):
        return table

    def step(batch: Batch) -> Batch:
        return batch | {new: inside(batch[at])} if at in batch else batch

    def needs(used: Sequence[int]) -> list[int]:
        return [at if each == new else each for each in used]

    return replace(
        table.through(step, needs),
        names=[*table.names, path],
        types=[*table.types, inside(pa.array([], table.types[at])).type],
        peek=lambda each: [] if each == new else table.peek(each),
        keys=table.keys + 1,
    )


def _field(column: pa.Array, key: str) -> pa.Array:
    """Of a struct, a map, JSON text, or a list of keys and values as Google Analytics has them."""
    kind = column.type
    if kind == pa.string():
        return arrow.each(column, partial(_in_json, key), pa.string())
    if pa.types.is_map(kind) and kind.key_type == pa.string():
        return pc.map_lookup(column, pa.scalar(key), "first")
    if pa.types.is_struct(kind):
        found = [field.name for field in kind if field.name.lower() == key.lower()]
        return pc.struct_field(column, [found[0]]) if found else pa.nulls(len(column), pa.string())
    if not (pa.types.is_list(kind) and pa.types.is_struct(kind.value_type)):
        return pa.nulls(len(column), pa.string())
    items, names = column.flatten(), [field.name.lower() for field in kind.value_type]
    if key.lower() in names:
        return pa.ListArray.from_arrays(
            pc.subtract(column.offsets, column.offsets[0]), _field(items, key)
        )
    if names != ["key", "value"]:
        return pa.nulls(len(column), pa.string())
    hits = np.flatnonzero(arrow.mask(pc.equal(arrow.texts(_field(items, "key")), key)))[::-1]
    places = np.full(len(column), -1)
    places[column.value_parent_indices().to_numpy()[hits]] = hits
    return _field(items, "value").take(pa.array(places, mask=places < 0))


def _in_json(key: str, text: str) -> str | None:
    found: Any = json_value(text)
    if isinstance(found, list):
        pairs = (pair for pair in reversed(found) if isinstance(pair, dict))
        found = {str(pair.get("key")): pair.get("value") for pair in pairs}
    return json_text(found.get(key)) or None if isinstance(found, dict) else None
