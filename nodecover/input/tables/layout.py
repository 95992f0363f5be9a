"""Work out a text file's layout from its first lines, or say what is ambiguous."""

import io
import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.tables.compression import HEAD_BYTES
from nodecover.input.tables.decoding import Dialect, decode_lines, encoding_of
from nodecover.input.tables.delimited import (
    HIVE,
    JSON,
    MAX_ROW_LENGTH,
    NO_DELIMITER,
    PADDING,
    WHITESPACE,
    join_quoted_lines,
    quotes_all_text,
    split_lines,
)
from nodecover.input.tables.dialects import detect_dialect
from nodecover.input.tables.header import Row, find_start, may_be_row, trim_row, usual_width
from nodecover.input.tables.names import plain_name

SAMPLE_ROWS = 2000
# `# 1 2` and `#-----` are comments. `#1,2` and `##1,2` are rows, if they have the table's columns.
COMMENT = r"^(?:[#%]+(?:\s|$)|[#%][-#%=*\s]{3,}$|%+MatrixMarket)"
FOOTER = r"^\(\d+ [^\s\d,;|]+\)$"  # psql's (9 rows), in any language
_COMMENT_OR_FOOTER = re.compile(f"{COMMENT}|{FOOTER}")
_DECODER = json.JSONDecoder(
    parse_int=str, parse_float=str, parse_constant=lambda word: None if word == "NaN" else word
)
_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"))
_Line = tuple[int, str]  # a line's number and its text


class Hints(NamedTuple):
    """What the caller knows about a table before it is opened."""

    options: Reading
    known_names: Collection[str]  # plain column names, by which a header is recognised
    min_columns: int = 2  # 1 for a list of ids, whose lines need no delimiter


@dataclass(frozen=True)
class Layout:
    """How to turn a text file's lines into rows."""

    encoding: str
    delimiter: str
    names: tuple[str, ...] | None  # None if the file has no header
    width: int
    preamble: tuple[str, ...]  # the lines before the rows: titles, the header, a size line
    sample: list[Row] = field(default_factory=list, compare=False)  # the first rows
    preamble_end: int = 0  # the number of the preamble's last line
    rows_if_repeated: tuple[str, ...] = ()  # lines of the preamble that are rows if they come again
    is_multiline: bool = False  # whether a cell of the first rows has a line break
    is_adjacency: bool = False  # whether a line is a user followed by all of that user's friends
    quotes_all_text: bool = False  # if so, an unquoted NA or NULL is a missing value
    dialect: Dialect | None = None  # rewrites the lines; the other fields describe its output
    is_fully_sampled: bool = False  # whether the layout comes from all lines of the file
    is_splittable: bool = False  # whether a task may start reading after any line feed


def no_rows_error(name: str) -> InputError:
    return InputError(f"{name} has no rows. Check the path and the export that made it.")


def sniff(head: bytes, name: str, hints: Hints, sample_rows: int = SAMPLE_ROWS) -> Layout | None:
    """Return the layout of a file that starts with `head`, or None if the file has no rows."""
    encoding = encoding_of(head, hints.options.encoding, name)
    lines, is_whole_file = _first_lines(head, encoding, name, sample_rows)
    texts = [text for _, text in lines]
    if any("\0" in text for text in texts[:50]):
        raise InputError(
            f"{name} is not text. Unpack it, or give CSV, JSON, Parquet, ORC or Delta. For UTF-16 "
            "without a byte order mark, give --encoding utf-16-le or utf-16-be."
        )
    dialect = detect_dialect(texts, name)
    if not dialect and _is_adjacency(name, texts, hints.options):
        layout = _adjacency_layout(texts, encoding, name, hints)
    else:
        if dialect:
            lines = _rewritten_lines(head, encoding, name, dialect)
        if any(len(text) > MAX_ROW_LENGTH for _, text in lines):
            raise InputError(
                f"{name} has a line that is too long: over {MAX_ROW_LENGTH:,} characters. Give one "
                "row per line."
            )
        if len(head) >= HEAD_BYTES or not (is_whole_file or dialect):
            lines = lines[:-1]  # the last line may be cut short
        layout = _table_layout(lines, encoding, name, hints, dialect)
    if layout is None:
        if is_whole_file:
            return None
        raise InputError(
            f"{name} has no row in its first {HEAD_BYTES >> 10} KB. Cut off its start."
        )
    # In these encodings, the byte of a line feed does not show where a line starts.
    needs_context = encoding.startswith(("utf-16", "utf-32", "iso2022"))
    return replace(
        layout,
        dialect=dialect,
        is_fully_sampled=is_whole_file and not dialect,
        is_splittable=not (needs_context or dialect) and b"\n" in head,
    )


