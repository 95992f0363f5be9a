"""Work out from a text file's first lines how it is laid out, or say what is ambiguous."""

import io
import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import pyarrow as pa

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.tables.decoding import Dialect, encoding_of, lines_of
from nodecover.input.tables.delimited import (
    HIVE,
    JSON,
    LONGEST_LINE,
    NONE,
    PADDING,
    WHITESPACE,
    cells_of,
    quotes_all_text,
    whole_rows,
)
from nodecover.input.tables.dialects import dialect_of
from nodecover.input.tables.header import filled, find_start, may_be_row, usual_width
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.unpacking import HEAD_BYTES

# `# 1 2` and `#-----` are comments. `#1,2` and `##1,2` are rows, if they have the table's columns.
COMMENT = r"^(?:[#%]+(?:\s|$)|[#%][-#%=*\s]{3,}$|%+MatrixMarket)"
FOOTER = r"^\(\d+ [^\s\d,;|]+\)$"  # psql's (9 rows), in any language
_NO_ROW = re.compile(f"{COMMENT}|{FOOTER}")
_DECODER = json.JSONDecoder(
    parse_int=str, parse_float=str, parse_constant=lambda word: None if word == "NaN" else word
)
_ENCODER = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"))
Sniffing = tuple[Reading, Collection[str], int]  # the last three arguments of `sniff`


@dataclass(frozen=True)
class Layout:
    encoding: str
    delimiter: str
    names: tuple[str, ...] | None
    width: int
    preamble: tuple[str, ...]  # lines that are no rows: titles, the header, a size line
    sample: list[list[str]] = field(default_factory=list, compare=False)
    skipped: int = 0  # the lines of the file up to the end of its preamble
    multiline: bool = False  # whether a cell of the first lines has a line break
    is_adjacency: bool = False  # a line is a user and all of its friends
    quotes_text: bool = False
    also_rows: tuple[str, ...] = ()  # lines of the preamble that are rows wherever they come again
    dialect: Dialect | None = None  # rewrites the file's lines as those that the rest describes
    is_guess: bool = False  # the encoding is a code page that no flag named
    is_whole: bool = False  # the first lines are all that there is
    is_splittable: bool = False  # a task may start reading after any line feed


def no_rows(name: str) -> InputError:
    return InputError(f"{name} has no rows. Check the path and the export that made it.")


def sniff(
    head: bytes, name: str, options: Reading, known: Collection[str], fewest: int, rows: int = 2000
) -> Layout | None:
    """The layout of a table of at least `fewest` columns, or None if the file has no rows.

    `known` are the plain column names that give a header away. It looks at about so many `rows`.
    """
    encoding = encoding_of(head, options.encoding)
    first, is_whole = _first_lines(head, encoding, name, rows)
    if not (layout := _sniffed(head, first, is_whole, name, encoding, (options, known, fewest))):
        if not is_whole:
            raise InputError(
                f"{name} has no row in its first {HEAD_BYTES >> 10} KB. Cut off its start."
            )
        return None
    is_wide = encoding.startswith(("utf-16", "utf-32", "iso2022"))
    return replace(
        layout,
        is_guess=not (options.encoding or encoding.startswith("utf")),
        is_whole=is_whole and not layout.dialect,
        is_splittable=not (is_wide or layout.dialect) and b"\n" in head,
    )


def _first_lines(
    head: bytes, encoding: str, name: str, rows: int
) -> tuple[list[tuple[int, str]], bool]:
    """With their numbers; and whether they are all that the file has."""
    found = []
    for line in lines_of(io.BytesIO(head), encoding, name):
        found.append(line)
        if (rows := rows - _has_content(line[1])) < 0:
            return found, False
    return found, len(head) < HEAD_BYTES


