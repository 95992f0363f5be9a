from types import SimpleNamespace

import pandas as pd
import pytest

from nodecover.campaign.run_logs import logs_of
from nodecover.config import describe, locations

FRAME = pd.DataFrame()


@pytest.mark.parametrize(
    ("log", "activity", "expected"),
    [
        ("events.csv", ["a/*.csv", "logins"], ["{}/events.csv", "{}/logins", "{}/a/*.csv"]),
        ("book.xlsx#March", ["`my-game`.Logins"], ["{}/book.xlsx#March", "`my-game`.Logins"]),
        ("a_view", ["s3a://game/logins"], ["a_view", "s3a://game/logins"]),
        (FRAME, ["game.logins"], [None, "game.logins"]),
        ("game.events", [FRAME], ["game.events", None]),
    ],
)
def test_a_runs_logs_are_found_from_another_folder(log, activity, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "logins").mkdir()
    places = locations.places([log, "users.csv", *activity])
    source = "the DataFrame" if log is FRAME else log
    record = SimpleNamespace(
        format=4,
        settings={"activity": [*map(describe, activity)], "churn_days": 7, "users": "users.csv"},
        input=SimpleNamespace(source=source, places=places, is_log=True),
    )
    monkeypatch.chdir(tmp_path.parent)
    assert [each.location for each in logs_of(record)] == [
        name and name.format(tmp_path.resolve()) for name in expected
    ]
