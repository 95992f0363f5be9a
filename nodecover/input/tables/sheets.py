"""A script: print the sheets of the workbook that it is given, as JSON.

It has a process of its own, because a workbook of a few KB can ask its reader for any amount of
memory, and the reader then aborts.
"""

import datetime as dt
import json
import sys
from contextlib import suppress

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

MOST_BYTES = 2 << 30


def _plain(cell: object) -> str:
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)


def main(path: str) -> None:
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    with open(path, "rb") as file:  # noqa: PTH123
        book = CalamineWorkbook.from_filelike(file)
    sheets = []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            is_shown = about.visible == SheetVisibleEnum.Visible
            sheets.append([about.name, is_shown, (sheet.start or [0])[0] + 1, sheet.to_python()])
    sys.stdout.write(json.dumps(sheets, default=_plain))


if __name__ == "__main__":
    main(sys.argv[1])