def _sniffed(
    head: bytes, numbered: list[tuple[int, str]], is_whole: bool, name: str, encoding: str,
    sniffing: Sniffing,
) -> Layout | None:  # fmt: skip
    (options, known, fewest), lines = sniffing, [line for _, line in numbered]
    if any("\0" in line for line in lines[:50]):
        raise InputError(
            f"{name} is not text. Unpack it, or give CSV, JSON, Parquet, ORC or Delta."
        )
    if dialect := dialect_of(lines, name):
        numbered = []
        try:
            for line in lines_of(io.BytesIO(head), encoding, name, dialect):
                numbered.append(line)
        except InputError:  # it may be only the head that ends here; the whole file will tell
            if not numbered:
                raise
        lines = [line for _, line in numbered]
    elif options.adjacency or (options.adjacency is None and _is_adjacency(name, lines)):
        return _adjacency_layout(lines, encoding, name, options, known)
    if any(len(line) > LONGEST_LINE for line in lines):
        raise InputError(
            f"{name} has a line that is too long: over {LONGEST_LINE:,} characters. Give one row "
            "per line."
        )
    if len(head) >= HEAD_BYTES or not (is_whole or dialect):  # the last may be cut short
        lines = lines[:-1]
    matrix = bool(lines) and "MatrixMarket" in lines[0]
    if not (content := list(islice(filter(_has_content, lines), 202))):
        return None
    objects = sum(bool(re.fullmatch(r'\s*\{\s*".*\}\s*', line)) for line in content[:200])
    if 2 * objects >= len(content[:200]) or re.match(r'\s*\{\s*("|$)', content[0]):
        return replace(_json_layout(lines, encoding, name), dialect=dialect)
    stated = re.fullmatch(r'"?sep=(.)"?', content[0])
    skipped = 1 if matrix or stated else 0
    delimiter = (
        (None if dialect else _given_delimiter(options))
        or (stated and stated[1])
        or _delimiter(content[skipped:] or content, known, fewest)
    )
    joined, places = whole_rows(pa.array(lines, pa.string()), delimiter)
    found = zip(joined.to_pylist(), places, strict=True)
    kept = list(islice(((it, numbered[at][0]) for it, at in found if _has_content(it)), 2000))
    texts = [line for line, _ in kept]
    split = enumerate(cells_of(texts, delimiter))
    rows = [(at, cells) for at, cells in split if at >= skipped and any(cells)]
    if not rows:
        return None
    start, has_header = find_start([cells for _, cells in rows], options.header, known, name)
    above, below = rows[: start + has_header], rows[start + has_header :]
    body = [cells for _, cells in below]
    names = tuple(filled(rows[start][1])) if has_header else None
    if names and body and _has_row_names(texts[rows[start][0]], names, body):
        names = ("", *names)
    preamble = [*range(skipped), *(at for at, _ in above)]
    layout = Layout(
        encoding,
        delimiter,
        names,
        len(names) if names else usual_width(body),
        tuple(texts[at] for at in preamble),
        body,
        # The items of a JSON array may share a line, so there the header is known by its text.
        skipped=kept[preamble[-1]][1] if preamble and not dialect else 0,
        multiline=len(joined) < len(lines),
        quotes_text=delimiter != HIVE
        and quotes_all_text([texts[at] for at, _ in below], delimiter),
        dialect=dialect,
    )
    return _with_doubts(layout, body, known)


def _with_doubts(layout: Layout, body: list[list[str]], known: Collection[str]) -> Layout:
    """A second `0,1` is the header of a file that was appended, or the link from 0 to 1.

    It is the link if it comes straight after the first, or if other rows have the user 0.
    """
    lines = layout.preamble[-20:]
    also_rows = tuple(
        line
        for line, cells in zip(lines, cells_of(lines, layout.delimiter), strict=True)
        if may_be_row(cells, body, known)
        and (body[:1] == [cells] or any(cells[0] in row[:2] for row in body if row != cells))
    )
    return replace(layout, also_rows=also_rows)


def _has_content(line: str) -> bool:
    return bool(line.strip(PADDING)) and not _NO_ROW.match(line)


def _has_row_names(header: str, names: tuple[str, ...], body: list[list[str]]) -> bool:
    """R's write.table quotes its header, and leaves the column of row numbers out of it."""
    firsts = {row[0] for row in body if len(row) == len(names) + 1 and row[0].isdecimal()}
    return header.startswith('"') and len(firsts) == len(body) and any(row[-1] for row in body)


