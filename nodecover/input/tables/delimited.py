"""Lines of delimited text as cells. `pyarrow.csv` parses them all; odd ones are put in order first.

The patterns here serve both Python and Arrow, so they keep to what RE2 knows.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from nodecover.input.tables import arrow

WHITESPACE, JSON, NONE, HIVE = " ", "json", "\x02", "\x01"
PADDING = " \t\u00a0\ufeff\x1a"
LONGEST_LINE = 100_000
OPEN = -1  # the size of a line that has a quote which is not closed
_INSIDE = '(?:[^"]|"")*'
_QUOTED = f'"{_INSIDE}"'
Places = NDArray[np.int64]


def mark_of(delimiter: str) -> str:
    return r" \t" if delimiter == WHITESPACE else f"\\x{ord(delimiter):02x}"


def _row_pattern(delimiter: str, is_open: bool = False) -> str:
    """Matches a line whose quoted cells are all closed or, if `is_open`, all but the last."""
    mark, spaces = mark_of(delimiter), "" if delimiter == WHITESPACE else " *"
    cell = f'{spaces}(?:{_QUOTED}{spaces}|[^{mark}" ][^{mark}]*)?'
    return f"^(?:{cell}[{mark}])*{spaces + chr(34) + _INSIDE if is_open else cell}$"


def _doubled(lines: pa.Array, delimiter: str) -> pa.Array:
    """Spark and MySQL write a quote inside quotes as \\", and everyone else as ""."""
    escapes = arrow.mask(pc.match_substring(lines, '\\"'))
    escapes &= ~arrow.matching(lines, _row_pattern(delimiter), escapes)
    return arrow.changed(lines, escapes, lambda some: pc.replace_substring(some, '\\"', '""'))


def whole_rows(lines: pa.Array, delimiter: str) -> tuple[pa.Array, Places]:
    """With the lines of each quoted cell joined, and the line at which each row starts.

    A quote that is never closed spoils only its own line.
    """
    closed, opened = (_row_pattern(delimiter, is_open) for is_open in (False, True))
    quoted = arrow.containing(lines, '"') & (delimiter != HIVE)
    firsts = np.flatnonzero(arrow.matching(lines, opened, quoted))
    if not len(firsts):
        return lines, np.arange(len(lines))
    texts, is_start = lines.to_pylist(), np.ones(len(lines), np.bool_)

    def fits(pattern: str, text: str) -> bool:
        is_escaped = '\\"' in text and not re.match(closed, text)
        return bool(re.match(pattern, text.replace('\\"', '""') if is_escaped else text))

    for first in firsts:
        text, last = texts[first], first
        is_open = is_start[first] and fits(opened, text)
        while is_open and len(text) <= LONGEST_LINE and last + 1 < len(texts):
            text += "\n" + texts[last := last + 1]
            is_open = '"' not in texts[last] or fits(opened, text)
        if last > first and fits(closed, text):
            texts[first], is_start[first + 1 : last + 1] = text, False
    return pa.array(texts, pa.string()).filter(is_start), np.flatnonzero(is_start)


def _tabbed(lines: pa.Array) -> pa.Array:
    """With one tab for each run of spaces outside quotes."""
    lines = pc.utf8_trim(lines, PADDING)
    tabbed = pc.replace_substring(lines, " ", "\t")
    is_odd = arrow.mask(pc.or_(pc.match_substring(tabbed, "\t\t"), pc.match_substring(lines, '"')))
    cell = rf"({_QUOTED}|[^ \t]+)(?:[ \t]+|$)"
    return arrow.changed(
        tabbed,
        is_odd,
        lambda _: pc.utf8_rtrim(
            pc.replace_substring_regex(lines.filter(is_odd), cell, "\\1\t"), "\t"
        ),
    )


