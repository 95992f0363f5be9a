"""A script that prints the sheets of a workbook as JSON.

It runs in a process of its own, because a workbook of a few KB can make its reader ask for any
amount of memory, and the reader then aborts.
"""

import datetime as dt
import json
import sys
from contextlib import suppress
from pathlib import Path

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MAX_MEMORY_BYTES = 2 << 30


def _to_json(cell: object) -> str:
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)


def main(path: Path) -> None:
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = []
    for metadata in book.sheets_metadata:
        if metadata.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(metadata.name)
            is_visible = metadata.visible == SheetVisibleEnum.Visible
            first_row_number = sheet.start[0] + 1 if sheet.start else 1
            sheets.append([metadata.name, is_visible, first_row_number, sheet.to_python()])
    sys.stdout.write(json.dumps(sheets, default=_to_json))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
