"""An activity log is both the friendships and the users."""

import csv
import datetime as dt
import zipfile

import pandas as pd
import pytest
from readers import intake, links_of, pairs, pairs_of, tuples, write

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
    assert (
        links_of(engine, path, look_back="all", skip_bad_rows=True, **APRIL)[1].set_aside[
            "broken rows"
        ]
        == 2
    )
    assert "whom has '1,003' where the column of who has '1003'" in caplog.text


LOG = pd.DataFrame(EVENTS, columns=["who", "whom", "when"])


def test_further_logs_keep_a_user_active_and_make_no_friends(engine, tmp_path):
    trades = write(tmp_path / "trades.csv", "1774900000,2.0,5\n1700000000,3.0,9\n")
    logins = pd.DataFrame({"user_id": [3, 5], "login_at": ["2026-04-02", "2026-01-01"]})
    assert pairs_of(engine, LOG, activity=[trades, logins], **APRIL) == pairs("1>3 4>5")
    assert pairs_of(engine, LOG[["who", "whom"]], activity=[LOG], **APRIL) == pairs("1>2 1>3 4>5")
    with pytest.raises(InputError, match="none of the users"):
        links_of(engine, LOG, activity=logins.assign(user_id=["a", "b"]), **APRIL)


def test_a_log_says_who_is_active_and_a_users_table_the_rest(engine, store):
    users = pd.DataFrame(
        {"id": range(1, 6), "worth": [None, 2, 3, None, 5], "opted_out": [0, 0, 1, 0, 0]}
    )
    given, _ = intake(engine, store, LOG, users=users, time_column="when", **APRIL)
    assert set(tuples(given.eligible, "active", "churned", "worth")) == {
        ("1", "2", 2),
        ("4", "5", 5),
    }
    unseen = users.assign(last_seen=["", "", "", "", ""])
    assert pairs_of(engine, LOG, users=unseen, time_column="when", **APRIL) == pairs("1>2 4>5")
    with pytest.raises(InputError, match="last-seen time soon"):
        links_of(engine, LOG, users=users.assign(last_seen="soon"), time_column="when", **APRIL)
