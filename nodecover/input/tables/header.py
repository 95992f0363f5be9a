"""Decide which first rows of a file or a sheet are titles, and whether the next one is a header."""

import re
from collections import Counter
from collections.abc import Collection

from nodecover.errors import InputError
from nodecover.input.tables.names import are_default_names, plain_name
from nodecover.progress import note

Row = list[str]

_NAME_WORDS = (
    r"(?i)(^|[\W_])(u?id|user|node|player|friend|from|to|source|target|name)($|[\W_])|[a-z]Id$"
)
_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)? ?%?"
_MISSING = ("\\N", "NA", "NULL")
_MAX_TITLES = 20


def trim_row(row: Row) -> Row:
    """Return the row without the empty cells at its end."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def usual_width(rows: list[Row]) -> int:
    """Return the most common number of cells, and the larger one in a tie."""
    counts = Counter(len(trim_row(row)) for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def find_start(
    rows: list[Row], header: bool | None, known_names: Collection[str], name: str
) -> tuple[int, bool]:
    """Return the index of the first row after any titles, and whether that row is a header.

    `header` is the user's option. Skipped titles that could be rows are reported in a note.
    """
    width = usual_width(rows)
    if header is not False:
        if len(rows) > 1 and _is_default_header(rows[0], rows[1:], header, name):
            return 0, True
        start = _find_known_header(rows, width, known_names)
        if start is not None:
            _note_titles([row for row in rows[:start] if _resembles(row, rows[start + 1 :])], name)
            return start, True
    start = 0
    while start < len(rows) - 1 and _is_title(rows[start], rows[start + 1 :], width, known_names):
        start += 1
    if header is None and _is_header(rows[start], rows[start + 1 :], known_names, name):
        return start, True
    if not header:  # nothing marks where the rows begin, so keep a title that could be a broken row
        body = rows[start:]
        start = next((index for index in range(start) if _may_be_id(rows[index], body)), start)
    if not (header and _has_known_name(rows[start], known_names)):
        _note_titles(rows[:start], name)
    return start, bool(header)


def _find_known_header(rows: list[Row], width: int, known_names: Collection[str]) -> int | None:
    """Return the index of a row with two known names, unless a row of data comes before it."""
    for index, row in enumerate(rows[:_MAX_TITLES]):
        has_names = sum(plain_name(cell) in known_names for cell in row) >= min(2, width)
        if has_names and not _cells_recur(row, rows[index + 1 :]):
            return index
        cells = [cell for cell in row if cell]
        if _is_number(cells[0]) or (len(cells) == width and " " not in "".join(row)):
            break
    return None


def may_be_row(line: Row, rows: list[Row], known_names: Collection[str]) -> bool:
    """Return whether a header or a title could be one of `rows`, if it came again further down."""
    others = [row for row in rows if row != line]
    if _has_known_name(line, known_names) and not _cells_recur(line, others):
        return False
    return not others or _resembles(line, others)


def _has_known_name(row: Row, known_names: Collection[str]) -> bool:
    return any(plain_name(cell) in known_names for cell in row)


def _resembles(row: Row, others: list[Row]) -> bool:
    """Return whether a row has the others' columns, and in each a cell shaped like one of theirs."""
    row = trim_row(row)
    return len(row) == usual_width(others) and _has_shapes_of(row, others)


def _has_shapes_of(row: Row, others: list[Row]) -> bool:
    return all(
        _shape(cell) in map(_shape, _column(others, position)) for position, cell in enumerate(row)
    )


def _may_be_id(title: Row, body: list[Row]) -> bool:
    """Return whether a title of one cell could as well be a row that has lost its other cells."""
    if sum(map(bool, title)) > 1 or title[0].startswith(("#", "%")):
        return False
    position = len(trim_row(title)) - 1
    text = title[position]
    is_similar = " " not in text or any(" " in cell for cell in _column(body, position))
    return text in _MISSING or (is_similar and not _is_numeric_column(body, position))


def _note_titles(titles: list[Row], name: str) -> None:
    if titles:
        lines = "line is" if len(titles) == 1 else f"{len(titles):,} lines are"
        note(f"In {name}, the first {lines} skipped as a title.")


