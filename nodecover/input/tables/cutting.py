"""A text file's lines as a batch: those that are no rows go, and the rest are cut into cells."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.input.tables import arrow, delimited
from nodecover.input.tables.delimited import JSON, LONGEST_LINE, OPEN, PADDING, WHITESPACE, mark_of
from nodecover.input.tables.layout import COMMENT, FOOTER, Layout, json_record, json_text
from nodecover.input.tables.lines import Lines
from nodecover.input.tables.table import Batch

# What UTF-8, Cyrillic or Chinese become in the Western code page, which is the likeliest guess.
_MISREAD = r"[\x{c2}-\x{ef}][\x{80}-\x{bf}\x{152}-\x{2122}]|[^\x00-\x7f]{4}"
Cut = tuple[list[pa.Array], Any, dict[str, arrow.Mask]]  # columns, their lines, and the problems


def batch_of(lines: Lines, layout: Layout, used: Sequence[int | None], is_start: bool) -> Batch:
    """The `used` columns, from 0 on, with `problem` and `number`. None is one that the file lacks."""
    texts, numbers = lines
    if (no_row := _no_rows(lines, layout, is_start)).any():
        texts, numbers = texts.filter(~no_row), numbers[~no_row]
    is_long = np.array(pc.binary_length(texts)) > 4 * LONGEST_LINE
    is_long &= not layout.is_adjacency
    texts = arrow.changed(texts, is_long, lambda some: pa.repeat("", len(some)))
    cut = _friends if layout.is_adjacency else _records if layout.delimiter == JSON else _cells
    wanted = sorted({at for at in used if at is not None})
    columns, places, problems = cut(texts, layout, wanted)
    is_guess = layout.is_guess and layout.encoding == "cp1252"
    garbled = np.zeros(len(places), np.bool_)
    for at, column in enumerate(columns):
        columns[at] = arrow.without_gaps(column)
        if not arrow.is_compact(column):
            garbled |= arrow.matching(column, "\ufffd" + f"|{_MISREAD}" * is_guess)
    said = f"the line is not {layout.encoding} text. Give --encoding, such as "
    problems[said + ("utf-8, cp1251 or gb18030" if is_guess else "cp1252")] = garbled
    problem = pa.nulls(len(places), pa.string())
    for said, where in (problems | {"the line is too long": is_long[places]}).items():
        problem = pc.if_else(pa.array(where), said, problem) if where.any() else problem
    found = dict(zip(wanted, columns, strict=True))
    cells = (found.get(-1 if at is None else at, pa.nulls(len(places), pa.string())) for at in used)
    return {**dict(enumerate(cells)), "problem": problem, "number": numbers[places]}


def _no_rows(lines: Lines, layout: Layout, is_start: bool) -> arrow.Mask:
    """Blank lines, comments, and the titles and the header, also where they come again."""
    texts, numbers = lines
    blank = PADDING + '"' + layout.delimiter * (layout.delimiter != JSON)
    pattern = f"^[{''.join(f'{chr(92)}x{{{ord(c):x}}}' for c in blank)}]*$|{COMMENT}|{FOOTER}"
    found = arrow.matching(texts, pattern, arrow.starting(texts, blank + "#%("))
    if repeats := [line for line in layout.preamble if line not in layout.also_rows]:
        may_be = np.flatnonzero(arrow.starting(texts, "".join(line[0] for line in repeats)))
        found[may_be] |= arrow.mask(pc.is_in(texts.take(may_be), pa.array(repeats)))
    return found | (numbers <= layout.skipped) if is_start else found


def _cells(texts: pa.Array, layout: Layout, wanted: list[int]) -> Cut:
    width, parts = layout.width, []
    is_marked = np.isin(arrow.first_bytes(texts), [*b"#%"])
    is_wide, is_open = np.zeros((2, len(texts)), np.bool_)
    for places, size, parse in delimited.by_size(texts, layout.delimiter, width):
        is_open[places] = size == OPEN
        for extra in parse(range(width, size)):
            is_wide[places] |= np.array(pc.binary_length(extra)) > 0
        cells = parse(wanted, ("NA", "NULL") if layout.quotes_text else ())
        part = pa.record_batch([places, *cells], ["place", *map(str, wanted)])
        # A marked line that lacks the table's columns is a comment.
        parts.append(part if size == width else part.filter(~is_marked[places]))
    if not parts:
        return [pa.nulls(0, pa.string()) for _ in wanted], np.arange(0), {}
    places, *columns = (parts[0] if len(parts) == 1 else pa.concat_batches(parts)).columns
    places = places.to_numpy()
    advice = "" if layout.names else "; for a user and all its friends, give --adjacency"
    wide = f"the row has more than {width} fields. Quote cells that hold the delimiter{advice}"
    problems = {
        "the line is another header. Give all files the same columns": _headers(texts, layout),
        wide: is_wide,
        "the line is not well formed: a quote is not closed": is_open,
    }
    return columns, places, {said: where[places] for said, where in problems.items()}


def _headers(texts: pa.Array, layout: Layout) -> arrow.Mask:
    names = [name for name in layout.names or () if name]
    if len(names) < 2 or layout.also_rows or any(map(str.isdecimal, names)):
        return np.zeros(len(texts), np.bool_)
    name, mark = f'"?(?:{"|".join(map(re.escape, names))})"?', mark_of(layout.delimiter)
    among = arrow.starting(texts, '"' + "".join(name[0] for name in names))
    return arrow.matching(texts, f"^{name}[{mark}]{name}(?:[{mark}]|$)", among)


def _records(texts: pa.Array, layout: Layout, wanted: list[int]) -> Cut:
    """Python parses them, as a key may hold a number in one line and text in the next."""
    places = np.flatnonzero(~np.isin(arrow.first_bytes(texts), [*b"#%"]))
    records = [*map(json_record, texts.take(places).to_pylist())]
    keys = [(layout.names or ())[at] for at in wanted]
    cells = (
        [(record and json_text(record.get(key))) or None for record in records] for key in keys
    )
    columns = [pc.utf8_trim(pa.array(column, pa.string()), PADDING) for column in cells]
    is_broken = np.array([record is None for record in records], np.bool_)
    return columns, places, {"the line is not well formed JSON": is_broken}


def json_keys(texts: pa.Array) -> set[str]:
    return {key for line in texts.to_pylist() for key in json_record(line) or ()}


def _friends(texts: pa.Array, layout: Layout, wanted: list[int]) -> Cut:
    """A row for each friend on a line. As in NetworkX, a # starts a comment."""
    texts = pc.replace_substring_regex(texts, r"(^|\s)#.*", "")
    # The first cell may end in a colon, and the friends may be in brackets.
    start = r"^([^\s,]+?)(?::\s+\[?|[:,;|\s]\s*\[)(.*?)\]?\s*$"
    texts = pc.utf8_trim(pc.replace_substring_regex(texts, start, "\\1\x01\\2"), PADDING)
    mark = r"\s+" if layout.delimiter == WHITESPACE else mark_of(layout.delimiter)
    cells = pc.split_pattern_regex(texts, f"\x01|{mark}")
    friends = pc.list_slice(cells, 1)
    places = friends.value_parent_indices().to_numpy()
    ends = [
        pc.replace_substring_regex(pc.utf8_trim(end, PADDING), '^"(.*)"$', "\\1")
        for end in (pc.list_element(cells, 0).take(places), friends.flatten())
    ]
    is_there = np.array(pc.binary_length(ends[1])) > 0
    return [ends[at].filter(is_there) for at in wanted], places[is_there], {}
