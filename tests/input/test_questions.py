"""What only looks like a word of the vocabulary asks, and the lines that it prints answer it."""

import pandas as pd
import pytest
import yaml
from readers import links_of, pairs, pairs_of

from nodecover import InputError
from nodecover.config import Reading

DAYS = {"churn_days": 30, "as_of": "2026-04-15"}
PEOPLE = pd.DataFrame({"id": [1, 2, 3], "last_seen": ["2026-04-14", "2026-01-05", "2026-01-05"]})
FRIENDS = pd.DataFrame({"user_id": [1, 1], "friend_id": [2, 3]})
LOG = FRIENDS.assign(time="2026-04-14")


def question(engine, source, **options):
    with pytest.raises(InputError, match="not clear which rows count") as refusal:
        links_of(engine, source, **DAYS, **options)
    return str(refusal.value)


def config_in(message):
    return yaml.safe_load("\n".join(line for line in message.splitlines() if line[:2] == "  "))


@pytest.mark.parametrize(
    "kind",
    [
        *("notification_dismiss", "player_removed_title", "Email Marked as Spam", "mail_sent"),
        *(
            "account_deletion_completed",
            "block_placed",
            "attackBlocked",
            "campaign_sent",
            "deleted",
        ),
    ],
)
def test_a_doubtful_kind_of_event_asks_and_then_means_what_is_declared(engine, kind):
    log = LOG.assign(event_type=["chat", kind])
    assert config_in(question(engine, log)) == {"event": [f"{kind}=MEANING"]}
    assert pairs_of(engine, log, event=f"{kind}=play", **DAYS) == pairs("1>2 1>3")
    assert pairs_of(engine, log, event={kind: "passive"}, **DAYS) == pairs("1>2")


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("status", [1, 2]),
        ("state", [0, 3]),
        ("state", ["bff", "pending"]),
        ("is_deleted", ["no", "maybe"]),
        ("VACBanned", [False, True]),
        ("gdpr_erased_on", ["", "2026-01-02"]),
        ("scd_valid_to", ["", "2026-01-02"]),
        ("moderation_state", ["fine", "spam"]),
    ],
)
def test_a_doubtful_column_asks_and_suggests_no_value(engine, column, cells):
    friends = FRIENDS.assign(**{column: cells})
    assert config_in(question(engine, friends, users=PEOPLE)) == {"where": [f"{column}=VALUES"]}
    for answer, links in (
        ({"where": f"{column}={cells[0]}"}, "1>2"),
        ({"ignore_column": column}, "1>2 1>3"),
    ):
        assert pairs_of(engine, friends, users=PEOPLE, **answer, **DAYS) == pairs(links)


def test_a_block_in_a_column_of_another_name_asks_and_then_holds(engine):
    log = LOG.iloc[[0, 1, 1]].assign(se_action=["chat", "chat", "user_blocked"])
    assert "se_action" in question(engine, log)
    assert pairs_of(engine, log, event="user_blocked=block", **DAYS) == pairs("1>2")


def test_a_status_beside_nested_ids_is_read(engine):
    after = [{"a": 1, "b": 2, "status": "accepted"}, {"a": 1, "b": 3, "status": "blocked"}]
    columns = {"active_column": "after.a", "churned_column": "after.b"}
    friends = pd.DataFrame({"after": after, "op": "c"})
    assert pairs_of(engine, friends, users=PEOPLE, **columns, **DAYS) == pairs("1>2")


def test_one_stop_asks_about_every_table_and_its_lines_answer_all(engine):
    log = LOG.assign(event=["chat", "mail_sent"], direction=["out", "in"], app=1)
    inputs = {
        "users": PEOPLE.assign(push_allowed=[1, 1, 0]),
        "activity": [
            pd.DataFrame({"id": 2, "time": "2026-04-14", "event": ["ad_push", "push_sent"]})
        ],
        "time_column": "time",
    }
    message = question(engine, log, where="app=1", **inputs)
    for blank, answer in {
        "direction=VALUES": "direction=out",
        "push_allowed=VALUES": "push_allowed=1",
        "MEANING": "passive",
    }.items():
        message = message.replace(blank, answer)
    links, report = links_of(engine, log, **config_in(message), **inputs, **DAYS)
    assert links == {("1", "2", None)} and "app=1" in config_in(message)["where"]
    assert list(report.activity_set_aside.values()) == [{"not sent by the user": 2}]


def test_a_declaration_that_could_not_act_is_refused(engine):
    with pytest.raises(InputError, match="--event needs a column"):
        links_of(engine, LOG.assign(what="kick"), event="kick=block", **DAYS)
    for event in ("kick", "kick=MEANING", "kick=ban,Kick=play"):
        with pytest.raises(InputError, match="--event"):
            Reading.parse({"event": event})
