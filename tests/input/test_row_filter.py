"""What a warehouse's columns say of a row is heeded, or the command stops and names a way on."""

import datetime as dt
from functools import partial

import pandas as pd
import pytest
from readers import intake, links_of, pairs, pairs_of, tuples, write

from nodecover import InputError
from nodecover.config import Reading
from nodecover.input.returned import read_returned

DAYS = {"churn_days": 30, "as_of": "2026-04-15"}
PEOPLE = pd.DataFrame({"id": [1, 2, 3], "last_seen": ["2026-04-14", "2026-01-05", "2026-01-05"]})
FRIENDS = pd.DataFrame({"user_id": [1, 1], "friend_id": [2, 3]})
PAST, FUTURE = "2026-01-02 10:00:00", "2999-01-01"


@pytest.mark.parametrize(
    ("column", "cells", "reason"),
    [
        ("friendship_status", ["ACCEPTED", "Pending"], "pending"),
        ("state", ["confirmed", "rejected"], "declined"),
        ("relationType", ["friend", "BLOCKED"], "blocked"),
        ("is_deleted", [False, True], "deleted"),
        ("_fivetran_deleted", ["false", "true"], "deleted"),
        ("removed_at", [None, dt.datetime(2026, 1, 2)], "deleted"),
        ("deletedAt", ["0000-00-00 00:00:00", PAST], "deleted"),
        ("valid_to", ["9999-12-31", PAST], "old versions"),
        ("__END_AT", [FUTURE, PAST], "old versions"),
        ("is_current", ["Y", "N"], "old versions"),
        ("valid_to", [253402300799, 1767348000], "old versions"),
        ("status", ["accepted", "invite_sent"], "pending"),
        ("__hevo__marked_deleted", [False, True], "deleted"),
        ("__deleted", ["false", "true"], "deleted in the feed"),
        ("action", ["add", "remove"], "deleted in the feed"),
        ("accepted_at", [PAST, None], "pending"),
        ("op", ["c", "d"], "deleted in the feed"),
        ("__$operation", [2, 1], "deleted in the feed"),
        ("METADATA$ACTION", ["INSERT", "DELETE"], "deleted in the feed"),
    ],
)
def test_a_row_that_is_no_friendship_now_is_set_aside(engine, column, cells, reason):
    links, report = links_of(engine, FRIENDS.assign(**{column: cells}), users=PEOPLE, **DAYS)
    assert (links, report.set_aside) == ({("1", "2", None)}, {reason: 1})


@pytest.mark.parametrize(
    ("column", "cells", "reason"),
    [
        ("account_status", ["active", "ok", "Perma-Banned"], "banned"),
        ("state", ["active", "active", "suspended"], "suspended"),
        ("is_banned", [0, 0, 1], "banned"),
        ("suspended_until", [None, PAST, FUTURE], "suspended"),
        ("deleted_at", [None, None, PAST], "deleted"),
        ("merged_into_user_id", [None, None, 1], "merged"),
        ("email_opt_out", ["no", "", "yes"], "opted out"),
        ("unsubscribed_at", [None, None, 1767348000], "opted out"),
        ("marketing_consent", [True, True, None], "opted out"),
        ("email_subscribe", ["opted_in", "subscribed", "unsubscribed"], "opted out"),
        ("isBot", [False, False, True], "bots"),
        ("disable_time", ["1970-01-01 00:00:00+00", None, PAST], "suspended"),
        ("deleted_at", [253402300799, 9999999999, 1767348000], "deleted"),
        ("op", ["r", "u", "d"], "deleted"),
        ("do_not_contact", [False, False, True], "opted out"),
    ],
)
def test_a_user_who_must_not_be_contacted_is_left_out(engine, store, column, cells, reason):
    users = PEOPLE.assign(**{column: cells})
    given, kept = intake(engine, store, FRIENDS, users=users, **DAYS)
    assert (kept, given.report.set_aside) == (pairs("1>2"), {reason: 1})
    assert ("3", reason, None) in tuples(given.left_out)
    with pytest.raises(InputError, match="not to be contacted"):
        intake(engine, store, FRIENDS, users=users, include=[3], **DAYS)


