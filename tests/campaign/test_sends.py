import datetime as dt

import pytest

from nodecover import InputError
from nodecover.campaign.sends import Funnel, funnels, invitations, with_invited

DAYS = [dt.date(2026, 4, day) for day in range(1, 20)]
LINKS = [
    ("one", "a", "1", "listed", True), ("one", "a", "2", "listed", False),
    ("one", "a", "3", "holdout", True), ("one", "b", "2", "listed", False),
    ("one", "b", "4", "listed", True), ("one", "c", "5", "listed", True),
    ("two", "a", "6", "listed", True), ("two", "d", "7", "listed", False),
]  # fmt: skip
ASKED = [("one", 0, DAYS[1], DAYS[14], user) for user in "abc"]
ASKED += [("two", 1, DAYS[8], DAYS[18], user) for user in "ad"]


def test_a_send_counts_for_the_last_run_that_asked_its_sender(spark):
    links = spark.createDataFrame(
        LINKS, ["run_id", "active", "churned", "campaign_group", "returned"]
    )
    asked = spark.createDataFrame(ASKED, ["run_id", "run_index", "first_day", "last_day", "active"])

    def sent(*sends):
        return invitations(
            asked, spark.createDataFrame(sends, "active string, churned string, day date")
        )

    pairs = sent(
        *[("a", "1", DAYS[1])] * 2,
        ("a", "3", DAYS[2]),  # held out
        ("a", "6", DAYS[9]),  # for the second run
        ("b", None, None),  # its whole list
        ("c", "5", DAYS[0]),  # too early
        ("c", "5", DAYS[15]),  # too late
        ("d", "stranger", DAYS[9]),
        ("unasked", "7", DAYS[9]),
    )
    rows = with_invited(links, pairs)
    assert funnels(asked, pairs, rows) == {
        "one": Funnel(3, 2, 3, 2, 1),
        "two": Funnel(2, 2, 1, 1, 0),
    }
    invited = {row.active + row.churned for row in rows.where("invited").collect()}
    assert invited == {"a1", "a3", "b2", "b4", "a6"}
    with pytest.raises(InputError, match="--sends has no times"):
        sent(("a", "1", None))
