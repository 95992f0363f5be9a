"""Split lines of delimited text into cells.

`pyarrow.csv` parses every line, but it needs strict CSV with a fixed number of cells. So untidy
lines are normalised first, and lines are grouped by their number of cells. The patterns serve both
Python and Arrow, and so keep to the syntax of RE2.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from nodecover.input.tables import arrow

# These are the special values of a delimiter.
WHITESPACE = " "  # any run of spaces and tabs
JSON = "json"  # each line is a JSON object
HIVE = "\x01"  # Hive's text files, which quote nothing
NO_DELIMITER = "\x02"  # the file has one column

PADDING = " \t\u00a0\ufeff\x1a"
MAX_ROW_LENGTH = 100_000
UNCLOSED = -1  # stands for the number of cells of a line with a quote that is not closed
_INSIDE_QUOTES = '(?:[^"]|"")*'
_QUOTED = f'"{_INSIDE_QUOTES}"'
Indices = NDArray[np.int64]


def escaped(delimiter: str) -> str:
    """Return the delimiter as the content of a character class."""
    return r" \t" if delimiter == WHITESPACE else f"\\x{ord(delimiter):02x}"


def _row_pattern(delimiter: str, ends_in_quotes: bool = False) -> str:
    """Return the pattern of a line whose quoted cells are all closed, or all but the last."""
    separator = escaped(delimiter)
    spaces = "" if delimiter == WHITESPACE else " *"
    cell = f'{spaces}(?:{_QUOTED}{spaces}|[^{separator}" ][^{separator}]*)?'
    last_cell = f'{spaces}"{_INSIDE_QUOTES}' if ends_in_quotes else cell
    return f"^(?:{cell}[{separator}])*{last_cell}$"


def _has_quotes(lines: pa.Array, delimiter: str) -> arrow.Mask:
    if delimiter == HIVE:
        return np.zeros(len(lines), np.bool_)
    return arrow.contains(lines, '"')


def _double_escaped_quotes(lines: pa.Array, delimiter: str) -> pa.Array:
    """Replace the \\" of Spark and MySQL with the usual "", unless a line is valid as it is."""
    has_escape = arrow.mask(pc.match_substring(lines, '\\"'))
    has_escape &= ~arrow.matches(lines, _row_pattern(delimiter), has_escape)
    return arrow.replace_where(
        lines, has_escape, lambda selected: pc.replace_substring(selected, '\\"', '""')
    )


def join_quoted_lines(lines: pa.Array, delimiter: str) -> tuple[pa.Array, Indices]:
    """Join the lines that a quoted cell spans. Return the rows, and the index of each one's start.

    A quote that is never closed spoils only its own line.
    """
    complete = _row_pattern(delimiter)
    incomplete = _row_pattern(delimiter, ends_in_quotes=True)
    candidates = np.flatnonzero(arrow.matches(lines, incomplete, _has_quotes(lines, delimiter)))
    if not len(candidates):
        return lines, np.arange(len(lines))
    texts = lines.to_pylist()
    starts_row = np.ones(len(lines), np.bool_)

    def matches(pattern: str, row: str) -> bool:
        if '\\"' in row and not re.match(complete, row):
            row = row.replace('\\"', '""')
        return bool(re.match(pattern, row))

    for first in candidates:
        row = texts[first]
        last = first
        is_incomplete = starts_row[first] and matches(incomplete, row)
        while is_incomplete and len(row) <= MAX_ROW_LENGTH and last + 1 < len(texts):
            last += 1
            row += "\n" + texts[last]
            is_incomplete = '"' not in texts[last] or matches(incomplete, row)
        if last > first and matches(complete, row):
            texts[first] = row
            starts_row[first + 1 : last + 1] = False
    return pa.array(texts, pa.string()).filter(starts_row), np.flatnonzero(starts_row)


def _whitespace_to_tabs(lines: pa.Array) -> pa.Array:
    """Replace each run of spaces and tabs outside quotes with one tab."""
    lines = pc.utf8_trim(lines, PADDING)
    tabbed = pc.replace_substring(lines, " ", "\t")
    needs_regex = pc.or_(pc.match_substring(tabbed, "\t\t"), pc.match_substring(lines, '"'))
    if not needs_regex.true_count:
        return tabbed
    cell = rf"({_QUOTED}|[^ \t]+)(?:[ \t]+|$)"
    rewritten = pc.replace_substring_regex(lines.filter(needs_regex), cell, "\\1\t")
    return pc.replace_with_mask(tabbed, needs_regex, pc.utf8_rtrim(rewritten, "\t"))


