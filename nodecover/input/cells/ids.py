"""Parse cells as ids, and classify each id with bit flags in the same pass."""

import uuid
from enum import IntFlag
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nodecover.errors import InputError
from nodecover.input.parsing import Check
from nodecover.input.tables import arrow
from nodecover.input.tables.table import CellParser, Table

PLACEHOLDERS = "placeholder ids"  # the reason under which rows with such an id are set aside
# Programs write these in the place of an id that they lack, so many users would become one.
_PLACEHOLDER_IDS = (
    "undefined", "UNDEFINED", "Undefined", "(none)", "(unknown)", "<unknown>", "[removed]",
    "[object Object]", "(not set)", "[deleted]", "(null)", "<null>", "<nil>",
    str(uuid.UUID(int=0)), f"{{{uuid.UUID(int=0)}}}", "0" * 32, "0" * 24,
    str(uuid.UUID(int=2**128 - 1)), str(uuid.UUID(int=2**128 - 1)).upper(),
)  # fmt: skip
# MySQL, pandas and spreadsheets write these into a text file where a value is missing.
NULL_MARKERS = ("NULL", "<NA>", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!")
# These may stand for a missing id too, or be a user's name.
AMBIGUOUS_IDS = (
    *("NA", "null", "NaN", "nan", "None", "none", "nil", "N/A", "n/a", "-", "?", "-1"),
    *(
        spelling
        for word in ("unknown", "anonymous", "guest", "deleted", "system", "missing")
        for spelling in (word, word.title(), word.upper())
    ),
)
# It matches a long id that a spreadsheet has rounded, such as 7.65E+16, in SQL as well as in Arrow.
ROUNDED = "^[0-9]([.,][0-9]+)?(E[+][0-9]+|e[+](1[5-9]|[2-9][0-9]))$"
_MAX_BIGINT = str(2**63 - 1)


class Traits(IntFlag):
    """What an id looks like. The bitwise OR over a column says which kinds of id it holds."""

    INTEGER = 1
    LONG = 2  # an integer that a float would round
    NOTATION = 4  # a number written like 7.0 or 1e+05
    TEXT = 8
    WORD = 16  # one of AMBIGUOUS_IDS or NULL_MARKERS
    PLACEHOLDER = 32
    ROUNDED = 64
    OBJECT = 128  # a JSON list or object
    # The following are set on all text ids of a batch if any one of them has such a character.
    BEYOND_ASCII = 256
    UPPER_FIRST = 512
    LOWER_FIRST = 1024
    UPPER_LATER = 2048
    LOWER_LATER = 4096

    def any_in(self, column: str) -> str:
        """Return the SQL condition that a column of traits has one of these."""
        return f"({column} & {self:d}) != 0"

    @property
    def has_text(self) -> bool:
        return bool(self & (Traits.TEXT | Traits.NOTATION | Traits.OBJECT))

    @property
    def are_short_integers(self) -> bool:
        return not self.has_text and Traits.LONG not in self

    @property
    def may_have_variants(self) -> bool:
        """Return whether two ids could be spellings of one, as with 7 and 7.0, or Anna and anna.

        If only first letters are upper case, and all of them are, no two ids differ only in case.
        """
        combinations = (
            Traits.BEYOND_ASCII,
            Traits.INTEGER | Traits.NOTATION,
            Traits.UPPER_FIRST | Traits.LOWER_FIRST,
            Traits.UPPER_LATER | Traits.LOWER_LATER,
        )
        return self.has_text and any(combination in self for combination in combinations)


def is_integer_column(table: Table, position: int) -> bool:
    return bool(pa.types.is_integer(table.types[position]))


def id_parser(table: Table, position: int) -> CellParser:
    """Return the parser of a column's ids, which gives text."""
    table.check_readable(position)
    data_type = table.types[position]
    if not (arrow.is_number(data_type) or data_type in (pa.string(), pa.binary())):
        raise InputError(
            f"Column {position + 1} of {table.name} is {data_type}. Ids must be integers or text."
        )
    sql = None
    if is_integer_column(table, position):
        sql = f"CAST(c{position} AS STRING)"
    elif data_type == pa.string():
        sql = f"IF(c{position} IN ('', chr(92) || 'N'), NULL, c{position})"
    return CellParser((position,), pa.string(), partial(parse_ids, table.delimiter), sql)


def id_parsers(
    table: Table, position: int, name: str, needs_all_traits: bool = True
) -> dict[str, CellParser]:
    """Return the parsers of the id, as `name`, and of its traits, as `name_traits`.

    Without `needs_all_traits`, text ids may get only those traits that set a row aside.
    """
    parser = id_parser(table, position)
    sql = None
    if is_integer_column(table, position):
        sql = integer_traits(f"c{position}")
    elif table.types[position] == pa.string() and not needs_all_traits:
        sql = f"""CASE WHEN c{position} IN {_PLACEHOLDER_IDS!r} THEN {Traits.PLACEHOLDER:d}
            WHEN contains(c{position}, '+') AND regexp_like(c{position}, '{ROUNDED}')
            THEN {Traits.ROUNDED:d} ELSE 0 END"""
    traits = CellParser(
        (position,), pa.int32(), lambda column: traits_of(parser.parse(column)), sql
    )
    return {name: parser, f"{name}_traits": traits}


def integer_traits(column: str) -> str:
    """Return SQL for the traits of an integer id."""
    return f"""CASE WHEN {column} >= {10**15} THEN {Traits.LONG:d}
        WHEN {column} = -1 THEN {Traits.WORD:d} ELSE {Traits.INTEGER:d} END"""


def id_checks(table: Table, position: int, name: str, is_required: bool = True) -> list[Check]:
    """Return the checks on the columns that `id_parsers` gives."""
    checks = []
    if is_required:
        checks.append(Check(f"{name} IS NULL", "an id is missing or is no exact number"))
    if is_integer_column(table, position):
        return checks
    rounded = (
        "the id {} was rounded by a spreadsheet, so several users may have become one. Export the "
        "ids again, as text"
    )
    checks.append(Check(Traits.ROUNDED.any_in(f"{name}_traits"), rounded, position))
    if table.delimiter:
        nested = "a list or an object stands in the place of an id"
        checks.append(Check(Traits.OBJECT.any_in(f"{name}_traits"), nested))
    return checks


def parse_ids(delimiter: str | None, column: pa.Array) -> pa.Array:
    """Return ids as text. A float is an id only if it is a whole number that it holds exactly."""
    if pa.types.is_floating(column.type):
        return arrow.to_text(pc.if_else(arrow.is_exact_integer(column), column, None))
    if column.type == pa.binary():
        return arrow.map_distinct(column, _id_from_bytes, pa.string())
    if column.type != pa.string():
        return arrow.to_text(column)
    if delimiter == ",":  # remove the apostrophe that a CSV export puts before a formula
        is_escaped = arrow.matches(column, "^'+[-=+@]", arrow.first_bytes(column) == ord("'"))
        return arrow.replace_where(column, is_escaped, lambda ids: pc.utf8_slice_codeunits(ids, 1))
    return column if delimiter else arrow.null_if_empty(column)


def _id_from_bytes(value: bytes) -> str | None:
    """Return the id in a binary cell, which is either text or a UUID's sixteen bytes."""
    text = value.decode(errors="replace")
    if text and text.isprintable() and "\ufffd" not in text:
        return text
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else None


def traits_of(ids: pa.Array) -> pa.Array:
    """Return each id's traits, or 0 for a missing id."""
    lengths = np.array(pc.binary_length(ids).fill_null(0))
    initials = arrow.first_bytes(ids)
    is_integer = arrow.mask(pc.ascii_is_decimal(ids)) & ((initials != ord("0")) | (lengths == 1))
    if (lengths > 18).any():
        fits = (lengths < 19) | ((lengths == 19) & arrow.mask(pc.less_equal(ids, _MAX_BIGINT)))
        is_integer &= fits
    is_integer |= arrow.matches(ids, r"^-([2-9]|[1-9]\d{1,17})$", initials == ord("-"))
    integer_traits = np.where(lengths > 15, Traits.LONG.value, Traits.INTEGER.value)
    traits = np.where(is_integer, integer_traits, 0).astype(np.int32)
    is_text = ~is_integer & (lengths > 0)
    if is_text.any():
        text_ids = ids if is_text.all() else ids.filter(is_text)
        traits[is_text] = _text_traits(text_ids) | _character_traits(text_ids).value
    return pa.array(traits)


def _text_traits(ids: pa.Array) -> NDArray[np.int32]:
    traits = np.full(len(ids), Traits.TEXT.value, np.int32)
    initials = arrow.first_bytes(ids)
    may_be_number = (initials >= ord("-")) & (initials <= ord("9"))
    if may_be_number.any():
        may_be_number &= arrow.mask(pc.less(pc.binary_length(ids), 30))
    may_be_json = (initials == ord("[")) | (initials == ord("{"))
    for trait, pattern, candidates in (
        (Traits.NOTATION, r"^-?\d+(\.0+|(\.\d+)?[eE]\+\d\d)$", may_be_number),
        (Traits.ROUNDED, ROUNDED, may_be_number),
        (Traits.OBJECT, r'^(\[.*,.*\]|\{".*\})$', may_be_json),
    ):
        traits[arrow.matches(ids, pattern, candidates)] = trait
    words = pa.array((*_PLACEHOLDER_IDS, *AMBIGUOUS_IDS, *NULL_MARKERS))
    indices = np.array(pc.index_in(ids, words).fill_null(-1))
    is_word = indices >= 0
    is_placeholder = indices[is_word] < len(_PLACEHOLDER_IDS)
    traits[is_word] = np.where(is_placeholder, Traits.PLACEHOLDER, Traits.WORD)
    return traits


def _character_traits(ids: pa.Array) -> Traits:
    """Return the kinds of character that occur in any of the ids."""
    data = arrow.text_buffers(ids)[0]
    initials = arrow.first_bytes(ids)
    traits = Traits.BEYOND_ASCII if data.max() > 127 else Traits(0)
    for letter_a, first, later in (
        ("A", Traits.UPPER_FIRST, Traits.UPPER_LATER),
        ("a", Traits.LOWER_FIRST, Traits.LOWER_LATER),
    ):
        initial_count = _count_letters(initials, letter_a)
        if initial_count:
            traits |= first
        if _count_letters(data, letter_a) > initial_count:
            traits |= later
    return traits


def _count_letters(data: NDArray[np.uint8], letter_a: str) -> int:
    """Count the bytes from A to Z, or from a to z. Smaller bytes wrap around to large numbers."""
    return int(np.count_nonzero(data - np.uint8(ord(letter_a)) < 26))
