"""An activity log is both the friendships and the users."""

import csv
import datetime as dt
import zipfile

import pandas as pd
import pytest
from readers import links_of, pairs, pairs_of, write

from nodecover import InputError

EVENTS = [
    (1, 2, "2026-01-02"), (2, 1, "2026-01-03"), (1, 3, "2026-01-05"), (1, 4, "2026-03-29"),
    (4, 1, "2026-03-02"), (5, 4, "2026-03-01"), (5, 6, "2026-04-02"),
]  # fmt: skip
APRIL = {"churn_days": 30, "as_of": "2026-04-01"}


def test_those_who_acted_lately_are_active_and_later_events_are_set_aside(engine, tmp_path):
    text = "who,whom,when\n" + "".join(f"{a},{b},{day}\n" for a, b, day in EVENTS)
    links, report = links_of(engine, write(tmp_path / "events.csv", text), **APRIL)
    assert {link[:2] for link in links} == pairs("1>2 1>3 4>5")
    assert report.set_aside == {"after --as-of": 1, "both active": 2}
    assert report.users == {"active": 2, "churned": 3}


def test_a_log_may_be_directed_and_a_stale_one_says_when_it_ends(engine):
    events = pd.DataFrame(EVENTS, columns=["sender", "receiver", "x"]).astype(
        {"x": "datetime64[ns]"}
    )
    assert pairs_of(engine, events, directed=True, **APRIL) == pairs("1>2 1>3")
    with pytest.raises(InputError, match="Give --as-of 2026-04-02"):
        links_of(engine, events, churn_days=30, as_of="2027-01-01")
    with pytest.raises(InputError, match="--users or --time-column"):
        links_of(engine, events.drop(columns="x"), **APRIL)


def test_a_games_daily_files_read_as_a_plain_count_says(engine, shared, tmp_path):
    zipfile.ZipFile(shared("files/travian-messages.zip")).extractall(tmp_path)
    rows = [row for file in tmp_path.iterdir() for row in csv.reader(file.read_text().splitlines())]
    start = dt.datetime(2009, 12, 24, tzinfo=dt.UTC).timestamp()
    active = {who for time, who, _ in rows if int(time) >= start}
    expected = {
        (a, b)
        for _, *ends in rows
        for a, b in (ends, ends[::-1])
        if a in active and b not in active
    }
    assert pairs_of(engine, tmp_path, churn_days=7, as_of="2009-12-31") == expected


def test_a_user_is_one_though_a_column_of_the_log_went_through_a_float(engine, tmp_path):
    text = "who,whom,when\n1,2.0,2026-03-30\n2,1.0,2026-03-30\n3,1.0,2026-01-01\n"
    assert pairs_of(engine, write(tmp_path / "events.csv", text), **APRIL) == pairs("1>3")


def test_what_a_spreadsheet_did_to_a_log_is_noticed(engine, tmp_path, caplog):
    caplog.set_level("INFO", "nodecover")
    text = '1.7748e+09,1003,7\n1.774825805E+09,7,"1,003"\n1.77E+12,7,8\n1.7e9,9,7\n1.7e9,#REF!,7\n'
    path = write(tmp_path / "events.csv", text)
    assert links_of(engine, path, skip_bad_rows=True, **APRIL)[1].set_aside["broken rows"] == 2
    assert "whom has '1,003' where the column of who has '1003'" in caplog.text