@pytest.mark.parametrize(
    "more",
    [
        {"state": ["OK", "TX", "IN"]},
        {"is_payer": [True, False, False], "weight": [0, 1, 2]},
        {"status": ["accepted"] * 3},
        {"status": ["gold"] * 3},
        {"state": ["urban", "unlocked", "rural"], "current": [3, 4, 5], "currency": [5, 70, 900]},
        {"deleted_at": [None] * 3, "latest_version": ["1.2", "1.3", "2.0"]},
        {"type": ["chat", "gift_sent", "trade"], "operation": ["a", "b", "c"]},
        {"event": ["item_deleted", "battle_report", "goods_delivered"], "message": ["blocked"] * 3},
        {"banner": [1, 0, 1], "contest": ["a", "b", "c"], "server": [1, 1, 2]},
        {"email": ["a@b.no", "c@d.no", None], "login_type": ["email", "sms", "steam"]},
        {"push_enabled": [True] * 3, "operating_system": ["ios", "android", "ios"]},
    ],
)
def test_an_ordinary_column_changes_nothing(engine, more):
    friends = pd.DataFrame({"user_id": [1, 1, 3], "friend_id": [2, 3, 1]})
    log = friends.assign(time=["2026-04-14", "2026-04-14", "2026-01-01"])
    for source, users in (
        (friends.assign(**more), PEOPLE.assign(**more)),
        (log.assign(**more), None),
    ):
        links, report = links_of(engine, source, users=users, **DAYS)
        assert (len(links), report.set_aside) == (2, {})


def test_a_block_holds_whichever_way_and_a_feed_goes_by_its_last_change(engine):
    friends = pd.DataFrame(
        [(1, 2, "ok"), (1, 3, "ok"), (3, 1, "blocked")], columns=["a", "b", "status"]
    )
    friends = friends.rename(columns={"a": "user_id", "b": "friend_id"})
    for where in ([], "status=ok"):
        assert pairs_of(engine, friends, users=PEOPLE, where=where, **DAYS) == pairs("1>2")
    feed = [
        (2, 0.1, "insert", 1),
        (2, 0.1, "delete", 2),
        (2, 0.2, "insert", 2),
        (3, 0.1, "insert", 9),
    ]
    feed += [(3, 0.1, "update_preimage", 10), (3, 0.3, "update_postimage", 10)]
    feed += [(4, 0.1, "insert", 9), (4, 0.1, "delete", 10)]
    rows = pd.DataFrame(feed, columns=["churned", "p", "_change_type", "_commit_version"])
    assert links_of(engine, rows.assign(active=1).astype(str))[0] == {
        ("1", "2", 0.2),
        ("1", "3", 0.3),
    }


@pytest.mark.parametrize(
    ("order", "places", "is_there"),
    [
        ("ts_ms", [5, 5], False),
        ("ts_ms", [5, None], False),
        ("ts_ms", [6, 5], True),
        ("updated_at", [f"{PAST}.9", f"{PAST}.1"], True),
        ("updated_at", [f"{PAST}.1", f"{PAST}.9"], False),
        ("updated_at", [pd.Timestamp(PAST)] * 2, False),
        ("METADATA$ISUPDATE", [True, True], True),
        ("version", [6, 5], False),
    ],
)
def test_a_delete_holds_unless_an_insert_surely_follows(engine, order, places, is_there):
    feed = {"op": ["insert", "insert", "delete"], order: [places[0], *places]}
    friends, users = FRIENDS.iloc[[0, 1, 1]].assign(**feed), PEOPLE.iloc[[1, 2, 2]].assign(**feed)
    users = pd.concat([users.iloc[:1].assign(id=1, last_seen="2026-04-14"), users])
    for links, people in ((friends, PEOPLE), (FRIENDS, users)):
        result = pairs_of(engine, links, users=people, **DAYS)
        assert result == pairs("1>2 1>3" if is_there else "1>2")


@pytest.mark.parametrize("none", [None, 0])
def test_a_delete_that_does_not_say_of_what_stops(engine, none):
    feed = pd.DataFrame({"id": [7, 7], "active": [1, none], "churned": [2, none], "op": ["c", "d"]})
    with pytest.raises(InputError, match="deletes a row, and has no id"):
        links_of(engine, feed)


def test_no_filter_lifts_a_block_or_a_ban(engine):
    friends = FRIENDS.iloc[[0, 1, 1]].assign(status=["ok", "ok", "blocked"], app=[1, 1, 2])
    assert pairs_of(engine, friends, users=PEOPLE, where="app=1", **DAYS) == pairs("1>2")
    users = PEOPLE.iloc[[0, 1, 2, 2]].assign(banned=[0, 0, 0, 1], app=[1, 1, 1, 2])
    assert pairs_of(engine, FRIENDS, users=users, users_where="app=1", **DAYS) == pairs("1>2")
    log = FRIENDS.iloc[[0, 1, 1]].assign(time="2026-04-14", event=["chat", "chat", "user_blocked"])
    for where in ("event!=user_blocked", "event=chat,user_blocked"):
        assert pairs_of(engine, log, where=where, **DAYS) == pairs("1>2")


