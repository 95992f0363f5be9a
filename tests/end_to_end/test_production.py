"""The production path: the bundle's tasks, from the installed wheel, over Spark Connect.

With `--travian`, the weekly series runs on the real messages of that game, and not on a simulated log.
"""

import json
import shutil
import zipfile
from dataclasses import dataclass

import pandas as pd
import pytest
from builders import LEAN
from bundle import job_commands
from installing import PROJECT, assert_uses_the_wheel, user_environment
from prompting import prompt

import nodecover

pytestmark = pytest.mark.slow
DAY = 86_400


@dataclass
class Log:
    events: pd.DataFrame  # second, sender, receiver
    churn_days: int
    first_start: pd.Timestamp  # a Monday at 03:00 UTC, when the job runs


@pytest.fixture
def log(pytestconfig, shared):
    columns = ["second", "sender", "receiver"]
    if pytestconfig.option.travian:
        with zipfile.ZipFile(shared("files/travian-messages.zip")) as archive:
            days = [pd.read_csv(archive.open(name), names=columns) for name in archive.namelist()]
        return Log(pd.concat(days), 4, pd.Timestamp("2009-12-14 03:00"))
    events = pd.read_csv(PROJECT / "docs/events.csv")
    events["second"] = pd.to_datetime(events.time).astype("int64") // 10**9
    events = events.rename(columns={"who": "sender", "whom": "receiver"})
    return Log(events[columns], 7, pd.Timestamp("2025-12-15 03:00"))


@pytest.fixture(scope="module")
def session(installed_python, tmp_path_factory):
    folder = tmp_path_factory.mktemp("serverless")
    with prompt(installed_python, folder, user_environment(**LEAN), "serverless.py") as session:
        query(session, "CREATE SCHEMA game")
        assert_uses_the_wheel(session, installed_python)
        yield session


def query(session, statement):
    code = f"print(spark.sql({statement!r}).toPandas().to_json(orient='records'))"
    return pd.DataFrame(json.loads(session.execute(code)))


def deploy(folder, run_options):
    """Copy the bundle's file of options, and add to it."""
    shutil.copy(PROJECT / "jobs/run.yml", folder)
    with (folder / "run.yml").open("a") as file:
        file.writelines(f"{name}: {value}\n" for name, value in run_options.items())


class Warehouse:
    """The table game.events, which gets each batch of events from a file in `folder`."""

    def __init__(self, session, events, folder):
        self.session = session
        self.events = events
        self.folder = folder
        self.last_second = 0
        folder.mkdir()
        columns = "sender_id BIGINT, receiver_id BIGINT, event_time TIMESTAMP, event_date DATE"
        query(
            session, f"CREATE TABLE game.events ({columns}) USING delta PARTITIONED BY (event_date)"
        )

    def load_until(self, time):
        batch = self.events[self.events.second.between(self.last_second + 1, time.timestamp() - 1)]
        self.last_second = int(batch.second.max())
        file = self.folder / f"{self.last_second}.csv"
        batch.to_csv(file, header=False, index=False)
        time = "timestamp_seconds(bigint(_c0))"
        rows = f"SELECT bigint(_c1), bigint(_c2), {time}, date({time}) FROM csv.`{file}`"
        query(self.session, f"INSERT INTO game.events {rows}")


def published(session):
    """Return the tables of the users, the lists and the groups, with their ids as numbers."""
    statements = [
        "SELECT bigint(active) AS active FROM recall.published_users ORDER BY rank",
        "SELECT bigint(active) AS active, bigint(churned) AS churned FROM recall.published_lists",
        "SELECT bigint(churned) AS churned, campaign_group FROM recall.published_groups",
    ]
    users, lists, groups = (query(session, statement) for statement in statements)
    friends = {name: set(rows.churned) for name, rows in groups.groupby("campaign_group")}
    assert set(lists.active) <= set(users.active) and lists.groupby("active").size().max() <= 5
    assert friends["listed"] <= set(lists.churned)
    assert friends["holdout"].isdisjoint(lists.churned)
    return users, lists, friends


