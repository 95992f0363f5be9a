"""Work out from a text file's first lines how it is laid out, or say what is ambiguous."""

import json
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.sources.decoding import HEAD_BYTES, LONGEST_LINE, encoding_of, lines_of

WHITESPACE, JSON, NONE = " ", "json", "\x00"
PADDING = " \t\u00a0\ufeff\x1a"
COMMENT = r"^(?:[#%](?:\s|$|[#%=*-])|%+MatrixMarket)"  # `#1,2` is a row; `# 1 2` is not
_NAME_WORDS = (
    r"(?i)(^|[\W_])(u?id|user|node|player|friend|from|to|source|target|name)($|[\W_])|[a-z]Id$"
)
_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)? ?%?"


@dataclass(frozen=True)
class Layout:
    encoding: str
    delimiter: str
    names: tuple[str, ...] | None
    width: int
    preamble: tuple[str, ...]  # lines that are no rows: titles, the header, a size line
    multiline: bool
    sample: list[list[str]] = field(compare=False)


def plain_name(name: str) -> str:
    """`Last Seen`, `last_seen` and `lastSeen` are one name."""
    return re.sub(r"[\W_]+", "", name).casefold()


def cell_pattern(delimiter: str) -> str:
    """Matches one cell of a line that has the delimiter put in front; valid in Python and Java."""
    if delimiter == WHITESPACE:
        return r'[ \t]+("(?:[^"]++|"")*+"(?=[ \t]|$)|[^ \t]*)'
    mark = f"\\x{ord(delimiter):02x}"
    return rf'{mark} *("(?:[^"]++|"")*+" *(?={mark}|$)|[^{mark}]*)'


def cells_of(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        line = line.strip(PADDING)
    cells = (cell.strip(PADDING) for cell in re.findall(cell_pattern(delimiter), delimiter + line))
    return [
        cell[1:-1].replace('""', '"').strip(PADDING) if re.fullmatch(r'(?s)".*"', cell) else cell
        for cell in cells
    ]


def sniff(
    head: bytes, name: str, options: Reading, known: Collection[str], fewest: int
) -> Layout | None:
    """The layout of a table of at least `fewest` columns, or None if the file has no rows.

    `known` are the plain column names that give a header away.
    """
    encoding = encoding_of(head, options.encoding, name)
    lines = [line for _, line in lines_of(head, encoding, False)]
    if any(len(line) > LONGEST_LINE for line in lines):
        raise InputError(
            f"{name} has a line of over {LONGEST_LINE:,} characters. Give one row per line."
        )
    if any(NONE in line for line in lines[:50]):
        raise InputError(f"{name} is not text. Give CSV, JSON Lines, Parquet or Delta.")
    multiline = any(
        re.search(r'(^|[,;\t|])"[^"]*$', line) and line.count('"') % 2 for line in lines
    )
    if multiline:
        lines = [line for _, line in lines_of(head, encoding, True)]
    if len(head) >= HEAD_BYTES:
        lines = lines[:-1]
    matrix = bool(lines) and "MatrixMarket" in lines[0]
    lines = [line for line in lines if line.strip(PADDING) and not re.match(COMMENT, line)][:2000]
    if not lines:
        return None
    if re.match(r'\s*(\{\s*("|$)|\[\s*($|[\[{"]))', lines[0]):
        return _json_layout(lines, encoding, name)
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0])
    skipped = 1 if matrix or stated else 0
    delimiter = (
        _given_delimiter(options)
        or (stated and stated[1])
        or _delimiter(lines[skipped:] or lines, known, fewest)
    )
    rows = [(line, cells_of(line, delimiter)) for line in lines[skipped:]]
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if not rows:
        return None
    start, has_header = _find_start([cells for _, cells in rows], options.header, known, name)
    body = [cells for _, cells in rows[start + has_header :]]
    names = tuple(_filled(rows[start][1])) if has_header else None
    width = len(names) if names else _usual_width(body)
    preamble = (*lines[:skipped], *(line for line, _ in rows[: start + has_header]))
    return Layout(encoding, delimiter, names, width, preamble, multiline, body)


