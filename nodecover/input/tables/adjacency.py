"""A table with a row for each user and a list of its friends, as a table with a row for each link."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.errors import InputError
from nodecover.input.tables import arrow
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Batch, Table

FRIENDS = [
    f"{start}{word}"
    for start in ("", "churned", "inactive")
    for word in ("friends", "friendids", "friendlist", "neighbours", "neighbors")
] + ["churnedusers", "churnedids", "invitees", "targets", "adjacency", "adjacencylist"]
_BRACKETS = r"(?s)\[.*\]|\{.*\}|c?\(.*\)"
_OBJECT = r"""\{\s*("[^"]*"\s*:|'[^']*'\s*:|\d+: )"""
_ITEM = r""""[^"]*"|'[^']*'|[^{0}\s][^{0}]*"""
_MISSING = ("null", "NULL", "None", "nan", "NA", "...", "\\N", "")
_Lists = dict[int, tuple[int, Callable[[pa.Array], pa.Array]]]  # a column's source, and its lists


def holds_lists(table: Table, at: int) -> bool:
    """By its type or its name. In a file, also by its brackets, unless they may be part of a name."""
    if (kind := table.types[at]) != pa.string():
        return bool(pa.types.is_list(kind) or pa.types.is_map(kind))
    if plain_name(table.names[at]) in FRIENDS:
        return True
    return (
        table.delimiter is not None
        and _in_brackets(table, at)
        and any(re.search(r"""[,\s"']|^.\d+.$""", value) for value in table.values(at))
    )


def _in_brackets(table: Table, at: int) -> bool:
    found = table.values(at)
    return bool(found) and all(re.fullmatch(_BRACKETS, value) for value in found)


def unfolded(table: Table, friends: int, probability: int | None) -> tuple[Table, int | None]:
    """The table, and where its probability now is. A user without friends has no row.

    Probabilities may be a second list, the values of a map, or the second fields of structs.
    """
    names, kinds, count = list(table.names), list(table.types), len(table.types)
    fields = _fields(kinds[friends], table.name)
    lists: _Lists = {friends: (friends, partial(_as_lists, fields[0]))}
    if probability is None and len(fields) > 1:
        probability, names, kinds = count, [*names, "probability"], [*kinds, pa.null()]
        lists[count] = friends, partial(_as_lists, fields[1])
    elif probability is not None and (
        pa.types.is_list(kinds[probability])
        or (
            kinds[probability] == pa.string()
            and (plain_name(names[probability]).endswith("s") or _in_brackets(table, probability))
        )
    ):
        lists[probability] = probability, partial(_as_lists, None)
    for at, (source, listed) in lists.items():
        kinds[at] = listed(pa.array([], table.types[source])).type.value_type
    sources = [source for source, _ in lists.values()]
    changed = table.through(
        partial(_unfold, friends, lists),
        lambda used: [*(at for at in used if at < count), *sources],
    )
    return replace(changed, names=names, types=kinds), probability


def _fields(kind: pa.DataType, name: str) -> list[int | None]:
    """Where an item has its id, and then any probability. None is the item itself."""
    if pa.types.is_map(kind):
        return [0, 1]
    if not (pa.types.is_list(kind) and pa.types.is_struct(kind.value_type)):
        return [None]
    fields = [field.name for field in kind.value_type]
    chance = [plain_name(field) in ("probability", "prob", "p", "m", "2") for field in fields]
    if len(fields) > 2 or sum(chance) != len(fields) - 1:
        raise InputError(
            f"The friends in {name} should be ids, or structs of an id and a `probability`. They "
            f"have {', '.join(fields)}."
        )
    return [*sorted(range(len(fields)), key=chance.__getitem__)]


def _as_lists(field: int | None, column: pa.Array) -> pa.Array:
    if column.type == pa.string():
        return arrow.each(column, _items, pa.list_(pa.string()))
    if field is None:
        return column
    items = pc.struct_field(column.values, [field])
    return pa.ListArray.from_arrays(column.offsets, items)


def _items(cell: str) -> list[str | None]:
    """[1, 2], ['a', 'b'], [1 2], {1,2}, c(1, 2) and 1;2, as JSON, Python, NumPy, SQL and R print them."""
    inside = re.sub(r"(?s)^(?:\[|\{|c?\()(.*)[\]})]$", r"\1", cell.strip())
    is_spaced = re.match(r"[\d\s.eE+-]+$|\s*'[^']*'\s+'", inside) or re.fullmatch(
        r"""\[[^,;|"']*\]""", cell
    )
    items = (
        item.strip() for item in re.findall(_ITEM.format(r"\s" if is_spaced else ",;|"), inside)
    )
    return [
        None if item in _MISSING else re.sub(r"""^(["'])(.*)\1$""", r"\2", item) for item in items
    ]


def _unfold(friends: int, lists: _Lists, batch: Batch) -> Batch:
    made = {at: listed(batch[source]) for at, (source, listed) in lists.items()}
    sizes = [np.array(pc.list_value_length(each).fill_null(0)) for each in made.values()]
    problems = [batch.get("problem", pa.nulls(len(sizes[0]), pa.string()))]
    if batch[friends].type == pa.string():
        said = "an object stands in the place of an id. Name its field, as column.field"
        problems.append(pc.if_else(arrow.matching(batch[friends], _OBJECT), said, None))
    said = "the friends and their probabilities differ in number"
    problem = pc.coalesce(*problems, pc.if_else(sizes[0] != sizes[-1], said, None))
    is_sound = np.array(problem.is_null())
    rows = np.concatenate(
        [np.repeat(np.flatnonzero(is_sound), sizes[0][is_sound]), np.flatnonzero(~is_sound)]
    )
    found = {
        at: cells if isinstance(cells, str) else cells.take(rows)
        for at, cells in (batch | {"problem": problem}).items()
        if at not in made
    }
    for at, each in made.items():
        items = each.filter(is_sound).flatten()
        found[at] = pa.concat_arrays([items, pa.nulls(len(rows) - len(items), items.type)])
    return found
