"""Open a sheet of an Excel or OpenDocument workbook as a table. It has at most a million rows."""

import json
import re
import subprocess
import sys
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pyarrow as pa

from nodecover.errors import InputError
from nodecover.input.tables.compression import zip_members
from nodecover.input.tables.delimited import PADDING
from nodecover.input.tables.header import find_start, trim_row
from nodecover.input.tables.layout import SAMPLE_ROWS, Hints, no_rows_error
from nodecover.input.tables.memory import columns_table
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Batch, Table
from nodecover.progress import note
from nodecover.session.rows import Engine

_TIMEOUT_SECONDS = 120
_MAX_UNCOMPRESSED_BYTES = 1 << 30
_EXACT_LIMIT = 1e15  # a spreadsheet keeps fifteen digits
_Value = str | bool | int | float


@dataclass(frozen=True)
class _Sheet:
    name: str
    is_visible: bool
    rows: dict[int, list[_Value]]  # by row number, without the blank rows

    def first_rows(self, count: int) -> list[list[str]]:
        return [[_as_text(cell) for cell in row] for row in islice(self.rows.values(), count)]


def workbook_table(
    engine: Engine, path: Path, sheet_name: str | None, name: str, hints: Hints
) -> Table:
    known_names = hints.known_names if hints.min_columns > 1 else ()
    sheet = _choose_sheet(_read_sheets(path), sheet_name, name, known_names)
    sample = sheet.first_rows(SAMPLE_ROWS)
    start, has_header = find_start(sample, hints.options.header, hints.known_names, name)
    row_numbers = list(sheet.rows)[start + 1 if has_header else start :]
    names, columns = [], []
    for position, first_cell in enumerate(sample[start]):
        column_name = first_cell if has_header else ""
        cells = [sheet.rows[number][position] for number in row_numbers]
        if column_name or any(map(_as_text, cells)):
            names.append(column_name)
            columns.append(_to_arrow(cells))
    origin: Batch = {"file": path.name, "number": pa.array(row_numbers, pa.int64())}
    return columns_table(engine, name, names, columns, origin)


def _read_sheets(path: Path) -> list[_Sheet]:
    if sum(member.file_size for member in zip_members(path)) > _MAX_UNCOMPRESSED_BYTES:
        raise _too_large_error(path)
    command = [sys.executable, "-P", str(Path(__file__).with_name("dump_sheets.py")), str(path)]
    try:
        result = subprocess.run(command, capture_output=True, timeout=_TIMEOUT_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise _too_large_error(path) from None
    stderr = result.stderr.decode(errors="replace").strip()
    if result.returncode < 0 or re.search("MemoryError|memory allocation|limit exceeded", stderr):
        raise _too_large_error(path)
    if result.returncode:
        last_line = stderr.rpartition("\n")[2]
        raise InputError(
            f"{path} cannot be read as a workbook or a zip archive: it is cut short, damaged or has a "
            f"password ({last_line[:120]}). Unzip or save it again, or give CSV."
        )
    sheets = []
    for name, is_visible, first_number, rows in json.loads(result.stdout):
        numbered = enumerate(rows, first_number)
        filled = {number: row for number, row in numbered if any(map(_as_text, row))}
        sheets.append(_Sheet(name, is_visible, filled))
    return sheets


def _too_large_error(path: Path) -> InputError:
    return InputError(
        f"{path} is too large to read as a workbook. Delete any stray cell far from the table, or "
        "save the sheet as CSV."
    )


def _choose_sheet(
    sheets: list[_Sheet], sheet_name: str | None, name: str, known_names: Collection[str]
) -> _Sheet:
    """Return the named sheet, the only sheet with rows, or the only one with known column names."""
    all_names = ", ".join(sheet.name for sheet in sheets)
    if sheet_name is not None:
        sheets = [sheet for sheet in sheets if sheet.name.casefold() == sheet_name.casefold()]
        if not sheets:
            raise InputError(f"{name}: there is no such sheet. The workbook has {all_names}.")
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise no_rows_error(name)
    if len(sheets) == 1:
        return sheets[0]

    def is_header(row: list[str]) -> bool:
        return sum(plain_name(cell) in known_names for cell in trim_row(row)) > 1

    with_header = [sheet for sheet in sheets if any(map(is_header, sheet.first_rows(20)))]
    if len(with_header) != 1 or not with_header[0].is_visible:
        raise InputError(
            f"{name} has several sheets: {all_names}. Name one, as in {name}#{sheets[0].name}, or "
            "put all rows on one."
        )
    sheet = with_header[0]
    note(f"Of the sheets of {name} ({all_names}), only {sheet.name} has known columns and is read.")
    return sheet


def _as_text(cell: _Value) -> str:
    if isinstance(cell, bool | str):
        return str(cell).strip(PADDING)
    if abs(cell) >= _EXACT_LIMIT:
        return f"{cell:.14E}"
    return str(int(cell)) if cell == int(cell) else repr(cell)


def _to_arrow(cells: list[_Value]) -> pa.Array:
    """Convert a column. Numbers stay numbers, so that no decimal mark has to be guessed."""
    filled = [cell for cell in cells if cell != ""]
    if not filled or not all(map(_is_exact_number, filled)):
        return pa.array([_as_text(cell) or None for cell in cells], pa.string())
    numbers = pa.array([None if cell == "" else cell for cell in cells], pa.float64())
    return numbers.cast(pa.int64()) if all(cell == int(cell) for cell in filled) else numbers


def _is_exact_number(cell: _Value) -> bool:
    return not isinstance(cell, bool | str) and abs(cell) < _EXACT_LIMIT
