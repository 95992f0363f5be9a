"""Which of a file's or a sheet's first rows are titles, and whether the next one is a header."""

import re
from collections import Counter
from collections.abc import Collection

from nodecover.errors import InputError
from nodecover.input.tables.names import are_numbered, plain_name
from nodecover.progress import note

_NAME_WORDS = (
    r"(?i)(^|[\W_])(u?id|user|node|player|friend|from|to|source|target|name)($|[\W_])|[a-z]Id$"
)
_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)? ?%?"
_MISSING = ("\\N", "NA", "NULL")


def filled(cells: list[str]) -> list[str]:
    """Without empty cells at the end."""
    if cells[-1:] != [""]:
        return cells
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(filled(row)) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def find_start(
    rows: list[list[str]], header: bool | None, known: Collection[str], name: str
) -> tuple[int, bool]:
    """The first row after any titles, and whether it is a header."""
    width = usual_width(rows)
    if header is not False and len(rows) > 1 and _is_made_up(rows[0], rows[1:], header, name):
        return 0, True
    for at, row in enumerate(rows[:20] if header is not False else []):
        named = sum(plain_name(cell) in known for cell in row) >= min(2, width)
        if named and not _recurs(row, rows[at + 1 :]):
            _note_titles([each for each in rows[:at] if _fits(each, rows[at + 1 :])], name)
            return at, True
        cells = [cell for cell in row if cell]
        if _is_number(cells[0]) or (len(cells) == width and " " not in "".join(row)):
            break  # a row, and no title
    start = 0
    while start < len(rows) - 1 and _is_title(rows[start], rows[start + 1 :], width, known):
        start += 1
    if header is None and _is_header(rows[start], rows[start + 1 :], known, name):
        return start, True
    if not header:  # so nothing marks where the rows begin
        start = next((at for at in range(start) if _may_be_id(rows[at], rows[start:])), start)
    if not (header and _has_known_name(rows[start], known)):
        _note_titles(rows[:start], name)
    return start, bool(header)


def may_be_row(line: list[str], rows: list[list[str]], known: Collection[str]) -> bool:
    """Whether a header or a title, were it to come again further down, could be one of `rows`."""
    others = [row for row in rows if row != line]
    is_named = _has_known_name(line, known) and not _recurs(line, others)
    return not is_named and (not others or _fits(line, others))


def _has_known_name(row: list[str], known: Collection[str]) -> bool:
    return any(plain_name(cell) in known for cell in row)


def _fits(row: list[str], rest: list[list[str]]) -> bool:
    """Whether it has the others' columns, and in each a cell like theirs."""
    return len(filled(row)) == usual_width(rest) and all(
        _shape(cell) in map(_shape, _column(rest, at)) for at, cell in enumerate(filled(row))
    )


def _may_be_id(title: list[str], rest: list[list[str]]) -> bool:
    """Whether a title of one cell could as well be a row that has lost its others."""
    if sum(map(bool, title)) > 1 or title[0].startswith(("#", "%")):
        return False
    at = len(filled(title)) - 1
    is_alike = " " not in title[at] or any(" " in cell for cell in _column(rest, at))
    return title[at] in _MISSING or (is_alike and not _column_is_numbers(rest, at))


def _note_titles(titles: list[list[str]], name: str) -> None:
    if titles:
        lines = "line is" if len(titles) == 1 else f"{len(titles):,} lines are"
        note(f"In {name}, the first {lines} skipped as a title.")


def _is_made_up(first: list[str], rest: list[list[str]], header: bool | None, name: str) -> bool:
    """Whether it is the header that a library writes for a table whose columns have no names."""
    first = filled(first)
    if not first[0]:  # above row numbers
        numbers = [row[0] for row in rest]
        return (
            all(first[1:])
            and all(map(str.isdecimal, numbers))
            and (are_numbered(first[1:]) or not any(re.search(r"\d", cell) for cell in first))
            and len({*numbers}) == len(numbers)
        )
    if not are_numbered(first) or len(first) != usual_width(rest):
        return False
    if first[0] != "0":
        return not _recurs(first, rest) and (len(first) > 1 or _column_is_numbers(rest, 0))
    if len(first) == 1:  # in a list of ids, a header taken for an id matches nobody
        return False
    if any(not any(map(_is_number, _column(rest, at))) for at in range(2)):
        return True
    if len(first) > 2 and not all(map(str.isdecimal, _column(rest, 2))):
        return True
    if header is None and not any("0" in row[:2] for row in rest):
        raise InputError(
            f"{name} starts with {','.join(first)}, which could be a row or the names that pandas "
            "gives to columns. Give --header or --no-header."
        )
    return False


def _is_title(row: list[str], rest: list[list[str]], width: int, known: Collection[str]) -> bool:
    cells = [cell for cell in row if cell]
    if re.match(r"[#%][#%=*-]", row[0]):  # a comment, unless it fits in
        is_named = _has_known_name(rest[0], known)
        unmarked = [other for other in rest if not other[0].startswith(("#", "%"))]
        if width > 1 and (len(cells) != width or is_named or _is_prose(cells, unmarked)):
            return True
    return len(cells) == 1 < width and bool(re.search(r"[^\W\d]", cells[0]))


def _is_prose(cells: list[str], rest: list[list[str]]) -> bool:
    return not any(map(_is_number, cells)) and _column_is_numbers(rest, 1)


def _column(rows: list[list[str]], at: int) -> list[str]:
    return [row[at] for row in rows if at < len(row) and row[at]]


def _column_is_numbers(rows: list[list[str]], at: int) -> bool:
    cells = [cell for cell in _column(rows, at) if cell not in _MISSING]
    return bool(cells) and all(map(_is_number, cells))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(_NUMBER, cell))


def _shape(cell: str) -> str:
    """u17 and c4 have one shape, alice and bob another."""
    return re.sub(r"[^\W\d_]+", "a", re.sub(r"\d+", "0", cell))


def _recurs(row: list[str], rest: list[list[str]]) -> bool:
    """Whether other rows have all these cells, but for their digits: user1 is no name above user7."""
    others = (other for other in rest if {*other} != {*row})  # not the header again, in any order
    stems = {re.sub(r"\d+", "0", cell) for other in others for cell in other}
    return all(re.sub(r"\d+", "0", cell) in stems for cell in row if cell)


def _is_header(first: list[str], rest: list[list[str]], known: Collection[str], name: str) -> bool:
    if any(map(_is_number, first)) or "\\N" in first or _recurs(first, rest):
        return False
    if _has_known_name(first, known):
        return True
    columns = [_column(rest, at) for at in range(len(first))]
    above_numbers = any(_column_is_numbers(rest, at) for at in range(len(first)))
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