def test_two_weeks_of_a_series_on_a_growing_table(session, log, tmp_path):
    options = {"churn-days": log.churn_days, "method": "greedy", "holdout-salt": "fixed"}
    deploy(tmp_path, options)
    variables = {"catalog": "spark_catalog", "links": "game.events", "budget": "10%"}
    warehouse = Warehouse(session, log.events, tmp_path / "files")

    # In the first week the run is cut off, and more events arrive before its retry.
    day = log.first_start.date()
    tasks = job_commands(tmp_path, day, **variables)
    assert [*tasks] == ["optimise", "publish", "hand_off"]
    warehouse.load_until(log.first_start)
    input_end = warehouse.last_second
    plan = nodecover.plan(
        warehouse.folder, churn_days=log.churn_days, as_of=day, budget="10%", method="greedy"
    )
    session.execute("fail_after_next_commit('run_events')")
    assert "The compute was lost" in session.ask(*tasks["optimise"], fails=1)
    warehouse.load_until(log.first_start + pd.Timedelta(hours=12))
    results = {key: session.ask(*arguments) for key, arguments in tasks.items()}
    assert results["optimise"]["probabilities"] == "history"
    assert results["optimise"]["fitness"] == pytest.approx(plan.fitness)
    assert results["optimise"]["series_lift"] is None
    first_users, _, first_friends = published(session)
    assert [*first_users.active] == [*plan.chosen.active.astype(int)]

    # In the second week it leaves the first week's users alone, and measures that week.
    second_start = log.first_start + pd.Timedelta(days=7)
    warehouse.load_until(second_start)
    variables |= {"records": str(tmp_path / "records.jsonl")}
    tasks = job_commands(tmp_path, second_start.date(), **variables)
    results = {key: session.ask(*arguments) for key, arguments in tasks.items()}
    users, lists, _ = published(session)
    assert set(users.active).isdisjoint(first_users.active)
    assert set(lists.churned).isdisjoint(first_friends["listed"] | first_friends["holdout"])
    records = pd.read_json(tmp_path / "records.jsonl", lines=True)
    assert set(records.active) == set(lists.active)

    in_window = log.events.second.between(input_end + 1, input_end + log.churn_days * DAY)
    returned = set(log.events.sender[in_window])
    [week] = query(session, "SELECT * FROM recall.series_lift").to_dict("records")
    for group, friends in first_friends.items():
        assert (week[group], week[f"{group}_returned"]) == (len(friends), len(friends & returned))
    assert week["listed_returned"] > 0 and results["optimise"]["probabilities"] == "series"
    statuses = query(session, "SELECT status FROM recall.runs").status
    assert [*statuses] == ["finished", "finished"]


def test_training_a_search_with_its_model_and_a_run_in_regions(session, tmp_path):
    search = {"task-links": 1000, "population": 4, "generations": 1, "effort": 0.05}
    deploy(tmp_path, search | {"list-size": 9, "quota": "{veteran: ..5}"})
    variables = {name: f"game.{name}" for name in ("links", "users")}
    variables |= {
        "catalog": "spark_catalog",
        "schema": "learned",
        "model": "recall",
        "budget": "20",
    }
    tasks = job_commands(tmp_path, "2026-04-06", **variables)
    tables = ["--out=game.links", "--users-out=game.users", "--log-out=game.log"]
    session.ask("generate", "--links=3000", *tables)
    training = ["--label=clicked,returned", "--model=recall", "--users=game.users"]
    session.ask("train", "game.log", *training, "--store=spark_catalog.learned")
    result = session.ask(*tasks["optimise"])
    assert (result["selected"], result["probabilities"]) == (20, "model")

    result = session.ask("run", "game.links", "--budget=20", "--regions=2", "--time-limit=1s")
    assert result["regions"] == 2 and not [*session.folder.glob("nodecover-store/_snapshots/*")]
