"""A log stays a log beside a users table, and a shape that would be misread stops."""

import datetime as dt
import re
from pathlib import Path

import pandas as pd
import pytest
from readers import links_of, pairs, pairs_of

from nodecover import InputError
from nodecover.session.duckdb_engine import DuckDBEngine

DAYS = {"churn_days": 30, "as_of": "2026-04-15"}
PEOPLE = pd.DataFrame({"id": [1, 2, 3], "last_seen": ["2026-04-14", "2026-01-05", "2026-01-05"]})
ONCE = [(1, 2, "2026-04-10"), (1, 3, "2026-01-02")]
REPEATED = [*ONCE, (1, 2, "2026-04-11")]


@pytest.mark.parametrize(
    ("rows", "time", "user_columns", "is_log"),
    [
        (ONCE, "created_at", ["id", "last_seen"], False),
        (ONCE, "time", ["id"], True),
        (REPEATED, "time", ["id", "last_seen"], True),
        (REPEATED, "created_at", ["id"], True),
        (ONCE, "time", ["id", "last_seen"], None),
        (ONCE, "created_at", ["id"], None),
        (REPEATED, "created_at", ["id", "last_seen"], None),
    ],
)
def test_beside_users_a_table_is_a_log_or_friendships_or_asks(
    engine, rows, time, user_columns, is_log
):
    table = pd.DataFrame(rows, columns=["user_id", "friend_id", time])
    options = {"users": PEOPLE[user_columns], **DAYS}
    if is_log is None:
        with pytest.raises(InputError, match=f"--time-column {time}.*--time-column none"):
            links_of(engine, table, **options)
        options["time_column"] = time
    links, report = links_of(engine, table, **options)
    assert (len(links), report.is_log) == (2, is_log is not False)


def test_a_last_seen_time_after_an_old_as_of_leaves_it_to_the_log(engine):
    log = pd.DataFrame(REPEATED, columns=["who", "whom", "time"])
    users = PEOPLE.assign(last_seen=["2026-06-01", "2026-06-01", "2026-04-14"])
    assert pairs_of(engine, log, users=users, **DAYS) == pairs("1>2")
    today = dt.datetime.now(dt.UTC).date()
    yesterday = str(today - dt.timedelta(1))
    users = PEOPLE.assign(last_seen=[yesterday, str(today), "2026-01-05"])
    recent = {"time_column": "time", "churn_days": 30, "as_of": yesterday}
    assert pairs_of(engine, log.assign(time=yesterday), users=users, **recent) == pairs("1>3")


def test_a_row_with_no_second_user_keeps_its_user_active(engine):
    for nobody in (None, "all", "NULL"):
        rows = [("1", "2", "2026-01-02"), ("1", "3", "2026-01-02")]
        rows += [("1", nobody, "2026-04-14"), ("3", nobody, "2026-04-14")]
        links, report = links_of(
            engine, pd.DataFrame(rows, columns=["who", "whom", "time"]), **DAYS
        )
        assert links == {("1", "2", None)} and not report.text_ids
        assert report.set_aside == {"both active": 1, "no second user": 2}
    with pytest.raises(InputError, match="no exact number"):
        links_of(engine, pd.DataFrame({"who": 1, "whom": [2, 2.5], "time": "2026-04-14"}), **DAYS)


def test_receivers_who_never_act_stop_unless_only_one_sender_has_them(engine):
    rooms = pd.DataFrame({"who": range(100), "whom": [1000, 1001] * 50, "time": "2026-04-14"})
    with pytest.raises(InputError, match=r"Hardly any receiver .* ever acts: 0 of 2"):
        links_of(engine, rooms, **DAYS)
    with pytest.raises(InputError, match="--match-column room_id"):
        links_of(engine, rooms.assign(room_id=range(100)), churned_column="room_id", **DAYS)
    mailer = pd.DataFrame({"who": 0, "whom": range(1000, 9000), "time": "2026-04-14"})
    log = pd.concat([rooms.assign(whom=range(1, 101)), mailer])
    assert len(pairs_of(engine, log, **DAYS)) == 8001


def test_a_separator_in_a_name_is_no_list(engine):
    log = pd.DataFrame(
        {"who": ["ann", "Lee, Bo"], "whom": ["ann, cy", "ann"], "time": "2026-04-14"}
    )
    assert pairs_of(engine, log, **DAYS) == {("ann", "ann, cy")}


def test_those_who_share_a_match_have_met_unless_it_is_huge(engine):
    rows = [("a", player, "2026-01-05") for player in (1, 2, 3, 3)]
    rows += [("b", 1, "2026-04-14"), ("c", 4, "2026-01-05"), ("c", 1, "2026-04-16")]
    rows += [("lobby", player, "2026-01-05") for player in (1, *range(10, 3000))]
    rows += [(None, 2, "2026-04-14")]
    log = pd.DataFrame(rows, columns=["game", "player_id", "time"])
    links, report = links_of(engine, log, match_column="game", **DAYS)
    assert {link[:2] for link in links} == pairs("1>3 2>3")
    assert report.set_aside == {
        "after --as-of": 1,
        "both active": 2,
        "in matches of over 50 players": 2991,
        "no second user": 4,
    }


def test_the_manuals_recipes_give_a_log_that_is_read_right(spark):
    text = (Path(__file__).parents[2] / "docs/warehouse.md").read_text()
    recipes = re.findall(r"(?s)```sql\n(.*?)```", text.partition("## Other shapes")[2])
    when = "2026-04-14 10:00:00"
    parameters = "array<struct<key: string, value: struct<int_value: long>>>"
    cases = [
        (
            [(1, "gift", 1776160800000000, [("level", (7,)), ("friend_id", (2,))]),
             (3, "login", 1776160800000000, [])],
            f"user_id long, event_name string, event_timestamp long, event_params {parameters}",
            "1>2",
        ),
        ([("ann", "bo; cy", when)], "sender string, receiver string, time string", "ann>bo ann>cy"),
        (
            [(1, 2, "out", when), (2, 1, "in", when)],
            "user_id long, friend_id long, direction string, time string",
            "1>2",
        ),
        (
            [(1, 2, "eu", when), (2, 1, "us", when)],
            "who long, whom long, server string, time string",
            "eu:1>eu:2 us:2>us:1",
        ),
    ]  # fmt: skip
    for recipe, (rows, schema, links) in zip(recipes, cases, strict=True):
        query = recipe.replace("FROM events", "FROM {events}")
        log = spark.sql(query, events=spark.createDataFrame(rows, schema)).toArrow()
        assert pairs_of(DuckDBEngine(pytest.fail), log, **DAYS) == pairs(links)
