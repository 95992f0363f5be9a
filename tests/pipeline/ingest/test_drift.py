import datetime as dt
import re
from types import SimpleNamespace

import pandas as pd
import pytest
from readers import intake

from nodecover import InputError
from nodecover.config import Settings
from nodecover.pipeline.ingest.drift import check_drift

USUAL = {"links": 1000, "active": 100, "churned": 200, "lag": 1}


def check(sizes, **options):
    last = SimpleNamespace(
        run_id="last", outcome=True, day=dt.date(2026, 4, 1), input=SimpleNamespace(sizes=USUAL)
    )
    settings = Settings.parse({"budget": 1, "series": "w", "as_of": "2026-04-08"} | options)
    check_drift(SimpleNamespace(source="log.csv", sizes=USUAL | sizes), settings, [last])


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"links": 699}, r"699 links, against 1,000 \(-30%\)"),
        ({"churned": 701}, r"701 churned users, against 200 \(\+250%\)"),
        ({"lag": 4}, "last activity is on 2026-04-04.*--as-of 2026-04-05"),
    ],
)
def test_a_run_stops_at_drift_and_the_advice_lets_it_go_on(sizes, message):
    check({"links": 700, "active": 130, "lag": 2})
    with pytest.raises(InputError, match=message) as refusal:
        check(sizes)
    check(sizes, max_drift=re.search(r"--max-drift (\d+%)", str(refusal.value))[1])


def test_the_sizes_are_taken_before_any_rule_and_senders_weigh_each_link(spark, store):
    links = pd.DataFrame({"user": [1, 1, 2], "friend": [5, 6, 6]})
    seen = ["2026-04-05", "2026-04-03", "2026-01-01", "2026-01-01"]
    users = pd.DataFrame({"id": [1, 2, 5, 6], "last_seen": seen, "s": ["30%", "1", None, None]})
    options = {"users": users, "churn_days": 30, "as_of": "2026-04-08", "send_column": "s"}
    given, _ = intake(spark, store, links, series="w", exclude=[5], **options)
    assert given.report.sizes == {"links": 3, "active": 2, "churned": 2, "lag": 3}
    assert sorted(given.kept.select("active", "probability").collect()) == [("1", 0.3), ("2", 1)]
    assert given.report.expects_reach and given.settings.objective == "returns"
    with pytest.raises(InputError, match=r"the chance that 1 sends, 30.0, is not from 0 to 1"):
        intake(spark, store, links, **options | {"users": users.assign(s=[30, 1, None, None])})