def _first_lines(
    head: bytes, encoding: str, name: str, sample_rows: int
) -> tuple[list[_Line], bool]:
    """Return the lines of about `sample_rows` rows, and whether they are the whole file."""
    lines = []
    row_count = 0
    for number, text in decode_lines(io.BytesIO(head), encoding, name):
        lines.append((number, text))
        if _has_content(text):
            row_count += 1
        if row_count > sample_rows:
            return lines, False
    return lines, len(head) < HEAD_BYTES


def _rewritten_lines(head: bytes, encoding: str, name: str, dialect: Dialect) -> list[_Line]:
    lines = []
    try:
        for line in decode_lines(io.BytesIO(head), encoding, name, dialect):
            lines.append(line)
    except InputError:  # perhaps only the head ends here; real damage stops the full read
        if not lines:
            raise
    return lines


def _table_layout(
    lines: list[_Line], encoding: str, name: str, hints: Hints, dialect: Dialect | None
) -> Layout | None:
    """Return the layout of JSON Lines or of delimited text."""
    texts = [text for _, text in lines]
    content = list(islice(filter(_has_content, texts), 202))
    if not content:
        return None
    if _is_json_lines(content[:200]):
        return _json_layout(texts, encoding, name)
    excel_hint = re.fullmatch(r'"?sep=(.)"?', content[0])
    has_size_line = "MatrixMarket" in texts[0]
    skipped = 1 if excel_hint or has_size_line else 0
    delimiter = None if dialect else _given_delimiter(hints.options)
    if delimiter is None and excel_hint:
        delimiter = excel_hint[1]
    if delimiter is None:
        delimiter = _detect_delimiter(content[skipped:] or content, hints)
    layout = _delimited_layout(lines, skipped, delimiter, encoding, name, hints)
    if layout and dialect:  # the items of a JSON array may share a line, so skip the header by text
        layout = replace(layout, preamble_end=0)
    return layout


def _delimited_layout(
    lines: list[_Line], skipped: int, delimiter: str, encoding: str, name: str, hints: Hints
) -> Layout | None:
    """Find the titles, the header and the rows, after the first `skipped` lines with content."""
    joined, starts = join_quoted_lines(
        pa.array([text for _, text in lines], pa.string()), delimiter
    )
    records = [
        (lines[start][0], text)
        for text, start in zip(joined.to_pylist(), starts, strict=True)
        if _has_content(text)
    ][:SAMPLE_ROWS]
    texts = [text for _, text in records]
    rows = split_lines(texts, delimiter)
    filled = [index for index in range(skipped, len(rows)) if any(rows[index])]
    if not filled:
        return None
    start, has_header = find_start(
        [rows[index] for index in filled], hints.options.header, hints.known_names, name
    )
    body_start = start + 1 if has_header else start
    preamble = [*range(skipped), *filled[:body_start]]
    body = [rows[index] for index in filled[body_start:]]
    body_texts = [texts[index] for index in filled[body_start:]]
    names = tuple(trim_row(rows[filled[start]])) if has_header else None
    if names and body and _has_row_names(texts[filled[start]], names, body):
        names = ("", *names)
    layout = Layout(
        encoding,
        delimiter,
        names,
        width=len(names) if names else usual_width(body),
        preamble=tuple(texts[index] for index in preamble),
        sample=body,
        preamble_end=records[preamble[-1]][0] if preamble else 0,
        is_multiline=len(joined) < len(lines),
        quotes_all_text=delimiter != HIVE and quotes_all_text(body_texts, delimiter),
    )
    return _with_rows_if_repeated(layout, body, hints.known_names)


def _with_rows_if_repeated(layout: Layout, body: list[Row], known_names: Collection[str]) -> Layout:
    """Mark the lines of the preamble that count as rows where they come again.

    A second `0,1` is either the header of a file that was appended, or the link from 0 to 1. It is
    taken for the link if it comes straight after the first, or if other rows have the user 0.
    """
    lines = layout.preamble[-20:]
    rows_if_repeated = tuple(
        line
        for line, cells in zip(lines, split_lines(lines, layout.delimiter), strict=True)
        if may_be_row(cells, body, known_names)
        and (body[:1] == [cells] or any(cells[0] in row[:2] for row in body if row != cells))
    )
    return replace(layout, rows_if_repeated=rows_if_repeated)


def _has_content(line: str) -> bool:
    return bool(line.strip(PADDING)) and not _COMMENT_OR_FOOTER.match(line)


def _has_row_names(header: str, names: tuple[str, ...], body: list[Row]) -> bool:
    """Return whether R's write.table wrote the file: its quoted header omits the row numbers."""
    numbers = {row[0] for row in body if len(row) == len(names) + 1 and row[0].isdecimal()}
    return header.startswith('"') and len(numbers) == len(body) and any(row[-1] for row in body)


def _is_adjacency(name: str, lines: list[str], options: Reading) -> bool:
    """Go by the option, the file's suffix, or the three comments that NetworkX starts with."""
    if options.adjacency is not None:
        return options.adjacency
    banner = re.match(r"#.*\n# GMT .*\n#", "\n".join(lines[:3]))
    return bool(banner or re.search(r"(?i)\.adj(list)?(\.\w+)?$", name))