def _in_order(lines: pa.Array, delimiter: str, width: int) -> tuple[pa.Array, Places]:
    """The lines as strict CSV, and how many cells each has. Most have `width`, if that is known."""
    sizes = np.array(pc.count_substring(lines, delimiter), np.int64) + 1
    is_odd = arrow.containing(lines, '"') & (delimiter != HIVE)  # which quotes nothing
    mark = mark_of(delimiter)
    if 0 < width <= 100:
        cell = f'(?:{_QUOTED}|[^{mark}"]*)'
        is_strict = arrow.matching(lines, f"^(?:{cell}{mark}){{{width - 1}}}{cell}$", is_odd)
        sizes[is_strict], is_odd = width, is_odd & ~is_strict
    if not is_odd.any():
        return lines, sizes
    odd, token = (
        _doubled(lines.filter(is_odd), delimiter),
        f" *({_QUOTED}) *({mark}|$)|([^{mark}]*)({mark}|$)",
    )
    counts = np.array(pc.binary_length(pc.replace_substring_regex(odd, token, "\\2\\4"))) + 1
    # A quote opens a cell only at its very start. So every cell gets a space in front, and those
    # that are wholly in quotes lose it again.
    spaced = pc.replace_substring_regex(odd, token, " \\1\\2\\3\\4")
    strict = pc.replace_substring_regex(spaced, token, "\\1\\2\\3\\4")
    bare = pc.replace_substring_regex(odd, token, "\\2\\3\\4")
    is_open = arrow.matching(bare, f'(?:^|{mark}) *"(?:[^"{mark}]|"")*(?:{mark}|$)')
    sizes[is_odd] = np.where(is_open, OPEN, counts)
    return pc.replace_with_mask(lines, pa.array(is_odd), strict), sizes


def _parsed(
    lines: pa.Array, delimiter: str, size: int, used: Sequence[int], gaps: Sequence[str]
) -> list[pa.Array]:
    """Of lines that all have `size` cells. `gaps` are the words that are no text outside quotes."""
    names = [str(at) for at in used if at < size]
    if not names:
        return [pa.nulls(len(lines), pa.string()) for _ in used]
    ended = pa.concat_arrays([lines, pa.array([""])])
    data = pc.binary_join(pa.ListArray.from_arrays([0, len(ended)], ended), "\n")[0].as_buffer()
    found = csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(
            use_threads=False, block_size=data.size + 1, column_names=[*map(str, range(size))]
        ),
        csv.ParseOptions(
            delimiter=delimiter,
            quote_char=delimiter != HIVE and '"',
            newlines_in_values=True,
            ignore_empty_lines=False,
        ),
        csv.ConvertOptions(
            check_utf8=False,
            column_types=dict.fromkeys(names, pa.string()),
            include_columns=names,
            null_values=gaps,
            strings_can_be_null=bool(gaps),
            quoted_strings_can_be_null=False,
        ),
    )
    return [
        found[str(at)].combine_chunks() if at < size else pa.nulls(len(lines), pa.string())
        for at in used
    ]


def by_size(lines: pa.Array, delimiter: str, width: int) -> Iterator[tuple[Places, int, Any]]:
    """For each number of cells: the lines that have it, and a function that parses their columns."""
    if delimiter == WHITESPACE:
        lines, delimiter = _tabbed(lines), "\t"
    lines, sizes = _in_order(lines, delimiter, width)
    is_even = bool((sizes == width).all())
    for size in [width] * bool(len(lines)) if is_even else np.unique(sizes).tolist():
        places = np.flatnonzero(sizes == size)
        some = lines if is_even else lines.take(places)

        def parse(
            used: Sequence[int], gaps: Sequence[str] = (), some: Any = some, size: int = size
        ) -> list[pa.Array]:
            found = _parsed(some, delimiter, size, used, gaps)
            return [it if arrow.is_compact(it) else pc.utf8_trim(it, PADDING) for it in found]

        yield places, size, parse


def cells_of(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Of a file's first lines, each with as many as it has. One with an open quote has one."""
    rows = [[line] for line in lines]
    for places, size, parse in by_size(pa.array(lines, pa.string()), delimiter, 0):
        columns = (column.to_pylist() for column in parse(range(size)))
        for at, *cells in zip(places, *columns, strict=True) if size != OPEN else ():
            rows[at] = cells
    return rows


def quotes_all_text(lines: Sequence[str], delimiter: str) -> bool:
    """Whether there is text in quotes and none outside, as in the files of R and of MySQL."""
    mark = mark_of(delimiter)
    cell = rf"(?: *{_QUOTED} *|[-+\d.,:e ]*|NA|NULL|TRUE|FALSE|-?Inf|NaN)"
    are_plain = arrow.matching(pa.array(lines, pa.string()), f"^(?:{cell}[{mark}])*{cell}$")
    return bool(are_plain.all()) and any('"' in line for line in lines)
