import datetime as dt
import json

import pandas as pd
import pytest
from games import CAMPAIGN, LAST_DAY, followed, game

import nodecover
from nodecover import InputError
from nodecover.api import backtesting
from nodecover.cli import job

COUNTS = ("listed", "never_acted", "came_back", "reunions")


def test_each_day_has_the_lists_of_its_own_plan_and_what_followed_them(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    _, log = game()
    log.to_csv("log.csv", index=False)
    flags = "--churn-days 7 --window-days 10 --budget 10% --list-size 5 --days 2 --json"
    job(["backtest", "log.csv", *flags.split()])
    found = {each["choice"]: each for each in json.loads(capsys.readouterr().out)}
    assert list(found) == ["returns", "reach", "last_seen"]
    day = LAST_DAY - dt.timedelta(20)
    planner = nodecover.planner(log, churn_days=7, window_days=10, as_of=day, **CAMPAIGN)
    for choice in ("returns", "reach"):
        plan, first = planner.plan(objective=choice), found[choice]["days"][0]
        assert first["day"] == str(day)
        assert [first[count] for count in COUNTS] == followed(log, plan.lists, day, 10)
        assert first["expected"] == (plan.fitness if choice == "returns" else None)
    for each in found.values():
        assert each["reunions"] == sum(day["reunions"] for day in each["days"]) > 0
    rates = {choice: each["came_back"] / each["listed"] for choice, each in found.items()}
    assert rates["last_seen"] > rates["reach"]
    page = (tmp_path / "backtest.html").read_text()
    assert f"The default lists had {found['returns']['reunions']} reunions" in page
    assert "Nobody was invited" in page and "http" not in page.replace("http-equiv", "")


def test_todays_users_table_does_not_say_who_was_active_on_an_earlier_day():
    server, log = game()
    users = pd.DataFrame({"user": range(server.users), "last_seen": LAST_DAY})
    options = {"churn_days": 7, "days": 1, "as_of": "2025-12-01", **CAMPAIGN}
    with_users = nodecover.backtest(log, users=users, time_column="time", **options)
    assert with_users.to_dicts() == nodecover.backtest(log, **options).to_dicts()
    assert "Lists made on 2025-11-24" in str(with_users) and len(with_users.table) == 3


def test_a_short_log_is_replayed_as_far_as_it_goes_or_refused():
    _, log = game()
    found = nodecover.backtest(log, churn_days=40, budget=5)
    assert "long enough for 1 of the 3 days" in str(found) and "came from a formula" in str(found)
    with pytest.raises(InputError, match=r"has 90 days .* needs 102"):
        nodecover.backtest(log, churn_days=50, budget=5)
    with pytest.raises(InputError, match="--churn-days"):
        nodecover.backtest(log, budget=5)


def test_the_log_is_read_once_for_all_days(tmp_path, monkeypatch):
    game()[1].to_csv(tmp_path / "log.csv", index=False)
    read_whole = backtesting._read_whole

    def read_and_delete(*arguments):
        found = read_whole(*arguments)
        (tmp_path / "log.csv").unlink()
        return found

    monkeypatch.setattr(backtesting, "_read_whole", read_and_delete)
    found = nodecover.backtest(tmp_path / "log.csv", churn_days=7, **CAMPAIGN).to_dicts()
    assert [len(choice["days"]) for choice in found] == [3, 3, 3]
