import datetime as dt
import json

import oracle
import pandas as pd
import pytest
from builders import unpacked

import nodecover
from nodecover import InputError
from nodecover.cli import job
from nodecover.store import Store


@pytest.fixture
def store(released_store):
    return released_store


def test_a_released_run_with_cut_lists_answers_and_says_that_its_groups_differ(store, capsys):
    job(["lift", "memetic", "--returned", "1001,1002,1003", "--store", store, "--json"])
    lift = json.loads(capsys.readouterr().out)
    assert lift["listed"] == nodecover.show("memetic", store=store).covered and lift["holdout"]
    assert not lift["comparable"] and "its choice of users and its lists" in lift["caveat"]
    assert lift["caveat"] in lift["warnings"]
    assert lift["lift"] is lift["extra_returns"] is None


@pytest.mark.slow
def test_a_released_run_whose_choice_favoured_no_friend_has_comparable_groups(spark, store):
    opened = Store(spark, store)
    record = opened.get("memetic")
    opened.save(record, settings=record.settings | {"objective": "reach", "list_size": 8})
    assert nodecover.lift("memetic", [1002], store=store).comparable


def test_a_log_that_cannot_tell_the_lift_stops_it_with_advice_that_works(spark, tmp_path):
    store = unpacked("store-2", tmp_path / "store")
    result = nodecover.show("ruled", store=store)
    first, groups = dt.date.fromisoformat(result.to_dict()["day"]), result.groups.toPandas()
    days = pd.Series([first + dt.timedelta(at % 14) for at in range(60)])
    log = pd.DataFrame({"user_id": range(1000, 1060), "time": days})
    later = {"window_days": 14, "as_of": first + dt.timedelta(14), "store": store}
    for measure in (nodecover.lift, nodecover.outcomes):
        with pytest.raises(InputError, match=r"is open until.*--window-days 4\."):
            measure("ruled", log, **later | {"as_of": first + dt.timedelta(4)})
    cut = log[days < first + dt.timedelta(4)]
    with pytest.raises(InputError, match=r"lacks the rows from.*--window-days 4\..*--complete-log"):
        nodecover.lift("ruled", cut, **later)
    lift = nodecover.lift("ruled", cut, **later | {"window_days": 4})
    back = groups.churned.astype(int).isin(cut.user_id).sum()
    assert lift.listed_returned + lift.holdout_returned == back > 0
    assert (lift.first_day, lift.last_day) == (first, first + dt.timedelta(3))
    assert nodecover.lift("ruled", cut, complete_log=True, **later).lift == lift.lift
    with pytest.raises(InputError, match=r"No id of .* its ids are like 'a@example\.com'"):
        nodecover.lift("ruled", ["a@example.com"], store=store)
    with pytest.raises(InputError, match="read no activity log, so give --returned"):
        nodecover.lift("ruled", store=store)


