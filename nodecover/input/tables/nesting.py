"""Add a nested field, such as `event_properties.friend_id`, to a table as one more column."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.input.tables import arrow
from nodecover.input.tables.layout import json_text, json_value
from nodecover.input.tables.table import Batch, Table


def with_nested_fields(table: Table, options: Reading) -> Table:
    """Add each field that an option names and some row has. Other fields may be another table's."""
    paths = [
        value for name, value in options if name.endswith("_column") and isinstance(value, str)
    ]
    conditions = [*getattr(options, "label", ()), *options.where, *options.users_where]
    if control := getattr(options, "control", None):
        conditions.insert(0, control)
    paths += [re.split(r"\s*(?:!\s*=|[<>=])", condition)[0] for condition in conditions]
    for path in filter(None, paths):
        parents = [name for name in table.names if path.lower().startswith(f"{name.lower()}.")]
        if parents and path not in table.names:
            table = _with_field(table, max(parents, key=len), path)
    return table


def _with_field(table: Table, parent: str, path: str) -> Table:
    parent_position = table.names.index(parent)
    table.check_readable(parent_position)
    new_position = len(table.names)
    keys = path[len(parent) + 1 :].split(".")

    def extract(column: pa.Array) -> pa.Array:
        for key in keys:
            column = _get_field(column, key)
        return column

    def report_presence(column: pa.Array) -> list[str]:
        return ["present"] if len(extract(column).drop_null()) else []

    def add_column(batch: Batch) -> Batch:
        if parent_position not in batch:
            return batch
        return batch | {new_position: extract(batch[parent_position])}

    def inputs_for(positions: Sequence[int]) -> list[int]:
        return [parent_position if position == new_position else position for position in positions]

    if not table.collect_distinct([parent_position], report_presence):
        return table
    return replace(
        table.map_batches(add_column, inputs_for),
        names=[*table.names, path],
        types=[*table.types, extract(pa.array([], table.types[parent_position])).type],
        head=lambda position: [] if position == new_position else table.head(position),
        extra_columns=table.extra_columns + 1,
    )


def _get_field(column: pa.Array, key: str) -> pa.Array:
    """Return a field of JSON text, a map, a struct or a list of structs, or NULL if it has none."""
    data_type = column.type
    if data_type == pa.string():
        return arrow.map_distinct(column, partial(_get_json_field, key), pa.string())
    if pa.types.is_map(data_type) and data_type.key_type == pa.string():
        return pc.map_lookup(column, pa.scalar(key), "first")
    if pa.types.is_struct(data_type):
        for field in data_type:
            if field.name.lower() == key.lower():
                return pc.struct_field(column, [field.name])
    if pa.types.is_list(data_type) and pa.types.is_struct(data_type.value_type):
        names = [field.name.lower() for field in data_type.value_type]
        if key.lower() in names:
            offsets = pc.subtract(column.offsets, column.offsets[0])
            return pa.ListArray.from_arrays(offsets, _get_field(column.flatten(), key))
        if names == ["key", "value"]:
            return _look_up_in_pairs(column, key)
    return pa.nulls(len(column), pa.string())


def _look_up_in_pairs(lists: pa.Array, key: str) -> pa.Array:
    """Return the first value of a key in lists of (key, value), as Google Analytics exports them."""
    pairs = lists.flatten()
    is_match = arrow.mask(pc.equal(arrow.to_text(_get_field(pairs, "key")), key))
    matches = np.flatnonzero(is_match)[::-1]  # so that a row's first match is assigned last
    indices = np.full(len(lists), -1)
    indices[lists.value_parent_indices().to_numpy()[matches]] = matches
    return _get_field(pairs, "value").take(pa.array(indices, mask=indices < 0))


def _get_json_field(key: str, text: str) -> str | None:
    document = json_value(text)
    if isinstance(document, list):
        pairs = (pair for pair in reversed(document) if isinstance(pair, dict))
        document = {str(pair.get("key")): pair.get("value") for pair in pairs}
    if not isinstance(document, dict):
        return None
    return json_text(document.get(key)) or None