def _to_strict_csv(lines: pa.Array, delimiter: str, usual_width: int) -> tuple[pa.Array, Indices]:
    """Return the lines as strict CSV, and each one's number of cells. `usual_width` may be 0."""
    widths = np.array(pc.count_substring(lines, delimiter), np.int64) + 1
    is_untidy = _has_quotes(lines, delimiter)
    separator = escaped(delimiter)
    if 0 < usual_width <= 100:
        cell = f'(?:{_QUOTED}|[^{separator}"]*)'
        strict_row = f"^(?:{cell}{separator}){{{usual_width - 1}}}{cell}$"
        is_strict = arrow.matches(lines, strict_row, is_untidy)
        widths[is_strict] = usual_width
        is_untidy &= ~is_strict
    if not is_untidy.any():
        return lines, widths
    untidy = _double_escaped_quotes(lines.filter(is_untidy), delimiter)
    # Groups 1 and 2 are a quoted cell and its delimiter, and 3 and 4 any other cell and its own.
    token = f" *({_QUOTED}) *({separator}|$)|([^{separator}]*)({separator}|$)"
    delimiters = pc.replace_substring_regex(untidy, token, "\\2\\4")
    # A quote opens a cell only at its very start. So every cell gets a space in front, and those
    # that are wholly in quotes lose it again.
    spaced = pc.replace_substring_regex(untidy, token, " \\1\\2\\3\\4")
    strict = pc.replace_substring_regex(spaced, token, "\\1\\2\\3\\4")
    unquoted_cells = pc.replace_substring_regex(untidy, token, "\\2\\3\\4")
    unclosed_cell = f'(?:^|{separator}) *"(?:[^"{separator}]|"")*(?:{separator}|$)'
    is_unclosed = arrow.matches(unquoted_cells, unclosed_cell)
    widths[is_untidy] = np.where(is_unclosed, UNCLOSED, np.array(pc.binary_length(delimiters)) + 1)
    return pc.replace_with_mask(lines, pa.array(is_untidy), strict), widths


@dataclass(frozen=True)
class LineGroup:
    """Lines of strict CSV that all have the same number of cells."""

    lines: pa.Array
    indices: Indices  # of these lines among all the lines
    width: int
    delimiter: str

    def parse(self, positions: Sequence[int], null_values: Sequence[str] = ()) -> list[pa.Array]:
        """Return these columns, trimmed. A cell that is one of `null_values`, unquoted, is NULL."""
        names = [str(position) for position in positions if position < self.width]
        table = self._read_csv(names, null_values) if names else {}
        columns = []
        for position in positions:
            if position >= self.width:
                columns.append(pa.nulls(len(self.lines), pa.string()))
                continue
            column = table[str(position)].combine_chunks()
            columns.append(
                column if arrow.is_visible_ascii(column) else pc.utf8_trim(column, PADDING)
            )
        return columns

    def _read_csv(self, names: list[str], null_values: Sequence[str]) -> pa.Table:
        lines = pa.concat_arrays([self.lines, pa.array([""])])  # for the last line feed
        data = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer()
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(
                use_threads=False,
                block_size=data.size + 1,
                column_names=[str(position) for position in range(self.width)],
            ),
            csv.ParseOptions(
                delimiter=self.delimiter,
                quote_char=False if self.delimiter == HIVE else '"',
                newlines_in_values=True,
                ignore_empty_lines=False,
            ),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=names,
                null_values=null_values,
                strings_can_be_null=bool(null_values),
                quoted_strings_can_be_null=False,
            ),
        )


def group_by_width(lines: pa.Array, delimiter: str, usual_width: int = 0) -> Iterator[LineGroup]:
    """Group lines by their number of cells. Knowing the usual number only saves time."""
    if not len(lines):
        return
    if delimiter == WHITESPACE:
        lines = _whitespace_to_tabs(lines)
        delimiter = "\t"
    lines, widths = _to_strict_csv(lines, delimiter, usual_width)
    if (widths == usual_width).all():
        yield LineGroup(lines, np.arange(len(lines)), usual_width, delimiter)
        return
    for width in np.unique(widths).tolist():
        indices = np.flatnonzero(widths == width)
        yield LineGroup(lines.take(indices), indices, width, delimiter)


def split_lines(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Return the cells of each of a few lines. A line with an unclosed quote is one cell."""
    rows = [[line] for line in lines]
    for group in group_by_width(pa.array(lines, pa.string()), delimiter):
        if group.width != UNCLOSED:
            columns = [column.to_pylist() for column in group.parse(range(group.width))]
            for index, *cells in zip(group.indices, *columns, strict=True):
                rows[index] = cells
    return rows


def quotes_all_text(lines: Sequence[str], delimiter: str) -> bool:
    """Return whether there is text in quotes and none outside, as in the files of R and MySQL."""
    cell = rf"(?: *{_QUOTED} *|[-+\d.,:e ]*|NA|NULL|TRUE|FALSE|-?Inf|NaN)"
    row = f"^(?:{cell}[{escaped(delimiter)}])*{cell}$"
    has_quotes = any('"' in line for line in lines)
    return has_quotes and bool(arrow.matches(pa.array(lines, pa.string()), row).all())
