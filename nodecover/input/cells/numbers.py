"""Cells as probabilities, amounts, truth values and plain text."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cells.words import FALSE, TRUE
from nodecover.input.tables import arrow
from nodecover.input.tables.table import Cell, Table

_AROUND = "[$€£¥ \u00a0\u202f’']"
_SIGNS = "$€£¥"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}%?$"


def text_cell(table: Table, at: int) -> Cell:
    return Cell((at,), pa.string(), arrow.texts)


def said(column: pa.Array) -> pa.Array:
    """As words are compared: trimmed and in lower case. A gap is the empty text."""
    return pc.utf8_lower(pc.utf8_trim_whitespace(arrow.texts(column))).fill_null("")


def truth(column: pa.Array) -> pa.Array:
    places = pc.index_in(said(column), pa.array(TRUE + FALSE))
    return pc.less(places, len(TRUE))


def _native(table: Table, at: int) -> str | None:
    return f"CAST(c{at} AS DOUBLE) + 0e0" if arrow.is_number(table.types[at]) else None


def _floats(column: pa.Array) -> pa.Array:
    """Of numbers, or of text that has them as a program writes them. Zero loses its sign."""
    if column.type == pa.string():
        column = arrow.without(column, ~arrow.matching(column, _NUMBER))
    elif pa.types.is_decimal(column.type):  # through text, to the nearest double
        column = column.cast(pa.string())
    return pc.add(column.cast(pa.float64(), safe=False), 0.0)


def probability_cell(table: Table, at: int) -> Cell:
    return Cell((at,), pa.float64(), probabilities, _native(table, at))


def probabilities(column: pa.Array) -> pa.Array:
    """0.12, 0,12 and 12% alike; no probability has a thousands separator."""
    if arrow.is_number(column.type):
        return _floats(column)
    with suppress(pa.ArrowInvalid):
        return _floats((column := arrow.texts(column)).cast(pa.float64()))
    texts = pc.replace_substring(pc.utf8_trim_whitespace(column), ",", ".")
    return _floats(pc.replace_substring_regex(texts, "[ \u00a0\u202f]*%$", "e-2"))


def amount_cells(table: Table, columns: Iterable[int | None], options: Reading) -> dict[int, Cell]:
    """Each column's decimal mark comes from all of its values, in one pass."""
    marks = {at: options.decimal or "point" for at in columns if at is not None}
    texts = [at for at in marks if table.types[at] == pa.string()]
    found = table.survey(texts, partial(_hints, table.delimiter == ";")) if texts else []
    for place, at in enumerate(texts):
        own = [hint.partition(" ")[2] for hint in found if hint.startswith(f"{place} ")]
        if len(signs := [hint for hint in own if hint in _SIGNS]) > 1:
            raise InputError(
                f"{table.name} has amounts in {' and '.join(signs)} in its column {table.label(at)}. "
                "Convert them to one currency."
            )
        doubts = [hint[1:] for hint in own if hint[0] == "?"]
        if not options.decimal and doubts and ("point" in own) == ("comma" in own):
            raise InputError(
                f"{table.name}: {doubts[0]} could have a decimal mark or a thousands separator. "
                "Give --decimal point or --decimal comma."
            )
        marks[at] = options.decimal or (
            "comma" if "comma" in own and "point" not in own else "point"
        )
    return {
        at: Cell((at,), pa.float64(), partial(amounts, mark), _native(table, at))
        for at, mark in marks.items()
    }


def _bare(column: pa.Array) -> pa.Array:
    return pc.replace_substring(pc.replace_substring_regex(column, _AROUND, ""), "\u2212", "-")


def _hints(has_semicolons: bool, *columns: pa.Array) -> Iterator[str]:
    """Which marks are sure, an amount in doubt, and the signs of currencies."""
    fraction = r"(\d*|[1-9]\d{{0,2}}([{1}]\d{{3}})+)[{0}]\d+([eE][-+]?\d+)?"
    sure = "^[-+]?(" + fraction + r"|\d{{1,3}}([{1}]\d{{3}}){{2,}})%?$"
    # 2.500 is in doubt only where semicolons suggest a decimal comma.
    doubt = _EITHER if has_semicolons else _EITHER.replace("[.,]", ",")
    for place, column in enumerate(map(pc.unique, columns)):
        bare = _bare(column)
        is_clear = ~arrow.matching(bare, _EITHER)
        for name, marks in (("point", ".,"), ("comma", ",.")):
            if arrow.matching(bare, sure.format(*marks), is_clear).any():
                yield f"{place} {name}"
        for example in column.filter(arrow.matching(bare, doubt))[:1].to_pylist():
            yield f"{place} ?{example}"
        priced = column.filter(arrow.matching(bare, r"^[-+]?[\d.,]+$"))
        yield from (f"{place} {s}" for s in _SIGNS if pc.match_substring(priced, s).true_count)


def amounts(mark: str, column: pa.Array) -> pa.Array:
    """With any thousands separators, currency sign or percent sign."""
    if arrow.is_number(column.type) or column.type == pa.bool_():
        return _floats(column)
    point, group = (",", ".") if mark == "comma" else (".", ",")
    found = arrow.texts(column).dictionary_encode()
    bare = _bare(found.dictionary)
    pattern = rf"^[-+]?([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d*)([{point}]\d*)?([eE][-+]?\d+)?%?$"
    plain = arrow.without(bare, ~arrow.matching(bare, pattern))
    for old, new in ((group, ""), (point, "."), ("%", "e-2")):
        plain = pc.replace_substring(plain, old, new)
    return _floats(plain).take(found.indices)
