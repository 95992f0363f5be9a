"""The vocabulary is what the manual says, and `inspect` shows how it applies."""

import runpy
from pathlib import Path

import pandas as pd

import nodecover

DOCS = Path(__file__).parents[2] / "docs"


def test_the_manual_has_the_present_vocabulary():
    page = (DOCS / "warehouse.md").read_text()
    assert runpy.run_path(str(DOCS / "vocabulary.py"))["updated"](page) == page, "run make docs"


def test_inspect_shows_each_kind_of_event_and_each_days_users():
    rows = [
        (1, 2, "chat", "2026-04-12"),
        (3, 1, "chat", "2026-04-12"),
        (3, None, "kick", "2026-04-14"),
    ]
    rows += [(2, None, "pushSent", "2026-04-14"), (1, None, "login", "2026-04-14")]
    log = pd.DataFrame(rows, columns=["who", "whom", "event", "time"])
    facts = nodecover.inspect(log, churn_days=7, as_of="2026-04-15", event="kick=ban")
    assert [(event["kind"], event["rows"], event["meaning"]) for event in facts["events"]] == [
        ("chat", 2, "play"),
        ("kick", 1, "ban"),
        ("pushSent", 1, "passive"),
        ("login", 1, "play"),
    ]
    (users,) = facts["active_users_by_day"].values()
    assert users == {"2026-04-12": 2, "2026-04-13": 0, "2026-04-14": 1, "2026-04-15": 0}