def _is_default_header(first: Row, body: list[Row], header: bool | None, name: str) -> bool:
    """Return whether a row is the header that a library writes, such as `V1,V2` or `,0,1`."""
    first = trim_row(first)
    if not first[0]:  # pandas and R leave the cell above their row numbers empty
        row_numbers = [row[0] for row in body]
        has_digits = any(re.search(r"\d", cell) for cell in first)
        return (
            all(first[1:])
            and all(map(str.isdecimal, row_numbers))
            and (are_default_names(first[1:]) or not has_digits)
            and len(set(row_numbers)) == len(row_numbers)
        )
    if not are_default_names(first) or len(first) != usual_width(body):
        return False
    if first[0] != "0":
        return not _cells_recur(first, body) and (len(first) > 1 or _is_numeric_column(body, 0))
    # What remains is the 0,1,... of pandas, which could also be a link from user 0 to user 1.
    if len(first) == 1:  # in a list of ids, a header that is taken for an id matches nobody
        return False
    if any(not any(map(_is_number, _column(body, position))) for position in (0, 1)):
        return True
    if len(first) > 2 and not all(map(str.isdecimal, _column(body, 2))):
        return True
    if header is None and not any("0" in row[:2] for row in body):
        raise InputError(
            f"{name} starts with {','.join(first)}, which could be a row or the names that pandas "
            "gives to columns. Give --header or --no-header."
        )
    return False


def _is_title(row: Row, below: list[Row], width: int, known_names: Collection[str]) -> bool:
    if width < 2:
        return False
    cells = [cell for cell in row if cell]
    if re.match(r"[#%][#%=*-]", row[0]):  # a comment, unless it fits in with the rows
        if len(cells) != width or _has_known_name(below[0], known_names):
            return True
        uncommented = [other for other in below if not other[0].startswith(("#", "%"))]
        if not any(map(_is_number, cells)) and _is_numeric_column(uncommented, 1):
            return True
    return len(cells) == 1 and bool(re.search(r"[^\W\d]", cells[0]))


def _column(rows: list[Row], position: int) -> list[str]:
    """Return a column's cells that are not empty."""
    return [row[position] for row in rows if position < len(row) and row[position]]


def _is_numeric_column(rows: list[Row], position: int) -> bool:
    cells = [cell for cell in _column(rows, position) if cell not in _MISSING]
    return bool(cells) and all(map(_is_number, cells))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(_NUMBER, cell))


def _mask_digits(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _shape(cell: str) -> str:
    """Return `a0` for u17 and for c4, and `a` for alice and for bob."""
    return re.sub(r"[^\W\d_]+", "a", _mask_digits(cell))


def _cells_recur(row: Row, below: list[Row]) -> bool:
    """Return whether other rows have all these cells, digits aside. Above user7, user1 is an id."""
    others = (other for other in below if set(other) != set(row))  # the header may come again
    stems = {_mask_digits(cell) for other in others for cell in other}
    return all(_mask_digits(cell) in stems for cell in row if cell)


def _is_header(first: Row, body: list[Row], known_names: Collection[str], name: str) -> bool:
    """Return whether a row is a header, or stop if it could as well be data."""
    if any(map(_is_number, first)) or "\\N" in first or _cells_recur(first, body):
        return False
    if _has_known_name(first, known_names):
        return True
    is_above_numbers = any(_is_numeric_column(body, position) for position in range(len(first)))
    sounds_like_names = all(
        re.search(_NAME_WORDS, cell) and not re.search(r"\d\d", cell) for cell in first
    )
    if len(first) == 1:  # in a list of ids, a header that is taken for an id matches nobody
        return is_above_numbers and sounds_like_names
    if not body or {cell for row in body for cell in row} & set(filter(None, first)):
        return False
    looks_like_data = _has_shapes_of(first, body)
    if is_above_numbers or (sounds_like_names and not looks_like_data):
        return True
    if any(re.search(r"\d\d|@", cell) for cell in first):
        return False
    if looks_like_data and re.search(r"\d", "".join(first)):
        return False
    raise InputError(
        f"{name} starts with {','.join(first)[:80]!r}, which could be column names or a row. "
        "Give --header or --no-header."
    )
