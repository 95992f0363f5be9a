"""Cells as ids, and what kinds of id a column holds, gathered as bits in a pass that is made anyway."""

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
from nodecover.input.tables.table import Cell, Table

PLACEHOLDERS = "placeholder ids"
# What programs write in the place of an id that they lack. Many users would become one.
_PLACEHOLDERS = (
    "undefined", "UNDEFINED", "Undefined", "(none)", "(unknown)", "<unknown>", "[removed]",
    "[object Object]", "(not set)", "[deleted]", "(null)", "<null>", "<nil>",
    str(uuid.UUID(int=0)), f"{{{uuid.UUID(int=0)}}}", "0" * 32, "0" * 24,
    str(uuid.UUID(int=2**128 - 1)), str(uuid.UUID(int=2**128 - 1)).upper(),
)  # fmt: skip
# What MySQL, pandas and spreadsheets write into a text file where a value is missing.
NEVER_NAMES = ("NULL", "<NA>", "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!")
# These may stand for a missing id too, or be a user's name.
_SIGNS = ("NA", "null", "NaN", "nan", "None", "none", "nil", "N/A", "n/a", "-", "?", "-1")
DOUBTFUL = _SIGNS + tuple(
    spelled
    for word in ("unknown", "anonymous", "guest", "deleted", "system", "missing")
    for spelled in (word, word.title(), word.upper())
)
ROUNDED = "^[0-9]([.,][0-9]+)?(E[+][0-9]+|e[+](1[5-9]|[2-9][0-9]))$"  # SQL takes it too
_MOST = str(2**63 - 1)


class Traits(IntFlag):
    INTEGER = 1
    LONG = 2  # an integer that a float would round
    NOTATION = 4  # a number written like 7.0 or 1e+05
    TEXT = 8
    WORD = 16  # one of DOUBTFUL or NEVER_NAMES
    PLACEHOLDER = 32
    ROUNDED = 64
    OBJECT = 128
    # These are of all ids in a batch.
    BEYOND_ASCII = 256
    UPPER_FIRST = 512
    LOWER_FIRST = 1024
    UPPER_LATER = 2048
    LOWER_LATER = 4096

    def within(self, column: str) -> str:
        """SQL for whether a row's traits have one of these."""
        return f"({column} & {self:d}) != 0"

    @property
    def has_text(self) -> bool:
        return bool(self & (Traits.TEXT | Traits.NOTATION | Traits.OBJECT))

    @property
    def are_short_integers(self) -> bool:
        return not self.has_text and Traits.LONG not in self

    @property
    def may_have_twins(self) -> bool:
        """Twins have an upper-case and a lower-case letter in one place. Anna and Bo cannot."""
        pairs = (
            Traits.BEYOND_ASCII,
            Traits.INTEGER | Traits.NOTATION,
            Traits.UPPER_FIRST | Traits.LOWER_FIRST,
            Traits.UPPER_LATER | Traits.LOWER_LATER,
        )
        return self.has_text and any(pair in self for pair in pairs)


def is_whole(table: Table, at: int) -> bool:
    return bool(pa.types.is_integer(table.types[at]))


def id_cell(table: Table, at: int) -> Cell:
    """An id as text. A float is one only while it is a whole number that it holds exactly."""
    kind = table.types[at]
    if not (arrow.is_number(kind) or kind in (pa.string(), pa.binary())):
        raise InputError(
            f"Column {at + 1} of {table.name} is {kind}. Ids must be integers or text."
        )
    native = f"CAST(c{at} AS STRING)" if is_whole(table, at) else None
    return Cell((at,), pa.string(), partial(as_ids, table.delimiter), native)


def id_cells(table: Table, at: int, name: str) -> dict[str, Cell]:
    """The id, and its bits as `NAME_traits`."""
    ids, bits = id_cell(table, at), None
    if ids.sql:
        bits = f"""CASE WHEN c{at} >= {10**15} THEN {Traits.LONG:d} WHEN c{at} = -1 THEN {Traits.WORD:d}
            ELSE {Traits.INTEGER:d} END"""
    traits = Cell((at,), pa.int32(), lambda column: traits_of(ids.make(column)), bits)
    return {name: ids, f"{name}_traits": traits}