def test_a_ban_in_the_links_holds_for_all_the_users_rows(engine):
    friends = pd.DataFrame({"user_id": [1, 1, 3], "friend_id": [2, 3, 1]})
    for flags in ({"friend_is_banned": [0, 1, 0]}, {"user_opted_out": [0, 0, 1]}):
        assert pairs_of(engine, friends.assign(**flags), users=PEOPLE, **DAYS) == pairs("1>2")
    log = friends.assign(time=["2026-04-14", "2026-04-14", "2026-01-01"], banned=[0, 0, 1])
    assert pairs_of(engine, log, **DAYS) == pairs("1>2")
    with pytest.raises(InputError, match="Call it user_banned for the first"):
        links_of(engine, friends.assign(banned=[0, 0, 1]), users=PEOPLE, **DAYS)


def test_one_channels_consent_is_in_doubt_and_a_session_is_no_time(engine):
    with pytest.raises(InputError, match="has the column sms_opt_in"):
        links_of(engine, FRIENDS, users=PEOPLE.assign(sms_opt_in=[True, False, False]), **DAYS)
    users = PEOPLE.assign(last_login=["0000-00-00", PAST, None], last_session=["a", "b", "c"])
    assert pairs_of(engine, FRIENDS, users=users, **DAYS) == pairs("1>2 1>3")


def test_only_a_users_current_version_counts(engine):
    older = pd.DataFrame(
        {"id": [2, 3], "last_seen": "2025-01-01", "banned": [True, False], "valid_to": PAST}
    )
    users = pd.concat([PEOPLE.assign(banned=[False, False, True]), older])
    assert pairs_of(engine, FRIENDS, users=users, **DAYS) == pairs("1>2")


def test_the_server_keeps_nobody_active_and_a_pairs_last_word_decides(engine):
    events = [(friend, 1, "chat", "2026-01-05") for friend in range(2, 8)]
    events += [(2, None, "push_sent", "2026-04-14"), (3, 1, "Email Delivered", "2026-04-14")]
    events += [(1, 4, "userBlocked", "2026-04-10"), (5, 1, "report_player", "2026-01-06")]
    events += [(1, 6, "friend_removed", "2026-04-10"), (1, 6, "gift", "2026-04-11")]
    events += [(1, 7, "block", "2026-04-16"), (1, "undefined", "chat", "2026-04-12")]
    events += [(8, 1, "chat", "2026-01-05"), (1, 8, "blocked", None)]
    log = pd.DataFrame(events, columns=["who", "whom", "event_type", "time"])
    assert pairs_of(engine, log, **DAYS) == pairs("1>2 1>3 1>6")


def test_filters_keep_or_drop_rows_and_the_summary_has_the_columns(engine, tmp_path):
    text = "active,churned,server,beta,weight\n1,2,EU,true,1\n1,3,us,true,1\n1,4,,false,1\n1,5,eu,0,1\n"
    path = write(tmp_path / "links.csv", text)
    for where, links in (
        ("server=eu,us", "1>2 1>3 1>5"),
        ("server=", "1>4"),
        (["server!=us", "beta=false"], "1>4 1>5"),
        ("beta=1", "1>2 1>3"),
        ("server!=us,beta=true", "1>2"),
        ({"server": ["us"]}, "1>3"),
    ):
        assert pairs_of(engine, path, where=where) == pairs(links)
    assert links_of(engine, path, where="server=us")[1].columns == {
        str(path): {"read": ["active", "churned", "server"], "passed_over": ["beta", "weight"]}
    }
    users = PEOPLE.assign(country=["NO", "NO", "SE"])
    report = links_of(engine, FRIENDS, users=users, users_where="country=NO", **DAYS)[1]
    assert report.set_aside == {"--users-where": 1}


def test_the_summary_says_what_each_column_without_a_name_was_taken_for(engine, tmp_path):
    def read(text, **options):
        path = write(tmp_path / "rows.csv", text)
        return links_of(engine, path, **options)[1].columns[str(path)]["read"]

    assert read("1,2,0.5\n1,3,0.2\n") == ["1 as active", "2 as churned", "3 as probability"]
    log = "2025-11-01,1,2\n2025-12-31,1,3\n"
    assert read(log, churn_days=7, as_of="2026-01-01") == ["1 as time", "2 as who", "3 as whom"]


