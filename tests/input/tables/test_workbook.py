import datetime as dt

import openpyxl
import pytest
from readers import ids_of, people_of

from nodecover import InputError


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_users_and_ids(engine, tmp_path):
    people = [
        ["Users, April"], [], [None, "User ID", "Last Seen", "Worth"],
        [None, 1, dt.datetime(2026, 4, 1, 9), None], [None, "007", "2026-01-04", 2.125],
    ]  # fmt: skip
    path = workbook(tmp_path / "book.xlsx", Notes=[[5], [6]], People=people)
    users = people_of(engine, path, churn_days=30, as_of="2026-04-15", decimal="comma")
    assert users == {"1": (True, None, None), "007": (False, 2.125, None)}
    with pytest.raises(InputError, match=r"several sheets.*book\.xlsx#Notes"):
        ids_of(engine, path)
    assert ids_of(engine, f"{path}#Notes") == {"5", "6"}
