"""A sheet of an Excel or OpenDocument workbook as Arrow columns. It has at most a million rows."""

import json
import re
import subprocess
import sys
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.tables.delimited import PADDING
from nodecover.input.tables.header import filled, find_start
from nodecover.input.tables.layout import no_rows
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.unpacking import members_of
from nodecover.progress import note

_MOST_SECONDS, _MOST_UNPACKED = 120, 1 << 30
_EXACT = 1e15  # a spreadsheet keeps fifteen digits


@dataclass(frozen=True)
class _Sheet:
    name: str
    is_shown: bool
    rows: dict[int, list[Any]]  # by number, without the blank ones

    def head(self) -> list[list[str]]:
        return [[_text(cell) for cell in row] for row in list(self.rows.values())[:2000]]


def sheet_columns(
    path: Path, wanted: str | None, name: str, options: Reading, known: Collection[str], fewest: int
) -> tuple[list[str], list[pa.Array], dict[int | str, Any]]:
    """The names, the columns, and each row's `file` and `number`."""
    sheet = _choose(_sheets(path), wanted, name, known if fewest > 1 else ())
    head = sheet.head()
    start, has_header = find_start(head, options.header, known, name)
    numbers = list(sheet.rows)[start + has_header :]
    rows = [sheet.rows[number] for number in numbers]
    places = [
        at
        for at, title in enumerate(head[start])
        if (has_header and title) or any(_text(row[at]) for row in rows)
    ]
    names = [head[start][at] if has_header else "" for at in places]
    columns = [_column([row[at] for row in rows]) for at in places]
    return names, columns, {"file": path.name, "number": pa.array(numbers, pa.int64())}


def _sheets(path: Path) -> list[_Sheet]:
    if sum(member.file_size for member in members_of(path)) > _MOST_UNPACKED:
        raise _too_large(path)
    command = [sys.executable, "-P", str(Path(__file__).with_name("sheets.py")), str(path)]
    try:
        done = subprocess.run(command, capture_output=True, timeout=_MOST_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise _too_large(path) from None
    said = done.stderr.decode(errors="replace").strip()
    if done.returncode < 0 or re.search("MemoryError|memory allocation|limit exceeded", said):
        raise _too_large(path)
    if done.returncode:
        raise InputError(
            f"{path} cannot be read as a workbook or a zip archive: it is cut short, damaged or has a "
            f"password ({said.rpartition(chr(10))[2][:120]}). Unzip or save it again, or give CSV."
        )
    sheets = []
    for name, is_shown, first, rows in json.loads(done.stdout):
        kept = {number: row for number, row in enumerate(rows, first) if any(map(_text, row))}
        sheets.append(_Sheet(name, is_shown, kept))
    return sheets


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} is too large to read as a workbook. Delete any stray cell far from the table, or "
        "save the sheet as CSV."
    )


def _choose(sheets: list[_Sheet], wanted: str | None, name: str, known: Collection[str]) -> _Sheet:
    """The named sheet, the only one, or the only one whose header has `known` names."""
    names = ", ".join(sheet.name for sheet in sheets)
    if wanted is not None:
        sheets = [sheet for sheet in sheets if sheet.name.casefold() == wanted.casefold()]
        if not sheets:
            raise InputError(f"{name}: there is no such sheet. The workbook has {names}.")
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise no_rows(name)
    if len(sheets) == 1:
        return sheets[0]
    headed = [
        sheet
        for sheet in sheets
        if any(sum(plain_name(c) in known for c in filled(row)) > 1 for row in sheet.head()[:20])
    ]
    if len(headed) != 1 or not headed[0].is_shown:
        raise InputError(
            f"{name} has several sheets: {names}. Name one, as in {name}#{sheets[0].name}, or put "
            "all rows on one."
        )
    note(f"Of the sheets of {name} ({names}), only {headed[0].name} has known columns and is read.")
    return headed[0]


def _text(cell: Any) -> str:
    if isinstance(cell, bool | str):
        return str(cell).strip(PADDING)
    if abs(cell) >= _EXACT:
        return f"{cell:.14E}"
    return str(int(cell)) if cell == int(cell) else repr(cell)


def _column(cells: list[Any]) -> pa.Array:
    """Numbers stay numbers, so that no decimal mark has to be guessed."""
    given = [cell for cell in cells if cell != ""]
    if given and all(type(cell) in (int, float) and abs(cell) < _EXACT for cell in given):
        numbers = pa.array([None if cell == "" else cell for cell in cells], pa.float64())
        return numbers.cast(pa.int64()) if all(cell == int(cell) for cell in given) else numbers
    return pa.array([_text(cell) or None for cell in cells], pa.string())