@pytest.mark.parametrize(
    ("links", "users", "message"),
    [
        ({"sender": 1, "receiver": 2}, {}, "--active-column user_id or --active-column sender"),
        ({}, {"account_id": 9}, "--user-column id or --user-column account_id"),
        ({}, {"ltv": 1, "value": 2}, "--worth-column ltv or --worth-column value"),
        ({}, {"worth": 1, "currency": ["USD", "USD", "JPY"]}, "one currency"),
        ({}, {"worth": ["", "$5", "€5"]}, "one currency"),
    ],
)
def test_the_order_of_our_names_decides_nothing(engine, links, users, message):
    with pytest.raises(InputError, match=message):
        links_of(engine, FRIENDS.assign(**links), users=PEOPLE.assign(**users), **DAYS)


def test_a_log_may_have_its_day_beside_its_time(engine):
    log = FRIENDS.assign(
        dt="2026-04-15", timestamp="2026-04-14 23:30:00", created_at="2026-04-15 00:10"
    )
    assert pairs_of(engine, log, **DAYS | {"as_of": "2026-04-14"}) == pairs("1>2 1>3")


@pytest.mark.parametrize(
    ("ids", "missing"),
    [
        (["u1", "u2", "anonymous"], "anonymous"),
        (["ann", "bob", "null", "null", "null"], "null"),
        ([1, 2, -1, -1, -1], "-1"),
        (["1", "2", "1.23457E+17"], "rounded by a spreadsheet"),
    ],
)
def test_one_id_for_many_users_is_a_broken_row(engine, ids, missing):
    links = pd.DataFrame({"active": ids, "churned": range(len(ids))})
    with pytest.raises(InputError, match=missing):
        links_of(engine, links)
    assert len(pairs_of(engine, links, skip_bad_rows=True)) == 2


def test_returns_are_acts_and_each_paid_order_counts_once(engine):
    rows = [
        (7, "a", "purchase", "paid", 5),
        (7, "a", "purchase", "paid", 5),
        (7, "b", "purchase", "paid", 5),
    ]
    rows += [(8, "c", "purchase", "refunded", 9), (9, "d", "push_sent", None, None)]
    log = pd.DataFrame(rows, columns=["player_id", "event_id", "event", "status", "revenue"])
    log = log.assign(id=range(5), time="2026-04-01", currency="EUR")
    read = partial(read_returned, engine, reading=Reading(), value_column="revenue")
    result = read(log)
    assert sorted(tuples(result.visits, "id", "value")) == [("7", 10), ("8", 0)]
    assert result.set_aside == {
        "delivered twice": 1,
        "not sent by the user": 1,
        "refunded": 1,
    }
    with pytest.raises(InputError, match=r"'eur', 'usd'.*one currency"):
        read(log.assign(currency=["EUR", "EUR", "USD", "EUR", None]))
    orders = log.drop(columns="event_id").assign(order_id=["a", "a", "b", "b", None], player_id=7)
    assert tuples(read(orders).visits, "value") == [(5,)]


@pytest.mark.parametrize(
    ("columns", "values"),
    [
        ({"order_id": "a", "status": ["failed", "paid"]}, {"01": 0, "02": 5}),
        ({"status": ["paid", "refunded"], "revenue": [5, -5]}, {"01": 5, "02": -5}),
        ({"event": ["purchase", "refund"], "revenue": [5, 2]}, {"01": 3}),
        ({"event": ["refund", "purchase"]}, {"02": 5}),
        ({"event": ["purchase_failed", "purchase"]}, {"01": 0, "02": 5}),
        ({"event": ["login", "account_deleted"], "revenue": 0}, {"01": 0}),
        ({"is_deleted": [False, True]}, {"01": 5}),
        ({"event_id": 3}, {"01": 5, "02": 5}),
        ({"event_id": "null", "time": "2026-04-01"}, {"01": 10}),
    ],
)
def test_what_a_user_spent_on_each_day_back(engine, columns, values):
    log = pd.DataFrame({"user_id": 7, "time": ["2026-04-01", "2026-04-02"], "revenue": 5})
    result = read_returned(engine, log.assign(**columns), Reading(), value_column="revenue")
    assert {f"{day:%d}": value for day, value in tuples(result.visits, "day", "value")} == values