def _is_adjacency(name: str, lines: list[str]) -> bool:
    """By its name, or by the three comments that NetworkX starts one with."""
    banner = re.match(r"#.*\n# GMT .*\n#", "\n".join(lines[:3]))
    return bool(banner or re.search(r"(?i)\.adj(list)?(\.\w+)?$", name))


def _adjacency_layout(
    lines: list[str], encoding: str, name: str, options: Reading, known: Collection[str]
) -> Layout | None:
    rows = [line for line in lines if _has_content(line) and not line.startswith("#")]
    if any(re.search(r"\s\{('|\})", line) for line in rows):
        raise InputError(
            f"{name} has attributes in braces, so it is no plain adjacency list. Write it with "
            "NetworkX's write_adjlist."
        )
    if not rows:
        return None
    marks = (mark for mark in ",;|\t" if any(mark in line for line in rows))
    delimiter = _given_delimiter(options) or next(marks, WHITESPACE)
    if delimiter == "\t" and not options.delimiter and any(" " in line.strip() for line in rows):
        delimiter = WHITESPACE
    preamble = tuple(rows[:1]) if options.header else ()
    layout = Layout(encoding, delimiter, ("user", "friend"), 2, preamble, is_adjacency=True)
    if not preamble:
        return layout
    first, *others = cells_of(
        rows[:2000], delimiter
    )  # they have any length, so only starts compare
    starts = [row[: len(first)] for row in others if len(row) >= len(first)]
    return _with_doubts(replace(layout, skipped=lines.index(rows[0]) + 1), starts, known)


def _json_layout(lines: list[str], encoding: str, name: str) -> Layout:
    records = [record for record in map(json_record, lines) if record is not None]
    if not records:
        raise InputError(
            f"{name} has no line that is a JSON object. Give one per line, or an array."
        )
    names = tuple(dict.fromkeys(key for record in records for key in record))
    sample = [[json_text(record.get(key)) for key in names] for record in records[:2000]]
    return Layout(encoding, JSON, names, len(names), (), sample)


def json_value(text: str) -> Any:
    """With numbers as they are written. Python's bare NaN is a gap, and so is broken JSON."""
    try:
        return _DECODER.decode(text)
    except (ValueError, RecursionError):
        return None


def json_record(line: str) -> dict[str, Any] | None:
    return record if isinstance(record := json_value(line), dict) else None


def json_text(value: object) -> str:
    text = value if isinstance(value, str) else "" if value is None else _ENCODER.encode(value)
    return text if text.isascii() else text.encode(errors="replace").decode()


def _given_delimiter(options: Reading) -> str | None:
    spelled = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
    given = spelled.get(options.delimiter or "", options.delimiter)
    if given is not None and (len(given) != 1 or not given.isascii()):
        raise InputError(f"--delimiter {given} should be one character, `tab` or `space`.")
    return given


def _delimiter(lines: list[str], known: Collection[str], fewest: int) -> str:
    """The one that reveals a header, or else the one that splits most lines."""
    lines = lines[:200]
    if all(HIVE in line for line in lines):
        return HIVE
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines]
    splitting = [mark for mark in "\t;|," if sum(mark in line for line in bare) >= len(bare) / 2]

    def names_found(mark: str) -> int:
        rows = cells_of(lines[:10], mark)
        return max(sum(plain_name(cell) in known for cell in row) * (len(row) > 1) for row in rows)

    def commas_are_decimal(mark: str) -> bool:
        rows = cells_of(bare, mark)
        return all(
            len(row) > 1 and "," not in row[0] and (mark == ";" or all(map(_is_plain, row)))
            for row in rows[len(rows) // 2 :]
        )

    if splitting and names_found(named := max(splitting, key=names_found)):
        return named
    for mark in splitting:
        if mark == "\t" or "," not in splitting or (mark != "," and commas_are_decimal(mark)):
            return mark
    spaced = fewest > 1 and sum(len(line.split()) > 1 for line in bare) >= len(bare) / 2
    if spaced and (not splitting or commas_are_decimal(WHITESPACE)):
        return WHITESPACE
    return "," if splitting or fewest > 1 or names_found(",") else NONE


def _is_plain(cell: str) -> bool:
    """Whether any comma in it is a decimal mark."""
    return "," not in cell or bool(re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?%?", cell))
