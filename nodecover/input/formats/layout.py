"""Work out from a text file's first lines how it is laid out, or say what is ambiguous."""

import io
import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.formats.decoding import Dialect, encoding_of, lines_of
from nodecover.input.formats.dialects import dialect_of
from nodecover.input.formats.header import filled, find_start, may_be_row, usual_width
from nodecover.input.formats.names import plain_name
from nodecover.input.formats.quoting import (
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
from nodecover.input.formats.unpacking import HEAD_BYTES

# `# 1 2` and `#-----` are comments. `#1,2` and `##1,2` are rows, if they have the table's columns.
COMMENT = r"^(?:[#%]+(?:\s|$)|[#%][-#%=*\s]{3,}$|%+MatrixMarket)"
FOOTER = r"^\(\d+ [^\s\d,;|]+\)$"  # psql's (9 rows), in any language
Sniffing = tuple[Reading, Collection[str], int]  # the last three arguments of `sniff`


@dataclass(frozen=True)
class Layout:
    encoding: str
    delimiter: str
    names: tuple[str, ...] | None
    width: int
    preamble: tuple[str, ...]  # lines that are no rows: titles, the header, a size line
    multiline: bool
    sample: list[list[str]] = field(compare=False)
    is_adjacency: bool = False  # a line is a user and all of its friends
    quotes_text: bool = False
    doubtful: tuple[str, ...] = ()  # lines of the preamble that look like rows
    also_rows: tuple[str, ...] = ()  # those of them that are rows wherever they come again
    dialect: Dialect | None = None  # rewrites the file's lines as those that the rest describes
    is_packed: bool = False  # in a way that Spark, going by the ending, would miss

    @property
    def needs_python(self) -> bool:
        return bool(self.multiline or self.dialect or self.is_packed)


def no_rows(name: str) -> InputError:
    return InputError(f"{name} has no rows. Check the path and the export that made it.")


def sniff(
    head: bytes, name: str, options: Reading, known: Collection[str], fewest: int
) -> Layout | None:
    """The layout of a table of at least `fewest` columns, or None if the file has no rows.

    `known` are the plain column names that give a header away.
    """
    encoding = encoding_of(head, options.encoding, name)
    lines = [line for _, line in lines_of(io.BytesIO(head), encoding, name)]
    if any(NONE in line for line in lines[:50]):
        raise InputError(
            f"{name} is not text. Unpack it, or give CSV, JSON, Parquet, ORC or Delta."
        )
    if dialect := dialect_of(lines, name):
        lines = []
        try:
            lines.extend(line for _, line in lines_of(io.BytesIO(head), encoding, name, dialect))
        except InputError:  # it may be only the head that ends here; the whole file will tell
            if not lines:
                raise
    elif options.adjacency or (options.adjacency is None and _is_adjacency(name, lines)):
        return _adjacency_layout(lines, encoding, name, options, known)
    if any(len(line) > LONGEST_LINE for line in lines):
        raise InputError(
            f"{name} has a line that is too long: over {LONGEST_LINE:,} characters. Give one row "
            "per line."
        )
    if len(head) >= HEAD_BYTES:
        lines = lines[:-1]
    matrix = bool(lines) and "MatrixMarket" in lines[0]
    if not (content := [line for line in lines if _has_content(line)]):
        return None
    objects = sum(bool(re.fullmatch(r'\s*\{\s*".*\}\s*', line)) for line in content[:200])
    if 2 * objects >= len(content[:200]) or re.match(r'\s*\{\s*("|$)', content[0]):
        return replace(_json_layout(content, encoding, name), dialect=dialect)
    stated = re.fullmatch(r'"?sep=(.)"?', content[0])
    skipped = 1 if matrix or stated else 0
    delimiter = (
        (None if dialect else _given_delimiter(options))
        or (stated and stated[1])
        or _delimiter(content[skipped:] or content, known, fewest)
    )
    joined = lines
    if delimiter != HIVE and b'"' in head:
        joined = [line for _, line in whole_rows(enumerate(lines), delimiter)]
    multiline = len(joined) < len(lines)
    lines = [line for line in joined if _has_content(line)][:2000]
    rows = [(line, cells_of(line, delimiter)) for line in lines[skipped:]]
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if not rows:
        return None
    start, has_header = find_start([cells for _, cells in rows], options.header, known, name)
    body = [cells for _, cells in rows[start + has_header :]]
    names = tuple(filled(rows[start][1])) if has_header else None
    if names and body and _has_row_names(rows[start][0], names, body):
        names = ("", *names)
    width = len(names) if names else usual_width(body)
    preamble = (*lines[:skipped], *(line for line, _ in rows[: start + has_header]))
    texts = (line for line, _ in rows[start + has_header :])
    quoted = b'"' in head and delimiter != HIVE and quotes_all_text(texts, delimiter)
    layout = Layout(
        encoding,
        delimiter,
        names,
        width,
        preamble,
        multiline,
        body,
        quotes_text=quoted,
        dialect=dialect,
    )
    return _with_doubts(layout, body, known)


def _with_doubts(layout: Layout, body: list[list[str]], known: Collection[str]) -> Layout:
    """A second `0,1` is the header of a file that was appended, or the link from 0 to 1.

    It is the link if it comes straight after the first, or if other rows have the user 0.
    """
    split = {line: cells_of(line, layout.delimiter) for line in layout.preamble[-20:]}
    doubtful = {line: cells for line, cells in split.items() if may_be_row(cells, body, known)}
    also_rows = tuple(
        line
        for line, cells in doubtful.items()
        if body[:1] == [cells] or any(cells[0] in row[:2] for row in body if row != cells)
    )
    return replace(layout, doubtful=tuple(doubtful), also_rows=also_rows)


def _has_content(line: str) -> bool:
    return bool(line.strip(PADDING)) and not re.match(f"{COMMENT}|{FOOTER}", line)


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
    layout = Layout(encoding, delimiter, ("user", "friend"), 2, preamble, False, [], True)
    if not preamble:
        return layout
    width = len(cells_of(rows[0], delimiter))  # rows have any length, so only their starts compare
    starts = [cells_of(line, delimiter)[:width] for line in rows[1:2000]]
    return _with_doubts(layout, [row for row in starts if len(row) == width], known)


def _json_layout(lines: list[str], encoding: str, name: str) -> Layout:
    records = []
    for line in lines:
        try:
            record = json.loads(line, parse_int=str, parse_float=str)
        except (ValueError, RecursionError):
            continue  # Spark reports it, with its line
        if isinstance(record, dict):
            records.append(record)
    if not records:
        raise InputError(
            f"{name} has no line that is a JSON object. Give one per line, or an array."
        )
    names = tuple(dict.fromkeys(key for record in records for key in record))
    sample = [[_json_text(record.get(key)) for key in names] for record in records[:2000]]
    return Layout(encoding, JSON, names, len(names), (), False, sample)


def _json_text(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)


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
        rows = (cells_of(line, mark) for line in lines[:10])
        return max(sum(plain_name(cell) in known for cell in row) * (len(row) > 1) for row in rows)

    def commas_are_decimal(mark: str) -> bool:
        rows = [cells_of(line, mark) for line in bare]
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
