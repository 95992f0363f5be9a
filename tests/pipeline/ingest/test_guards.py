import datetime as dt
import re
from types import SimpleNamespace

import pandas as pd
import pytest
from readers import intake

import nodecover
from nodecover import InputError
from nodecover.config import Settings
from nodecover.pipeline.ingest.guards import check_drift, check_lag

USUAL = {"links": 1000, "active": 100, "churned": 200, "lag": 1}
LAST = SimpleNamespace(run_id="last", format=4, input=SimpleNamespace(sizes=USUAL))


def weekly(**options):
    settings = Settings.parse({"budget": 1, "series": "w", "as_of": "2026-04-08"} | options)
    return Settings(**settings.model_dump(mode="json"))  # as a run reads them from its store


def advice(refusal, name):
    return re.search(rf"--{name} ([\d%-]+)", str(refusal.value))[1]


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"links": 699}, r"699 links, against 1,000 \(-30%\)"),
        ({"churned": 701}, r"701 churned users, against 200 \(\+250%\)"),
    ],
)
def test_a_run_stops_at_drift_and_the_advice_lets_it_go_on(sizes, message):
    check_drift("log", USUAL | {"links": 700, "active": 130}, weekly(), LAST)
    with pytest.raises(InputError, match=message) as refusal:
        check_drift("log", USUAL | sizes, weekly(), LAST)
    check_drift("log", USUAL | sizes, weekly(max_drift=advice(refusal, "max-drift")), LAST)


def test_a_series_stops_at_a_feed_that_is_later_than_last_time_whatever_the_drift():
    check_lag("log", 2, weekly(churn_days=30), LAST)
    with pytest.raises(InputError, match="is on 2026-04-05, 3 days before") as refusal:
        check_lag("log", 3, weekly(churn_days=30, max_drift="500%"), LAST)
    assert "--as-of" not in str(refusal.value)
    check_lag("log", 3, weekly(churn_days=30, max_lag=advice(refusal, "max-lag")), LAST)


def test_a_late_feed_stops_a_first_plan_unless_its_day_is_given():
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
