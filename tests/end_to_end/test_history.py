"""A simulated game on Spark: from its log to lists, and from their outcomes to a model of its own."""

import datetime as dt

import pandas as pd
import pytest
from erasing import files_with
from games import CAMPAIGN, LAST_DAY, game

import nodecover
from nodecover import InputError
from nodecover.model.history import learning, link_features, sampling
from nodecover.model.history.link_features import FEATURES

DAY = LAST_DAY - dt.timedelta(8)
OPTIONS = {"churn_days": 7, "as_of": DAY, **CAMPAIGN, "budget": "40%"}


def rows_of(frame):
    return sorted(frame[["active", "churned", "rank"]].to_numpy().tolist())


@pytest.mark.slow
def test_a_run_learns_what_a_plan_does_keeps_it_for_a_retry_and_explains_it(
    spark, store, tmp_path, monkeypatch
):
    monkeypatch.setattr(sampling, "MOST_ROWS", 2000)  # so that both engines have to take a sample
    monkeypatch.setattr(link_features, "ROWS_PER_TASK", 3000)
    events = tmp_path / "events.csv"
    nodecover.generate(20_000, events_out=events)
    log = game()[1]
    assert pd.read_csv(events)[["who", "whom"]].equals(log[["who", "whom"]])
    options = OPTIONS | {"exclude": [int(log.who[0])], "holdout": "none"}
    plan = nodecover.plan(events, **options)
    result = nodecover.run(events, run_id="r", store=store, **options)
    assert rows_of(result.lists.toPandas()) == rows_of(plan.lists)
    assert result.fitness == pytest.approx(plan.fitness, rel=1e-9)
    assert result.to_dict()["input"]["set_aside"] == plan.record.input.set_aside
    assert result.to_dict()["probabilities"] == "history" and "friends worth" not in str(result)

    monkeypatch.setattr(learning, "learn", None)
    assert nodecover.run(events, run_id="r", store=store, **options).fitness == result.fitness
    stored = nodecover.planner(run="r", store=store, **CAMPAIGN | {"budget": "40%"})
    assert stored.plan().fitness == pytest.approx(plan.fitness, rel=1e-9)
    assert (reach := stored.plan(objective="reach")).fitness == reach.covered

    inviter = int(plan.chosen.active[0])
    first = nodecover.explain("r", inviter, store=store).friends[0]
    pair = [inviter, int(first["churned"])]
    met = log[log.who.isin(pair) & log.whom.isin(pair)].time.dt.date
    assert f"had events on {met[met <= DAY].nunique()} day" in first["reasons"]
    assert f"without an invitation is {first['probability']:.1%}" in first["reasons"]
    query = f"SELECT probability FROM friend_lists WHERE active = '{inviter}' AND rank = 1"
    assert nodecover.sql(query, store=store).first()[0] == first["probability"]


@pytest.mark.slow
def test_the_outcomes_have_the_features_of_the_runs_day_and_train_a_model_for_the_log(spark, store):
    _, log = game(60_000)
    options = OPTIONS | {"holdout": "40%", "holdout_salt": "a", "store": store}
    first = nodecover.run(log, run_id="first", **options)
    assert first.to_dict()["predicted_lift"] is None
    assert not nodecover.verify("first", store=store).problems
    page = nodecover.report("first", f"{store}.html", store=store).read_text()
    assert "measures what inviting adds" in page
    friend = nodecover.explain("first", first.lists.first().churned, store=store)
    assert friend.reasons.startswith(f"With {friend.inviters[0]}: ")

    acts = log[["who", "time"]].rename(columns={"who": "user"})
    rows = nodecover.outcomes("first", acts, window_days=7, links=log, store=store).toPandas()
    assert list(rows) == [
        "active",
        "churned",
        "campaign_group",
        "returned",
        *FEATURES,
        "comeback",
        "meeting",
    ]
    last = log[log.time.dt.date <= DAY].groupby("who").time.max().dt.normalize()
    idle = (pd.Timestamp(DAY) - rows.churned.map(last)).dt.days
    pd.testing.assert_series_equal(rows.friend_idle, idle, check_names=False, check_dtype=False)

    card = nodecover.train(rows, label="returned", model="up", workers=0, store=store)
    assert "friend_idle" in card["importance"] and "qini" in card and "effect" in card
    today = {"churn_days": 7, "as_of": LAST_DAY, "model": "up", "store": store}
    scored = nodecover.score(log, **today).toPandas()
    plan = nodecover.plan(log, **today, **CAMPAIGN)
    assert plan.to_dict()["probabilities"] == "model" and len(scored) == plan.record.graph.links
    listed = plan.lists.merge(scored, on=["active", "churned"], suffixes=("_planned", ""))
    assert listed.probability_planned.tolist() == pytest.approx(listed.probability.tolist())
    expected = (1 - (1 - listed.probability).groupby(listed.churned).prod()).sum()
    assert plan.fitness == pytest.approx(expected)
    with pytest.raises(InputError, match="needs features of an activity log"):
        nodecover.plan(scored[["active", "churned"]], model="up", store=store, budget=5)


@pytest.mark.slow
def test_a_run_on_a_log_works_in_regions_and_forgets_a_listed_friend(spark, store):
    log = game()[1]
    log = log.assign(who=log.who.map("player-{}-x".format), whom=log.whom.map("player-{}-x".format))
    result = nodecover.run(log, run_id="r", regions=2, holdout_salt="a", store=store, **OPTIONS)
    assert result.fitness >= 0.95 * nodecover.plan(log, **OPTIONS).fitness
    query = "SELECT churned, probability FROM friend_lists"
    lists = nodecover.sql(query, store=store).toPandas()
    friend = lists.churned[0]
    assert any(file.parts[0] == "link_history" for file in files_with(store, friend))
    assert nodecover.forget([friend], store=store).gone and not files_with(store, friend)
    after = nodecover.sql(query, store=store).toPandas()
    assert sorted(after.probability) == pytest.approx(sorted(lists.probability))


@pytest.mark.slow
def test_the_defaults_on_a_log_and_a_retry_that_allows_only_growth(spark, store):
    log = game()[1]
    first_try = log[log.time < pd.Timestamp(DAY, tz=log.time.dt.tz) + pd.Timedelta(hours=3)]
    options = {"churn_days": 7, "as_of": DAY, "budget": "90%", "method": "greedy", "run_id": "r"}
    result = nodecover.run(first_try, holdout_salt="a", store=store, **options)
    lists = result.lists.toPandas()
    assert lists.groupby("active").size().max() == 5 and {*lists.churned} <= {*first_try.who}
    assert 0.1 < result.held_out / result.groups.count() < 0.3
    retried = nodecover.run(log, store=store, **options)
    assert rows_of(retried.lists.toPandas()) == rows_of(lists)
    with pytest.raises(InputError, match="another graph"):
        nodecover.run(log[log.who != lists.active[0]], store=store, **options)
