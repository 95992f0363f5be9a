"""Parse a text file's lines into a batch of columns, dropping the lines that are not rows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.input.tables import arrow, delimited
from nodecover.input.tables.delimited import JSON, PADDING, UNCLOSED, WHITESPACE, Indices, escaped
from nodecover.input.tables.layout import COMMENT, FOOTER, Layout, json_record, json_text
from nodecover.input.tables.lines import MAX_ROW_BYTES, Lines
from nodecover.input.tables.table import Batch


class _Parsed(NamedTuple):
    columns: list[pa.Array]
    line_indices: Indices  # the line from which each row comes
    problems: dict[str, arrow.Mask]  # the rows that have each problem; a later problem wins


def parse_lines(
    lines: Lines, layout: Layout, positions: Sequence[int], is_file_start: bool
) -> Batch:
    """Return the file's columns at `positions`, under those positions, with `problem` and `number`."""
    texts, numbers = lines
    is_skipped = _is_not_a_row(lines, layout, is_file_start)
    if is_skipped.any():
        texts, numbers = texts.filter(~is_skipped), numbers[~is_skipped]
    wanted = sorted(set(positions))
    if layout.is_adjacency:
        columns, line_indices, problems = _parse_adjacency(texts, layout, wanted)
        is_too_long = np.zeros(len(texts), np.bool_)
    else:
        is_too_long = np.array(pc.binary_length(texts)) > MAX_ROW_BYTES
        texts = arrow.replace_where(texts, is_too_long, lambda long: pa.repeat("", len(long)))
        parse = _parse_json if layout.delimiter == JSON else _parse_delimited
        columns, line_indices, problems = parse(texts, layout, wanted)

    is_garbled = np.zeros(len(line_indices), np.bool_)
    for column in columns:
        if not arrow.is_visible_ascii(column):
            is_garbled |= arrow.matches(column, "\ufffd")
    garbled = f"the line is not {layout.encoding} text. Give --encoding, such as cp1252"
    problems |= {garbled: is_garbled, "the line is too long": is_too_long[line_indices]}
    problem = pa.nulls(len(line_indices), pa.string())
    for message, has_problem in problems.items():
        if has_problem.any():
            problem = pc.if_else(pa.array(has_problem), message, problem)
    batch: Batch = dict(zip(wanted, map(arrow.null_if_empty, columns), strict=True))
    return batch | {"problem": problem, "number": numbers[line_indices]}


def _is_not_a_row(lines: Lines, layout: Layout, is_file_start: bool) -> arrow.Mask:
    """Return which lines are blank, comments, titles or the header, also where those repeat."""
    texts, numbers = lines
    blanks = PADDING + '"'
    if layout.delimiter != JSON:
        blanks += layout.delimiter
    blank_class = "".join(rf"\x{{{ord(character):x}}}" for character in blanks)
    pattern = f"^[{blank_class}]*$|{COMMENT}|{FOOTER}"
    is_skipped = arrow.matches(texts, pattern, arrow.may_start_with(texts, blanks + "#%("))
    preamble = [line for line in layout.preamble if line not in layout.rows_if_repeated]
    if preamble:
        initials = "".join(line[0] for line in preamble)
        candidates = np.flatnonzero(arrow.may_start_with(texts, initials))
        is_skipped[candidates] |= arrow.mask(pc.is_in(texts.take(candidates), pa.array(preamble)))
    if is_file_start:
        is_skipped |= numbers <= layout.preamble_end
    return is_skipped


def _starts_like_a_comment(texts: pa.Array) -> arrow.Mask:
    return np.isin(arrow.first_bytes(texts), list(b"#%"))