def id_checks(table: Table, at: int, name: str, is_needed: bool = True) -> list[Check]:
    """Of `id_cells`."""
    missing = [Check(f"{name} IS NULL", "an id is missing or is no exact number")] * is_needed
    if is_whole(table, at):
        return missing
    said = (
        "the id {} was rounded by a spreadsheet, so several users may have become one. Export the "
    )
    rounded = Check(Traits.ROUNDED.within(f"{name}_traits"), said + "ids again, as text", at)
    said = "a list or an object stands in the place of an id"
    return [
        *missing,
        rounded,
        *[Check(Traits.OBJECT.within(f"{name}_traits"), said)] * bool(table.delimiter),
    ]


def as_ids(delimiter: str | None, column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        return arrow.texts(pc.if_else(arrow.is_whole(column), column, None))
    if column.type == pa.binary():
        return arrow.each(column, _from_bytes, pa.string())
    if column.type != pa.string():
        return arrow.texts(column)
    if delimiter == ",":  # undo the guard that a CSV export puts before a formula
        guarded = arrow.matching(column, "^'+[-=+@]", arrow.first_bytes(column) == ord("'"))
        return arrow.changed(column, guarded, lambda some: pc.utf8_slice_codeunits(some, 1))
    return column if delimiter else arrow.without_gaps(column)


def _from_bytes(value: bytes) -> str | None:
    """Text from a writer that does not mark it, or a UUID's sixteen bytes."""
    text = value.decode(errors="replace")
    if text and text.isprintable() and "\ufffd" not in text:
        return text
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else None


def traits_of(ids: pa.Array) -> pa.Array:
    sizes, firsts = np.array(pc.binary_length(ids).fill_null(0)), arrow.first_bytes(ids)
    is_integer = arrow.mask(pc.ascii_is_decimal(ids)) & ((firsts != ord("0")) | (sizes == 1))
    if (sizes > 18).any():
        is_integer &= (sizes < 19) | ((sizes == 19) & arrow.mask(pc.less_equal(ids, _MOST)))
    is_integer |= arrow.matching(ids, r"^-([2-9]|[1-9]\d{1,17})$", firsts == ord("-"))
    bits = (
        np.where(sizes > 15, Traits.LONG.value, Traits.INTEGER.value).astype(np.int32) * is_integer
    )
    if (is_text := ~is_integer & (sizes > 0)).any():
        bits[is_text] = _of_texts(ids if is_text.all() else ids.filter(is_text))
    return pa.array(bits)


def _of_texts(ids: pa.Array) -> NDArray[np.int32]:
    bits, firsts = np.full(len(ids), Traits.TEXT.value, np.int32), arrow.first_bytes(ids)
    as_number = (firsts >= ord("-")) & (firsts <= ord("9"))
    as_number &= arrow.mask(pc.less(pc.binary_length(ids), 30)) if as_number.any() else False
    for trait, pattern, among in (
        (Traits.NOTATION, r"^-?\d+(\.0+|(\.\d+)?[eE]\+\d\d)$", as_number),
        (Traits.ROUNDED, ROUNDED, as_number),
        (Traits.OBJECT, r'^(\[.*,.*\]|\{".*\})$', (firsts == ord("[")) | (firsts == ord("{"))),
    ):
        bits[arrow.matching(ids, pattern, among)] = trait
    words = (*_PLACEHOLDERS, *DOUBTFUL, *NEVER_NAMES)
    places = np.array(pc.index_in(ids, pa.array(words)).fill_null(-1))
    bits[places >= 0] = np.where(
        places[places >= 0] < len(_PLACEHOLDERS), Traits.PLACEHOLDER, Traits.WORD
    )
    data = arrow.bytes_of(ids)[0]
    found = Traits.BEYOND_ASCII if data.max() > 127 else Traits(0)
    for letter, first, later in (
        (b"A", Traits.UPPER_FIRST, Traits.UPPER_LATER),
        (b"a", Traits.LOWER_FIRST, Traits.LOWER_LATER),
    ):
        starts, everywhere = (
            np.count_nonzero(it - np.uint8(letter[0]) < 26) for it in (firsts, data)
        )
        found |= (first if starts else 0) | (later if everywhere > starts else 0)
    return np.asarray(bits | found.value)
