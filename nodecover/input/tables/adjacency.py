"""Explode a table that has a list of friends in each row into a table with a row for each link."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.errors import InputError
from nodecover.input.tables import arrow
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Batch, Table

FRIENDS = [
    f"{prefix}{word}"
    for prefix in ("", "churned", "inactive")
    for word in ("friends", "friendids", "friendlist", "neighbours", "neighbors")
] + ["churnedusers", "churnedids", "invitees", "targets", "adjacency", "adjacencylist"]
_PROBABILITY_FIELDS = ("probability", "prob", "p", "m", "2")  # Spark calls a tuple's second `_2`
_BRACKETS = r"(?s)\[.*\]|\{.*\}|c?\(.*\)"
_OBJECT = r"""\{\s*("[^"]*"\s*:|'[^']*'\s*:|\d+: )"""
_ITEM = r""""[^"]*"|'[^']*'|[^{separators}\s][^{separators}]*"""
_MISSING = ("null", "NULL", "None", "nan", "NA", "...", "\\N", "")


class _ListSource(NamedTuple):
    """Where the values of an exploded column come from."""

    position: int  # of the column of lists
    field: int | None = None  # of each item, or None for the item itself


def holds_lists(table: Table, position: int) -> bool:
    """Return whether a column holds lists, by its type, its name or, in a file, its brackets."""
    data_type = table.types[position]
    if data_type != pa.string():
        return bool(pa.types.is_list(data_type) or pa.types.is_map(data_type))
    if plain_name(table.names[position]) in FRIENDS:
        return True
    if table.delimiter is None or not _is_bracketed(table, position):
        return False
    # Brackets around a single word, as in [admin], may be part of a name.
    return any(re.search(r"""[,\s"']|^.\d+.$""", value) for value in table.sample_values(position))


def _is_bracketed(table: Table, position: int) -> bool:
    values = table.sample_values(position)
    return bool(values) and all(re.fullmatch(_BRACKETS, value) for value in values)


def explode(table: Table, friends: int, probability: int | None) -> tuple[Table, int | None]:
    """Return the table with a row for each friend, and the position of its probability column.

    Probabilities may be a second list, the values of a map, or a field of structs. A user without
    friends gets no row.
    """
    names, types = list(table.names), list(table.types)
    id_field, probability_field = _item_fields(types[friends], table.name)
    sources = {friends: _ListSource(friends, id_field)}
    if probability is None and probability_field is not None:
        probability = len(names)
        names.append("probability")
        types.append(pa.null())
        sources[probability] = _ListSource(friends, probability_field)
    elif probability is not None and _holds_probability_lists(table, probability):
        sources[probability] = _ListSource(probability)
    for position, source in sources.items():
        empty = pa.array([], table.types[source.position])
        types[position] = _as_lists(empty, source.field).type.value_type

    def inputs_for(positions: Sequence[int]) -> list[int]:
        existing = [position for position in positions if position < len(table.types)]
        return existing + [source.position for source in sources.values()]

    exploded = table.map_batches(partial(_explode_batch, friends, sources), inputs_for)
    return replace(exploded, names=names, types=types), probability


def _holds_probability_lists(table: Table, position: int) -> bool:
    if table.types[position] != pa.string():
        return bool(pa.types.is_list(table.types[position]))
    return plain_name(table.names[position]).endswith("s") or _is_bracketed(table, position)


def _item_fields(data_type: pa.DataType, name: str) -> tuple[int | None, int | None]:
    """Return the fields of a list's item that hold the id and the probability, if it has them."""
    if pa.types.is_map(data_type):
        return 0, 1
    if not (pa.types.is_list(data_type) and pa.types.is_struct(data_type.value_type)):
        return None, None
    fields = [field.name for field in data_type.value_type]
    is_probability = [plain_name(field) in _PROBABILITY_FIELDS for field in fields]
    if is_probability == [False]:
        return 0, None
    if sorted(is_probability) == [False, True]:
        return is_probability.index(False), is_probability.index(True)
    raise InputError(
        f"The friends in {name} should be ids, or structs of an id and a `probability`. They "
        f"have {', '.join(fields)}."
    )


def _as_lists(column: pa.Array, field: int | None) -> pa.Array:
    if column.type == pa.string():
        return arrow.map_distinct(column, _parse_list, pa.list_(pa.string()))
    if field is None:
        return column
    return pa.ListArray.from_arrays(column.offsets, pc.struct_field(column.values, [field]))


def _parse_list(cell: str) -> list[str | None]:
    """Return the items of a list such as [1, 2], ['a', 'b'], [1 2], {1,2}, c(1, 2) or 1;2."""
    inside = re.sub(r"(?s)^(?:\[|\{|c?\()(.*)[\]})]$", r"\1", cell.strip())
    is_spaced = re.match(r"[\d\s.eE+-]+$|\s*'[^']*'\s+'", inside) or re.fullmatch(
        r"""\[[^,;|"']*\]""", cell
    )
    pattern = _ITEM.format(separators=r"\s" if is_spaced else ",;|")
    items = [item.strip() for item in re.findall(pattern, inside)]
    return [
        None if item in _MISSING else re.sub(r"""^(["'])(.*)\1$""", r"\2", item) for item in items
    ]


def _explode_batch(friends: int, sources: dict[int, _ListSource], batch: Batch) -> Batch:
    """Return a row for each item of the sound rows, followed by one row for each broken row."""
    lists = {
        position: _as_lists(batch[source.position], source.field)
        for position, source in sources.items()
    }
    sizes = [np.array(pc.list_value_length(column).fill_null(0)) for column in lists.values()]
    problem = batch.get("problem", pa.nulls(len(sizes[0]), pa.string()))
    if batch[friends].type == pa.string():
        message = "an object stands in the place of an id. Name its field, as column.field"
        is_object = arrow.matches(batch[friends], _OBJECT)
        problem = pc.coalesce(problem, pc.if_else(is_object, message, None))
    message = "the friends and their probabilities differ in number"
    problem = pc.coalesce(problem, pc.if_else(sizes[0] != sizes[-1], message, None))

    is_sound = np.array(problem.is_null())
    parent_rows = np.concatenate(
        [np.repeat(np.flatnonzero(is_sound), sizes[0][is_sound]), np.flatnonzero(~is_sound)]
    )
    exploded = {
        key: column if isinstance(column, str) else column.take(parent_rows)
        for key, column in (batch | {"problem": problem}).items()
        if key not in lists
    }
    for position, column in lists.items():
        items = column.filter(is_sound).flatten()
        padding = pa.nulls(len(parent_rows) - len(items), items.type)
        exploded[position] = pa.concat_arrays([items, padding])
    return exploded
