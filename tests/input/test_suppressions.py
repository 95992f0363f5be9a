"""Blocks, bans, deletions and opt-outs hold whatever their date, until the right event lifts them."""

import pandas as pd
import pytest
from readers import intake, pairs, pairs_of

from nodecover.session.duckdb_engine import DuckDBEngine

DAYS = {"churn_days": 30, "as_of": "2026-04-15"}
COLUMNS = ["who", "whom", "event_type", "time"]
FRIENDS = [(1, 2, "chat", "2026-04-14"), (1, 3, "chat", "2026-01-01"), (3, 1, "chat", "2026-01-01")]
JAN, FEB, LATER, LAST = "2026-01-10", "2026-02-10", "2026-04-20", "2026-04-21"


@pytest.mark.parametrize(
    ("events", "is_listed"),
    [
        ([(3, None, "account_deleted", LATER)], False),
        ([(3, 0, "account_deleted", JAN)], False),
        ([(99, 3, "account_deleted", JAN)], False),
        ([(3, 99, "account_deleted", JAN)], True),
        ([(99, 3, "user_banned", LATER)], False),
        ([(3, None, "unsubscribed", LATER)], False),
        ([(1, 3, "user_blocked", LATER)], False),
        ([(1, 3, "user_blocked", JAN), (3, 1, "chat", FEB)], False),
        ([(1, 3, "user_blocked", JAN), (3, 1, "user_unblocked", FEB)], False),
        ([(1, 3, "user_blocked", JAN), (1, 3, "chat", FEB)], True),
        ([(1, 3, "user_blocked", JAN), (1, 3, "chat", LATER)], False),
        ([(1, 3, "user_blocked", JAN), (1, 3, "user_unblocked", LATER)], True),
        ([(1, 3, "block", JAN), (3, 1, "block", JAN), (1, 3, "unblock", FEB)], False),
        ([(99, 3, "user_banned", JAN), (98, 3, "user_unbanned", FEB)], True),
        ([(3, None, "user_banned", JAN), (3, None, "user_unbanned", "2026-04-14")], True),
        ([(3, None, "user_unbanned", JAN), (3, None, "user_banned", FEB)], False),
        ([(3, None, "user_banned", None), (3, None, "user_unbanned", FEB)], False),
        ([(3, None, "opted_out", JAN), (3, None, "opted_in", FEB)], True),
        ([(3, None, "opted_out", JAN), (3, None, "user_unbanned", FEB)], False),
        ([(3, None, "kicked", LATER), (3, None, "pardoned", LAST)], True),
        ([(3, None, "kicked", LATER)], False),
    ],
)
def test_a_friend_is_listed_only_if_nothing_holds(engine, events, is_listed):
    options = {"event": "kicked=ban,pardoned=unban", **DAYS}
    expected = pairs("1>2 1>3" if is_listed else "1>2")
    log = pd.DataFrame(FRIENDS + events, columns=COLUMNS)
    assert pairs_of(engine, log, **options) == expected
    other = pd.DataFrame([FRIENDS[0], *events], columns=COLUMNS)
    assert pairs_of(engine, log.iloc[:3], activity=[other], **options) == expected


def test_a_barred_user_who_only_gets_pushes_keeps_nobody_active(engine):
    log = pd.DataFrame([*FRIENDS, (2, None, "push_sent", "2026-04-14")], columns=COLUMNS)
    assert pairs_of(engine, log.assign(friend_opted_out=[0, 1, 0, 1]), **DAYS) == pairs("1>2")


class MeasuringDepth(DuckDBEngine):
    """Records how many queries are nested, which Spark Connect limits."""

    def __init__(self):
        super().__init__(pytest.fail)
        self.depths = {}

    def sql(self, query, **tables):
        rows = super().sql(query, **tables)
        self.depths[rows.frame] = 1 + max(self.depths.get(t.frame, 0) for t in tables.values())
        return rows


def test_the_plan_is_no_deeper_for_more_flags_and_rules(store):
    def depth(flags):
        links = pd.DataFrame({"active": [1, 2, 3], "churned": [4, 5, 6]})
        engine = MeasuringDepth()
        assert intake(engine, store, links.assign(**flags), exclude=[2])[1] == pairs("1>4")
        return max(engine.depths.values())

    names = ("banned", "suspended", "opted_out", "deleted", "unsubscribed")
    flags = {f"{owner}_{name}": [0, 0, 1] for name in names for owner in ("user", "friend")}
    assert depth(flags) == depth(dict(list(flags.items())[:2]))
