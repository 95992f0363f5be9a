import datetime as dt
import re
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from readers import intake

import nodecover
from nodecover import InputError
from nodecover.config import Settings
from nodecover.pipeline.ingest.guards import Feed, check_drift, check_lag

USUAL = {"links": 1000, "active": 100, "churned": 200, "lag": 1}
LAST = SimpleNamespace(run_id="last", format=4, input=SimpleNamespace(sizes=USUAL))


def weekly(**options):
    settings = Settings.parse({"budget": 1, "series": "w", "as_of": "2026-04-08"} | options)
    return settings


def late(days):
    return Feed(dt.date(2026, 4, 8), sizes={"lag": days})


def advice(refusal, name):
    return re.search(rf"--{name} ([\d%-]+)", str(refusal.value))[1]


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"links": 699}, r"699 links, against 1,000 \(-30%\)"),
        ({"active": 50, "churned": 701}, r"It has 50 active users, against 100 \(-50%\)\. Fix"),
    ],
)
def test_a_run_stops_at_drift_and_the_advice_lets_it_go_on(sizes, message):
    check_drift("log", USUAL | {"links": 700, "active": 130}, weekly(), LAST)
    with pytest.raises(InputError, match=message) as refusal:
        check_drift("log", USUAL | sizes, weekly(), LAST)
    check_drift("log", USUAL | sizes, weekly(max_drift=advice(refusal, "max-drift")), LAST)


def test_growth_stops_a_series_only_under_max_drift():
    grown = {"links": 3000, "active": 250, "churned": 700}
    check_drift("log", grown, weekly(), LAST)
    with pytest.raises(InputError, match=r"700 churned users, against 200 \(\+250%\)"):
        check_drift("log", grown, weekly(max_drift="30%"), LAST)


def game_log():
    return pd.read_csv(Path(__file__).parents[3] / "docs/events.csv", parse_dates=["time"])


WEEK = {"churn_days": 7, "as_of": "2026-01-01", "budget": "10%", "method": "degree"}


def test_a_given_day_does_not_hide_a_late_log_and_the_advice_names_a_full_day():
    log = game_log().query("time < '2025-12-26 05:00'")
    with pytest.raises(InputError, match="is on 2025-12-26, 6 days before") as refusal:
        nodecover.plan(log, **WEEK)
    assert advice(refusal, "as-of") == "2025-12-25"
    assert nodecover.plan(log, **WEEK | {"as_of": "2025-12-25"}).covered


def test_missing_days_stop_a_plan_and_both_ways_on_work():
    log = game_log().query("time < '2025-12-26' or time >= '2025-12-31'")
    with pytest.raises(InputError, match="no events from 2025-12-26 to 2025-12-30") as refusal:
        nodecover.plan(log, **WEEK)
    assert nodecover.plan(log, **WEEK | {"as_of": advice(refusal, "as-of")}).covered
    assert nodecover.plan(log, complete_log=True, **WEEK).covered


@pytest.mark.parametrize(
    ("name", "days"),
    [
        ("outage-recent", "from 2025-12-26 to 2025-12-30"),
        ("week-year", "from 2025-12-28 to 2025-12-31"),
        ("trickle", "from 2025-12-27 to 2025-12-31"),
        ("stale-one-clock", "from 2025-12-27 to 2025-12-31"),
        ("migration-stamp", "on 2025-12-27"),
    ],
)
def test_the_shared_broken_feeds_stop_and_name_their_days(shared, name, days):
    with pytest.raises(InputError, match=days):
        nodecover.plan(shared(f"cases/logs/{name}.csv.gz"), **WEEK)


def test_an_old_outage_barely_changes_the_reunions_expected(shared):
    options = WEEK | {"churn_days": 4, "as_of": "2009-12-23"}
    broken, clean = (
        nodecover.plan(shared(f"cases/logs/{name}.csv.gz"), **options).fitness
        for name in ("outage-old", "outage-old-clean")
    )
    assert broken == pytest.approx(clean, rel=0.3)


def test_a_series_stops_at_a_feed_that_is_later_than_last_time_whatever_the_drift():
    check_lag("log", late(2), weekly(churn_days=30), LAST)
    with pytest.raises(InputError, match="is on 2026-04-05, 3 days before") as refusal:
        check_lag("log", late(3), weekly(churn_days=30, max_drift="500%"), LAST)
    assert "--as-of" not in str(refusal.value)
    check_lag("log", late(3), weekly(churn_days=30, max_lag=advice(refusal, "max-lag")), LAST)


def test_a_late_feed_of_a_few_users_stops_a_plan_unless_its_day_is_given():
    days = [dt.datetime.now(dt.UTC).date() - dt.timedelta(ago) for ago in (3, 20)]
    log = pd.DataFrame({"who": [1, 2], "whom": [2, 1], "when": days})
    options = {"budget": 1, "method": "degree", "churn_days": 4}
    with pytest.raises(InputError, match="3 days before today") as refusal:
        nodecover.plan(log, **options)
    with pytest.raises(InputError, match="3 days before the run"):
        nodecover.plan(log, series="w", **options)
    for way_on in (
        {"as_of": advice(refusal, "as-of")},
        {"max_lag": advice(refusal, "max-lag")},
        {"as_of": days[0] + dt.timedelta(3)},
        {"churn_days": 12},
    ):
        assert nodecover.plan(log, **options | way_on).covered == 1


def test_the_sizes_count_each_link_once_before_any_rule(engine, store):
    links = pd.DataFrame({"user": [1, 1, 2, 6, 1], "friend": [5, 6, 6, 1, 5]})
    seen = ["2026-04-05", "2026-04-03", "2026-01-01", "2026-01-01", "2026-01-01"]
    users = pd.DataFrame({"id": [1, 2, 5, 6, 7], "last_seen": seen})
    options = {"users": users, "churn_days": 30, "as_of": "2026-04-08"}
    given, _ = intake(engine, store, links, series="w", exclude=[5], **options)
    assert given.report.sizes == {"links": 3, "active": 2, "churned": 2, "lag": 3}