def _json_layout(lines: list[str], encoding: str, name: str) -> Layout:
    records = []
    for line in lines:
        try:
            record = json.loads(line, parse_int=str, parse_float=str)
        except ValueError:
            continue  # Spark reports it, with its line
        if isinstance(record, dict):
            records.append(record)
    if not records or lines[0].lstrip().startswith("["):
        raise InputError(f"{name} is JSON but not JSON Lines. Give one object per line.")
    names = tuple(dict.fromkeys(key for record in records for key in record))
    sample = [[str(record.get(key) or "") for key in names] for record in records]
    return Layout(encoding, JSON, names, len(names), (), False, sample)


def _given_delimiter(options: Reading) -> str | None:
    spelled = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
    given = spelled.get(options.delimiter or "", options.delimiter)
    if given is not None and (len(given) != 1 or not given.isascii()):
        raise InputError(f"--delimiter {given} should be one character, `tab` or `space`.")
    return given


def _delimiter(lines: list[str], known: Collection[str], fewest: int) -> str:
    """The one that reveals a header, or else the one that splits most lines."""
    lines = lines[:200]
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


def _filled(cells: list[str]) -> list[str]:
    """Without empty cells at the end."""
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(_filled(row)) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _find_start(
    rows: list[list[str]], header: bool | None, known: Collection[str], name: str
) -> tuple[int, bool]:
    """The first row after any titles, and whether it is a header."""
    width = _usual_width(rows)
    for at, row in enumerate(rows[:20] if header is not False else []):
        named = sum(plain_name(cell) in known for cell in row) >= min(2, width)
        if named and not _recurs(row, rows[at + 1 :]):
            return at, True
        filled = [cell for cell in row if cell]
        if _is_number(filled[0]) or (len(filled) == width and " " not in "".join(row)):
            break  # a row, and no title
    start = 0
    while start < len(rows) - 1 and _is_title(rows[start], width):
        start += 1
    if header is not None:
        return start, header
    return start, _is_header(rows[start], rows[start + 1 :], known, name)


def _is_title(row: list[str], width: int) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) == 1 < width and bool(re.search(r"[^\W\d]", filled[0]))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(_NUMBER, cell))


def _shape(cell: str) -> str:
    """u17 and c4 have one shape, alice and bob another."""
    return re.sub(r"[^\W\d_]+", "a", re.sub(r"\d+", "0", cell))


def _recurs(row: list[str], rest: list[list[str]]) -> bool:
    """Whether other rows have all these cells, but for their digits: user1 is no name above user7."""
    stems = {re.sub(r"\d+", "0", cell) for other in rest if other != row for cell in other}
    return all(re.sub(r"\d+", "0", cell) in stems for cell in row if cell)


def _is_header(first: list[str], rest: list[list[str]], known: Collection[str], name: str) -> bool:
    if any(map(_is_number, first)) or _recurs(first, rest):
        return False
    if any(plain_name(cell) in known for cell in first):
        return True
    columns = [[row[at] for row in rest if at < len(row) and row[at]] for at in range(len(first))]
    above_numbers = any(column and all(map(_is_number, column)) for column in columns)
    worded = all(re.search(_NAME_WORDS, cell) and not re.search(r"\d\d", cell) for cell in first)
    if len(first) == 1:  # in a list of ids, a header taken for an id matches nobody
        return above_numbers and worded
    if not rest or {cell for row in rest for cell in row} & set(filter(None, first)):
        return False
    alike = all(_shape(c) in map(_shape, column) for c, column in zip(first, columns, strict=True))
    if above_numbers or (worded and not alike):
        return True
    if any(re.search(r"\d\d|@", cell) for cell in first) or (
        alike and re.search(r"\d", "".join(first))
    ):
        return False
    raise InputError(
        f"{name} starts with {','.join(first)[:80]!r}, which could be column names or a row. "
        "Give --header or --no-header."
    )
