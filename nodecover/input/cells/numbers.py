"""Parse cells as probabilities, amounts, booleans and plain text."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cells.words import FALSE, TRUE
from nodecover.input.tables import arrow
from nodecover.input.tables.table import CellParser, Table

_CURRENCIES = "$€£¥"
_DECORATION = f"[{_CURRENCIES} \u00a0\u202f’']"  # spaces and apostrophes group the digits
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}%?$"  # such as 2.500 and 2,500
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # the decimal mark and the thousands separator


def text_parser(table: Table, position: int) -> CellParser:
    return CellParser((position,), pa.string(), arrow.to_text)


def normalize_words(column: pa.Array) -> pa.Array:
    """Return a column as trimmed text in lower case, with the empty text for NULL."""
    return pc.utf8_lower(pc.utf8_trim_whitespace(arrow.to_text(column))).fill_null("")


def parse_booleans(column: pa.Array) -> pa.Array:
    """Return true or false for words such as yes and no, and NULL for anything else."""
    indices = pc.index_in(normalize_words(column), pa.array(TRUE + FALSE))
    return pc.less(indices, len(TRUE))


def _double_sql(table: Table, position: int) -> str | None:
    """Return the SQL that does what `_to_doubles` does, if the column holds numbers."""
    return f"CAST(c{position} AS DOUBLE) + 0e0" if arrow.is_number(table.types[position]) else None


def _to_doubles(column: pa.Array) -> pa.Array:
    """Convert numbers, or text that has them as a program writes them. -0.0 becomes 0.0."""
    if column.type == pa.string():
        column = arrow.null_where(column, ~arrow.matches(column, _NUMBER))
    elif pa.types.is_decimal(column.type):  # only the way through text gives the nearest double
        column = column.cast(pa.string())
    return pc.add(column.cast(pa.float64(), safe=False), 0.0)


def probability_parser(table: Table, position: int) -> CellParser:
    return CellParser((position,), pa.float64(), parse_probabilities, _double_sql(table, position))


def parse_probabilities(column: pa.Array) -> pa.Array:
    """Read 0.12, 0,12 and 12% alike. A comma is never a thousands separator in a probability."""
    if arrow.is_number(column.type):
        return _to_doubles(column)
    texts = arrow.to_text(column)
    with suppress(pa.ArrowInvalid):
        return _to_doubles(texts.cast(pa.float64()))
    texts = pc.replace_substring(pc.utf8_trim_whitespace(texts), ",", ".")
    return _to_doubles(pc.replace_substring_regex(texts, "[ \u00a0\u202f]*%$", "e-2"))


def amount_parsers(
    table: Table, positions: Iterable[int | None], options: Reading
) -> dict[int, CellParser]:
    """Return a parser for each column. One pass over the text columns finds their decimal marks."""
    marks: dict[int, str] = {
        position: options.decimal or "point" for position in positions if position is not None
    }
    text_columns = [position for position in marks if table.types[position] == pa.string()]
    if text_columns:
        summarize = partial(_format_evidence, table.delimiter == ";")
        evidence = [item.split(" ", 1) for item in table.collect_distinct(text_columns, summarize)]
        for index, position in enumerate(text_columns):
            facts = [fact for column, fact in evidence if column == str(index)]
            marks[position] = _decimal_mark(facts, table, position, options)
    return {
        position: CellParser(
            (position,), pa.float64(), partial(parse_amounts, mark), _double_sql(table, position)
        )
        for position, mark in marks.items()
    }


def _decimal_mark(facts: list[str], table: Table, position: int, options: Reading) -> str:
    """Return "point" or "comma", from a column's `_format_evidence`, or stop if that is unclear."""
    currencies = [fact for fact in facts if fact in _CURRENCIES]
    if len(currencies) > 1:
        raise InputError(
            f"{table.name} has amounts in {' and '.join(currencies)} in its column "
            f"{table.label(position)}. Convert them to one currency."
        )
    if options.decimal:
        return options.decimal
    marks = [mark for mark in _MARKS if mark in facts]
    if len(marks) == 1:
        return marks[0]
    if ambiguous := [fact.removeprefix("?") for fact in facts if fact.startswith("?")]:
        raise InputError(
            f"{table.name}: {ambiguous[0]} could have a decimal mark or a thousands separator. "
            "Give --decimal point or --decimal comma."
        )
    return "point"


def _undecorated(texts: pa.Array) -> pa.Array:
    return pc.replace_substring(pc.replace_substring_regex(texts, _DECORATION, ""), "\u2212", "-")


def _format_evidence(has_semicolons: bool, *columns: pa.Array) -> Iterator[str]:
    """Yield facts about each column's amounts, after the column's index.

    `0 comma` says that some amount proves a decimal comma, `0 ?2,500` gives an ambiguous amount, and
    `0 €` gives a currency.
    """
    # 2.500 is ambiguous only where semicolons suggest a decimal comma.
    ambiguous = _AMBIGUOUS if has_semicolons else _AMBIGUOUS.replace("[.,]", ",")
    for index, column in enumerate(map(pc.unique, columns)):
        amounts = _undecorated(column)
        is_clear = ~arrow.matches(amounts, _AMBIGUOUS)
        for name, (mark, separator) in _MARKS.items():
            group = rf"([{separator}]\d{{3}})"
            with_fraction = rf"(\d*|[1-9]\d{{0,2}}{group}+)[{mark}]\d+([eE][-+]?\d+)?"
            with_two_groups = rf"\d{{1,3}}{group}{{2,}}"
            proof = f"^[-+]?({with_fraction}|{with_two_groups})%?$"
            if arrow.matches(amounts, proof, is_clear).any():
                yield f"{index} {name}"
        for example in column.filter(arrow.matches(amounts, ambiguous))[:1].to_pylist():
            yield f"{index} ?{example}"
        numeric = column.filter(arrow.matches(amounts, r"^[-+]?[\d.,]+$"))
        for currency in _CURRENCIES:
            if pc.match_substring(numeric, currency).true_count:
                yield f"{index} {currency}"


def parse_amounts(decimal: str, column: pa.Array) -> pa.Array:
    """Read amounts with any thousands separators, currency sign or percent sign.

    `decimal` is "point" or "comma".
    """
    if arrow.is_number(column.type) or column.type == pa.bool_():
        return _to_doubles(column)
    mark, separator = _MARKS[decimal]
    encoded = arrow.to_text(column).dictionary_encode()
    amounts = _undecorated(encoded.dictionary)
    pattern = rf"^[-+]?([1-9]\d{{0,2}}([{separator}]\d{{3}})+|\d*)([{mark}]\d*)?([eE][-+]?\d+)?%?$"
    amounts = arrow.null_where(amounts, ~arrow.matches(amounts, pattern))
    for old, new in ((separator, ""), (mark, "."), ("%", "e-2")):
        amounts = pc.replace_substring(amounts, old, new)
    return _to_doubles(amounts).take(encoded.indices)
