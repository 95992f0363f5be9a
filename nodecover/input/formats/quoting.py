"""Where a line's cells end, and where a row of several lines does. The patterns are Java's too."""

import re
from collections import deque
from collections.abc import Iterable, Iterator

WHITESPACE, JSON, NONE, HIVE = " ", "json", "\x00", "\x01"
PADDING = " \t\u00a0\ufeff\x1a"
LONGEST_LINE = 100_000
_INSIDE = '(?:[^"]++|"")*+'


def _mark(delimiter: str) -> str:
    return r" \t" if delimiter == WHITESPACE else f"\\x{ord(delimiter):02x}"


def cell_pattern(delimiter: str) -> str:
    """Matches one cell of a line that has the delimiter put in front."""
    mark = _mark(delimiter)
    if delimiter == WHITESPACE:
        return rf'[{mark}]+("{_INSIDE}"(?=[{mark}]|$)|[^{mark}]*)'
    return rf'{mark} *("{_INSIDE}" *(?={mark}|$)|[^{mark}]*)'


def row_pattern(delimiter: str, is_open: bool = False) -> str:
    """Matches a line whose quoted cells are all closed or, if `is_open`, all but the last."""
    mark = _mark(delimiter)
    spaces = "" if delimiter == WHITESPACE else " *+"
    cell = rf'{spaces}(?:"{_INSIDE}"{spaces}|(?!")[^{mark}]*+)'
    last = f'{spaces}"{_INSIDE}' if is_open else cell
    return rf"^(?:{cell}[{mark}])*+{last}$"


def bare_gap_pattern(delimiter: str) -> str:
    """Matches a cell that is NA or NULL outside any quotes, and captures the delimiter before it."""
    mark = _mark(delimiter)
    return rf'(^|[{mark}])(?:NA|NULL)(?=[{mark}]|$)(?=(?:[^"]*+"[^"]*+")*+[^"]*+$)'


def quotes_all_text(lines: Iterable[str], delimiter: str) -> bool:
    """Whether there is text in quotes and none outside, as in the files of R and of MySQL."""
    cells = {
        cell for line in lines for cell in re.findall(cell_pattern(delimiter), delimiter + line)
    }
    bare = (cell for cell in cells if not cell.startswith('"'))
    is_plain = all(
        re.fullmatch(r"[-+\d.,:e ]*|NA|NULL|TRUE|FALSE|-?Inf|NaN", cell) for cell in bare
    )
    return is_plain and any(cell.startswith('"') for cell in cells)


def doubled(line: str, delimiter: str) -> str:
    """Spark and MySQL write a quote inside quotes as \\", and everyone else as ""."""
    if '\\"' in line and not re.match(row_pattern(delimiter), line):
        return line.replace('\\"', '""')
    return line


def cells_of(line: str, delimiter: str) -> list[str]:
    if delimiter == HIVE:
        return [cell.strip(PADDING) for cell in line.split(HIVE)]
    line = doubled(line.strip(PADDING) if delimiter == WHITESPACE else line, delimiter)
    cells = (cell.strip(PADDING) for cell in re.findall(cell_pattern(delimiter), delimiter + line))
    return [
        cell[1:-1].replace('""', '"').strip(PADDING) if re.fullmatch(r'(?s)".*"', cell) else cell
        for cell in cells
    ]


def whole_rows(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[tuple[int, str]]:
    """Join the lines of each quoted cell. A quote that is never closed spoils only its own line."""
    closed, opened = (re.compile(row_pattern(delimiter, is_open)) for is_open in (False, True))
    source, again = iter(lines), deque[tuple[int, str]]()

    def take() -> tuple[int, str] | None:
        return again.popleft() if again else next(source, None)

    while first := take():
        text, more = first[1], []
        is_open = '"' in text and bool(opened.match(doubled(text, delimiter)))
        while is_open and len(text) <= LONGEST_LINE and (line := take()):
            more.append(line)
            text += "\n" + line[1]
            is_open = '"' not in line[1] or bool(opened.match(doubled(text, delimiter)))
        if more and not closed.match(doubled(text, delimiter)):
            again.extendleft(reversed(more))
            text = first[1]
        yield first[0], text
