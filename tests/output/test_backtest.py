import datetime as dt

import pytest
from scipy.stats import binomtest

from nodecover.campaign.backtest import Day, Replay
from nodecover.config import Settings
from nodecover.output.backtest import NAMES, BacktestReport


def backtest(*counts):
    """Each choice has one day, with so many friends listed, back and reunited."""
    replays = [
        Replay(choice, [Day(dt.date(2026, 4, 1), "history", None, listed, 0, back, reunions)])
        for choice, (listed, back, reunions) in zip(NAMES, counts, strict=True)
    ]
    settings = Settings(budget="10%", churn_days=4, list_size=5, holdout=0.2, where="kind=<b>")
    return BacktestReport(replays, 4, [], "messages.csv", settings)


def test_it_tells_coming_back_from_meeting_the_inviter_and_says_what_could_be_detected():
    result = backtest((1000, 300, 200), (1000, 200, 50), (1000, 310, 100))
    page = result.as_html()
    for text in (result.as_text(), page):
        assert "came back no more often than those seen last: 30.0% against 31.0%" in text
        assert "met their inviter more often than those did: 66.7% against 32.3%." in text
        assert "of messages.csv" in text and "With 20% of these 1,000 friends held out" in text
    assert "<dt>--list-size</dt><dd>5</dd>" in page and "kind=&lt;b&gt;" in page
    default = result.to_dicts()[0]
    wilson = binomtest(200, 300).proportion_ci(method="wilson")
    assert (default["met_low"], default["met_high"]) == pytest.approx(wilson)
    # (1.96 + 0.84) * sqrt(0.3 * 0.7 * (1 / 800 + 1 / 200))
    assert default["detectable_lift"] == pytest.approx(0.1015, abs=2e-4)
    assert default["weeks_needed"] > 1


def test_a_choice_without_friends_or_returns_has_no_rate():
    result = backtest((10, 0, 0), (0, 0, 0), (10, 0, 0))
    assert [choice["came_back_rate"] for choice in result.to_dicts()] == [0, None, 0]
    assert "Once back" not in result.as_html()
