"""A table with a row for each user and a list of its friends, as a table with a row for each link."""

import re
from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, DataType, MapType, StructType

from nodecover.errors import InputError
from nodecover.input.cleaning.words import FRIENDS
from nodecover.input.formats import values
from nodecover.input.formats.names import plain_name
from nodecover.input.formats.table import Table

_BRACKETS = r"(?s)\[.*\]|\{.*\}|c?\(.*\)"
_OBJECT = r"""\{\s*("[^"]*"|\x27[^\x27]*\x27|\d+(?=: ))\s*:"""
_ITEM = r"""("[^"]*"|\x27[^\x27]*\x27|[^{0}\s][^{0}]*)"""


def holds_lists(table: Table, at: int) -> bool:
    """By its type or its name. In a file, also by its brackets, unless they may be part of a name."""
    kind = table.types[at]
    if not values.is_text(kind):
        return kind.startswith(("array", "map"))
    if plain_name(table.names[at]) in FRIENDS:
        return True
    return (
        table.delimiter is not None
        and table.all_look_like(at, _BRACKETS)
        and any(re.search(r"""[,\s"']|^.\d+.$""", value) for value in table.values(at))
    )


def unfolded(table: Table, friends: int, probability: int | None) -> tuple[Table, int | None]:
    """The table, and where its probability now is. A user without friends has no row.

    Probabilities may be a second list, the values of a map, or the second fields of structs.
    """
    names, kinds = list(table.names), list(table.types)
    used = list(table.used or ())
    lists = {friends: f"c{friends}"}
    kind = table.rows.schema[f"c{friends}"].dataType
    if paired := _paired(kind, f"c{friends}", table.name):
        lists[friends] = paired[0]
        if probability is None and len(paired) > 1:
            probability = len(names)
            names, kinds, used = [*names, "probability"], [*kinds, ""], [*used, probability]
            lists[probability] = paired[1]
    elif not isinstance(kind, ArrayType):
        lists[friends] = _items(f"c{friends}")
    if probability is not None and probability not in lists:
        if kinds[probability].startswith("array"):
            lists[probability] = f"c{probability}"
        elif values.is_text(kinds[probability]) and (
            plain_name(names[probability]).endswith("s")
            or table.all_look_like(probability, _BRACKETS)
        ):
            lists[probability] = _items(f"c{probability}")

    def load(positions: Sequence[int], locate: bool) -> DataFrame:
        own = sorted(at for at in {*positions, *lists} if at < len(table.types))
        rows = table.load(own, locate)
        if values.is_text(table.types[friends]):
            said = "'an object stands in the place of an id. Name its field, as column.field'"
            nested = f"coalesce(problem, IF(c{friends} RLIKE r'{_OBJECT}', {said}, NULL))"
            rows = rows.withColumn("problem", F.expr(nested))
        rows = rows.withColumns({f"c{at}": F.expr(sql) for at, sql in lists.items()})
        sizes = [f"coalesce(array_size(c{at}), 0)" for at in lists]
        uneven = f"IF({sizes[0]} != {sizes[-1]}, 'the friends and their probabilities differ in number', NULL)"
        rows = rows.withColumn("problem", F.expr(f"coalesce(problem, {uneven})"))
        zipped = f"arrays_zip({', '.join(f'c{at}' for at in lists)})"
        others = [name for name in rows.columns if name not in {f"c{at}" for at in lists}]
        return (
            rows.where(f"problem IS NOT NULL OR {sizes[0]} > 0")
            .selectExpr(*others, f"explode_outer(IF(problem IS NULL, {zipped}, NULL)) AS link")
            .select(*others, "link.*")
        )

    for at, (_, item) in zip(
        lists, load(used, False).select(*(f"c{at}" for at in lists)).dtypes, strict=True
    ):
        kinds[at] = item
    changed = replace(table, names=names, types=kinds, load=load, used=used, sample=[])
    return changed, probability


def _paired(kind: DataType, cell: str, name: str) -> list[str]:
    if isinstance(kind, MapType):
        return [f"map_keys({cell})", f"map_values({cell})"]
    if not (isinstance(kind, ArrayType) and isinstance(kind.elementType, StructType)):
        return []
    fields = kind.elementType.fields
    chance = [plain_name(field.name) in ("probability", "prob", "p", "m", "2") for field in fields]
    if len(fields) > 2 or sum(chance) != len(fields) - 1:
        raise InputError(
            f"The friends in {name} should be ids, or structs of an id and a `probability`. They "
            f"have {', '.join(kind.elementType.names)}."
        )
    renamed = ", ".join(
        f"f{at}: {field.dataType.simpleString()}" for at, field in enumerate(fields)
    )
    order = sorted(range(len(fields)), key=chance.__getitem__)
    return [f"CAST({cell} AS ARRAY<STRUCT<{renamed}>>).f{at}" for at in order]


def _items(cell: str) -> str:
    """[1, 2], ['a', 'b'], [1 2], {1,2}, c(1, 2) and 1;2, as JSON, Python, NumPy, SQL and R print them."""
    inside = rf"regexp_replace(trim({cell}), r'(?s)^(?:\[|\{{|c?\()(.*)[\]}})]$', '$1')"
    is_spaced = rf"""{inside} RLIKE r'^[\d\s.eE+-]+$|^\s*\x27[^\x27]*\x27\s+\x27'
        OR {cell} RLIKE r'^\[[^,;|"\x27]*\]$'"""
    spaced, marked = (
        f"regexp_extract_all({inside}, r'{_ITEM.format(marks)}')" for marks in (r"\s", ",;|")
    )
    bare = r"""regexp_replace(trim(item), r'^(["\x27])(.*)\1$', '$2')"""
    missing = r"('null', 'NULL', 'None', 'nan', 'NA', '...', r'\N', '')"
    return f"""transform(IF({is_spaced}, {spaced}, {marked}),
        item -> IF(trim(item) IN {missing}, NULL, {bare}))"""
