import datetime as dt

import pandas as pd
import pytest
from readers import tuples, write

from nodecover import InputError
from nodecover.config import Reading
from nodecover.input.returned import read_activity_returns, read_returned, read_sends

FIRST, THIRD = dt.date(2026, 4, 1), dt.date(2026, 4, 3)


def visits(engine, tmp_path, text, value_column=None, needs_times=False, **options):
    source = write(tmp_path / "back.csv", text)
    reading = Reading.parse(options)
    rows = read_returned(
        engine, source, reading, value_column=value_column, needs_times=needs_times
    ).visits
    return sorted(tuples(rows.grouped("id, day", value="sum(value)")))


def test_a_log_gives_each_users_days_and_what_they_brought_in(engine, tmp_path):
    text = (
        "user_id;login_at;paid\n7;01.04.2026 10:00;1,50\n7;01.04.2026 23:00;2,25\n007;03.04.2026;\n"
    )
    assert visits(engine, tmp_path, text, value_column="paid") == [
        ("007", THIRD, 0),
        ("7", FIRST, 3.75),
    ]
    assert visits(engine, tmp_path, "7,2026-04-01\n8,2026-04-03\n") == [
        ("7", FIRST, 0),
        ("8", THIRD, 0),
    ]
    assert visits(engine, tmp_path, "id,joined\n7,2020-01-01\n", time_column="none") == [
        ("7", None, 0)
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,joined\n7,2020-01-01\n", {}, "give --time-column joined"),
        ("id,status\n7,active\n8,churned\n", {}, "only the rows of those who came back"),
        ("id\n7\n", {"needs_times": True}, "needs the time of each return"),
        ("id,time\n7,2026-04-01\n8,\n", {}, r"line 3: the time \(empty\) is no date"),
        ("id,time,paid\n7,2026-04-01,much\n", {"value_column": "paid"}, "the value much"),
    ],
)
def test_what_is_in_doubt_is_refused(engine, tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        visits(engine, tmp_path, text, **options)


def test_returns_are_read_with_the_runs_own_meanings(engine):
    log = pd.DataFrame({"player_id": [7, 8], "match_id": 1, "event": ["mail_sent", "ad_push"]})
    log = log.assign(time="2026-04-01", blocked=[True, False])
    with pytest.raises(InputError, match=r"(?s)column blocked.*|mail_sent"):
        read_returned(engine, log, Reading())
    answers = {"event": "mail_sent=play,ad_push=passive", "ignore_column": "blocked"}
    reading = Reading(churn_days=7, match_column="match_id", **answers)
    for read in (read_returned, read_activity_returns):
        returned = read(engine, log, reading)
        assert tuples(returned.visits, "id") == [("7",)]
        assert returned.set_aside == {"not sent by the user": 1}


def test_an_invitation_by_mail_is_sent_unless_it_bounces(engine):
    kinds = ["invite_sent", "invite_email_sent", "email_sent", "email_bounced"]
    log = pd.DataFrame({"sender": range(4), "friend": 9, "event_type": kinds})
    invitations = read_sends(engine, log, Reading())
    assert sorted(tuples(invitations.rows, "active")) == [("0",), ("1",), ("2",)]
    assert invitations.set_aside == {"not sent by the user": 1}