def test_a_job_at_three_measures_last_weeks_run_in_the_logs_that_it_read(
    spark, tmp_path, monkeypatch
):
    """Each of ten users knows four of the friends 100 to 139, who were last seen in March."""
    events = [(100 + i, i // 4, "2026-03-01 12:00", "chat") for i in range(40)]
    logins = []
    for time in pd.date_range("2026-04-01 00:50", "2026-04-09 03:00", freq="2h"):
        events += [(a, (a + 1) % 10, f"{time:%F %R}", "chat") for a in range(10)]
        logins += [(a, f"{time:%F %R}") for a in range(10)]
    # To get a message is no return, and nor is a row that the run's --where drops.
    events += [(i // 4, 100 + i, "2026-04-03 12:00", "chat") for i in range(40)]
    events += [(100 + i, 0, "2026-04-04 12:00", "auto") for i in range(40)]
    events += [(friend, 0, "2026-04-02 03:30", "chat") for friend in range(100, 140, 5)]
    events += [(friend, 0, "2026-04-09 02:30", "chat") for friend in range(101, 140, 5)]
    logins += [(friend, "2026-04-05 12:00") for friend in range(102, 140, 5)]
    events += [(friend, 0, "2026-04-09 02:55", "chat") for friend in range(103, 140, 5)]  # too late
    back = {friend for friend in range(100, 140) if friend % 5 < 3}
    logs = {
        "log.csv": pd.DataFrame(events, columns=["x", "y", "time", "kind"])[
            ["y", "x", "time", "kind"]
        ],
        "logins.csv": pd.DataFrame(logins, columns=["user_id", "time"]),
    }

    def load_until(time):
        for name, log in logs.items():
            log[log.time < time].to_csv(tmp_path / name, index=False)

    monkeypatch.chdir(tmp_path)
    load_until("2026-04-02 03:00")
    store = tmp_path / "store"
    reading = {"active_column": "x", "churned_column": "y", "where": "kind=chat"}
    reading |= {"activity": "logins.csv", "churn_days": 7, "as_of": "2026-04-02"}
    choice = {"budget": 10, "objective": "reach", "method": "degree", "holdout": "30%"}
    result = nodecover.run(
        "log.csv", run_id="r", holdout_salt="s", store=store, **reading, **choice
    )
    monkeypatch.chdir(store)
    page = nodecover.report("r", tmp_path / "r.html", as_of="2026-04-02", store=store).read_text()
    assert "The window of r is open until 2026-04-09 02:50 UTC" in page and 'id="selected"' in page

    load_until("2026-04-09 03:00")
    groups = result.groups.toPandas().astype({"churned": int})
    listed = {*groups.churned[groups.campaign_group == "listed"]}
    invited = {friend for friend in listed if friend < 112}
    sends = pd.DataFrame({"sender": [0, 1, 2, 77]})
    lift = nodecover.lift("r", as_of="2026-04-09", sends=sends, store=store)
    assert (lift.listed_returned, lift.holdout_returned) == (len(listed & back), len(back - listed))
    assert (lift.sent, lift.invited) == (3, len(invited))
    assert lift.invited_returned == len(invited & back)
    assert lift.lift_per_invited == pytest.approx(lift.lift * len(listed) / len(invited))
    assert "Returns count from 2026-04-02 02:50 to 2026-04-09 02:50 UTC." in repr(lift)

    dates = pd.DataFrame({"user_id": [104, 109], "day": ["2026-04-02", "2026-04-09"]})
    returned = [tmp_path / "log.csv", tmp_path / "logins.csv", dates]
    rows = nodecover.outcomes("r", returned, sends=sends, complete_log=True, store=store)
    assert {int(row.churned) for row in rows.where("returned = 1").collect()} == back | {104}
    assert {int(row.churned) for row in rows.where("invited = 1").collect()} == invited


def test_of_several_results_none_is_taken_as_sent_until_one_is_exported(spark, tmp_path):
    store = unpacked("store-2", tmp_path / "store")
    opened = Store(spark, store)
    first = (record := opened.get("ruled")).result
    better = {"generation": first.generation + 1, "fitness": first.fitness + 1}
    opened.save(record, outcome=first.model_copy(update=better))

    def sent():
        return [row.generation for row in nodecover.sql("sent_results", store=store).collect()]

    with pytest.raises(InputError, match=f"no export on record.*: {record.result_name} or"):
        nodecover.lift("ruled", [1001], store=store)
    assert sent() == [None]
    nodecover.export(record.result_name, out=tmp_path / "chosen.csv", store=store)
    assert sent() == [first.generation]
    opened.save(opened.get("ruled"), status="running", outcome=None)
    with pytest.raises(InputError, match="no result yet"):
        nodecover.lift("ruled", [1001], store=store)


def test_a_run_and_its_returns_become_the_next_log(spark, tmp_path):
    store, graph = unpacked("store-2", tmp_path / "store"), oracle.random_graph(14)
    links = pd.DataFrame(oracle.rows_of(graph), columns=["active", "churned", "probability"])
    links["it's `near`"] = links.active + links.churned
    turned = links.rename(columns={"active": "churned", "churned": "active"})
    given, back = pd.concat([links[::2], turned[1::2]]), range(1000, 1060, 3)
    nodecover.outcomes("ruled", back, links=given, out=tmp_path / "log.csv", store=store)
    log, result = pd.read_csv(tmp_path / "log.csv"), nodecover.show("ruled", store=store).to_dict()
    assert [*log] == ["active", "churned", "campaign_group", "returned", "it's `near`"]
    assert all(
        c in graph[a] and near == a + c and (c in back) == came
        for a, c, _, came, near in log.values
    )
    assert log.groupby("campaign_group").churned.nunique().to_dict() == {
        "holdout": result["held_out"],
        "listed": result["covered"] - result["refills"],
    }