def _adjacency_layout(lines: list[str], encoding: str, name: str, hints: Hints) -> Layout | None:
    rows = [line for line in lines if _has_content(line) and not line.startswith("#")]
    if any(re.search(r"\s\{('|\})", row) for row in rows):
        raise InputError(
            f"{name} has attributes in braces, so it is no plain adjacency list. Write it with "
            "NetworkX's write_adjlist."
        )
    if not rows:
        return None
    delimiter = _given_delimiter(hints.options)
    if delimiter is None:
        present = (candidate for candidate in ",;|\t" if any(candidate in row for row in rows))
        delimiter = next(present, WHITESPACE)
        if delimiter == "\t" and any(" " in row.strip() for row in rows):
            delimiter = WHITESPACE
    layout = Layout(encoding, delimiter, ("user", "friend"), 2, (), is_adjacency=True)
    if not hints.options.header:
        return layout
    layout = replace(layout, preamble=(rows[0],), preamble_end=lines.index(rows[0]) + 1)
    # Rows have any length, so only their starts can be compared with the header.
    header, *body = split_lines(rows[:SAMPLE_ROWS], delimiter)
    starts = [row[: len(header)] for row in body if len(row) >= len(header)]
    return _with_rows_if_repeated(layout, starts, hints.known_names)


def _is_json_lines(lines: list[str]) -> bool:
    object_count = sum(bool(re.fullmatch(r'\s*\{\s*".*\}\s*', line)) for line in lines)
    return 2 * object_count >= len(lines) or bool(re.match(r'\s*\{\s*("|$)', lines[0]))


def _json_layout(lines: list[str], encoding: str, name: str) -> Layout:
    records = [record for record in map(json_record, lines) if record is not None]
    if not records:
        raise InputError(
            f"{name} has no line that is a JSON object. Give one per line, or an array."
        )
    names = tuple(dict.fromkeys(key for record in records for key in record))
    sample = [[json_text(record.get(key)) for key in names] for record in records[:SAMPLE_ROWS]]
    return Layout(encoding, JSON, names, len(names), (), sample)


def json_value(text: str) -> object:
    """Parse JSON, keeping numbers as the text that they are. NaN and broken JSON give None."""
    try:
        return _DECODER.decode(text)
    except (ValueError, RecursionError):
        return None


def json_record(line: str) -> dict[str, object] | None:
    value = json_value(line)
    return value if isinstance(value, dict) else None


def json_text(value: object) -> str:
    """Return a parsed JSON value as a cell. A lone surrogate, which Arrow refuses, becomes `?`."""
    if value is None:
        return ""
    text = value if isinstance(value, str) else _ENCODER.encode(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _given_delimiter(options: Reading) -> str | None:
    by_name = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
    given = by_name.get(options.delimiter or "", options.delimiter)
    if given is not None and (len(given) != 1 or not given.isascii()):
        raise InputError(f"--delimiter {given} should be one character, `tab` or `space`.")
    return given


def _detect_delimiter(lines: list[str], hints: Hints) -> str:
    """Return the delimiter that reveals a header, or else one that most lines have."""
    lines = lines[:200]
    if all(HIVE in line for line in lines):
        return HIVE
    unquoted = [re.sub(r'"[^"]*"', "q", line) for line in lines]
    half = len(lines) / 2
    candidates = [char for char in "\t;|," if sum(char in line for line in unquoted) >= half]

    def known_name_count(delimiter: str) -> int:
        rows = [row for row in split_lines(lines[:10], delimiter) if len(row) > 1]
        counts = (sum(plain_name(cell) in hints.known_names for cell in row) for row in rows)
        return max(counts, default=0)

    def commas_are_decimal(delimiter: str) -> bool:
        rows = split_lines(unquoted, delimiter)
        return all(
            len(row) > 1
            and "," not in row[0]
            and (delimiter == ";" or all(map(_has_only_decimal_comma, row)))
            for row in rows[len(rows) // 2 :]
        )

    best = max(candidates, key=known_name_count, default=None)
    if best and known_name_count(best):
        return best
    for candidate in candidates:
        if candidate == "\t" or "," not in candidates:
            return candidate
        if candidate != "," and commas_are_decimal(candidate):
            return candidate
    needs_delimiter = hints.min_columns > 1
    has_spaces = sum(len(line.split()) > 1 for line in unquoted) >= half
    if needs_delimiter and has_spaces and (not candidates or commas_are_decimal(WHITESPACE)):
        return WHITESPACE
    return "," if candidates or needs_delimiter or known_name_count(",") else NO_DELIMITER


def _has_only_decimal_comma(cell: str) -> bool:
    return "," not in cell or bool(re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?%?", cell))