def _parse_delimited(texts: pa.Array, layout: Layout, positions: list[int]) -> _Parsed:
    may_be_comment = _starts_like_a_comment(texts)
    is_too_wide = np.zeros(len(texts), np.bool_)
    is_unclosed = np.zeros(len(texts), np.bool_)
    null_values = ("NA", "NULL") if layout.quotes_all_text else ()
    parts = []
    for group in delimited.group_by_width(texts, layout.delimiter, layout.width):
        is_unclosed[group.indices] = group.width == UNCLOSED
        for extra_column in group.parse(range(layout.width, group.width)):
            is_too_wide[group.indices] |= np.array(pc.binary_length(extra_column)) > 0
        columns = group.parse(positions, null_values)
        part = pa.record_batch([group.indices, *columns], ["line", *map(str, positions)])
        if group.width != layout.width:  # `#1,2` is a row only if it has the table's columns
            part = part.filter(~may_be_comment[group.indices])
        parts.append(part)
    if not parts:
        return _Parsed([pa.nulls(0, pa.string()) for _ in positions], np.arange(0), {})
    rows = parts[0] if len(parts) == 1 else pa.concat_batches(parts)
    line_indices = rows["line"].to_numpy()
    too_wide = f"the row has more than {layout.width} fields. Quote cells that hold the delimiter"
    if not layout.names:
        too_wide += "; for a user and all its friends, give --adjacency"
    problems = {
        "the line is another header. Give all files the same columns": _is_header(texts, layout),
        too_wide: is_too_wide,
        "the line is not well formed: a quote is not closed": is_unclosed,
    }
    by_row = {message: by_line[line_indices] for message, by_line in problems.items()}
    return _Parsed(rows.columns[1:], line_indices, by_row)


def _is_header(texts: pa.Array, layout: Layout) -> arrow.Mask:
    """Return which lines start with two of the header's names, in any order."""
    names = [name for name in layout.names or () if name]
    if len(names) < 2 or layout.rows_if_repeated or any(map(str.isdecimal, names)):
        return np.zeros(len(texts), np.bool_)
    any_name = f'"?(?:{"|".join(map(re.escape, names))})"?'
    separator = f"[{escaped(layout.delimiter)}]"
    candidates = arrow.may_start_with(texts, '"' + "".join(name[0] for name in names))
    return arrow.matches(texts, f"^{any_name}{separator}{any_name}(?:{separator}|$)", candidates)


def _parse_json(texts: pa.Array, layout: Layout, positions: list[int]) -> _Parsed:
    """Parse JSON Lines in Python, since a key may hold a number in one line and text in the next."""
    line_indices = np.flatnonzero(~_starts_like_a_comment(texts))
    records = [json_record(line) for line in texts.take(line_indices).to_pylist()]
    columns = []
    for position in positions:
        key = (layout.names or ())[position]
        cells = [json_text(record.get(key)) if record else None for record in records]
        columns.append(pc.utf8_trim(pa.array(cells, pa.string()), PADDING))
    is_broken = np.array([record is None for record in records], np.bool_)
    return _Parsed(columns, line_indices, {"the line is not well formed JSON": is_broken})


def _parse_adjacency(texts: pa.Array, layout: Layout, positions: list[int]) -> _Parsed:
    """Return a row of (user, friend) for each friend on a line. As in NetworkX, # starts a comment."""
    texts = pc.replace_substring_regex(texts, r"(^|\s)#.*", "")
    # The first cell may end in a colon, and the friends may be in brackets.
    user_and_list = r"^([^\s,]+?)(?::\s+\[?|[:,;|\s]\s*\[)(.*?)\]?\s*$"
    texts = pc.utf8_trim(pc.replace_substring_regex(texts, user_and_list, "\\1\x01\\2"), PADDING)
    separator = r"\s+" if layout.delimiter == WHITESPACE else escaped(layout.delimiter)
    cells = pc.split_pattern_regex(texts, f"\x01|{separator}")
    friends = pc.list_slice(cells, 1)
    line_indices = friends.value_parent_indices().to_numpy()
    columns = [
        pc.replace_substring_regex(pc.utf8_trim(column, PADDING), '^"(.*)"$', "\\1")
        for column in (pc.list_element(cells, 0).take(line_indices), friends.flatten())
    ]
    has_friend = np.array(pc.binary_length(columns[1])) > 0
    wanted = [columns[position].filter(has_friend) for position in positions]
    return _Parsed(wanted, line_indices[has_friend], {})
