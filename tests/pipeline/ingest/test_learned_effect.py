"""A plan that chooses by what a series has learned. The evidence is given, so no Spark is needed."""

import numpy as np
import pytest

import nodecover
from nodecover.errors import InputError
from nodecover.pipeline.ingest import intake
from nodecover.simulation.live_game import LiveGame
from nodecover.store.records import Evidence

ON_THE_LONG_GONE = {
    "uninvited": {"comeback": 1.0},
    "pull": {"intercept": -9.0, "days_away": 2.0},
}


@pytest.fixture(scope="module")
def game():
    return LiveGame(800, "long_gone")


def plan_of(game, monkeypatch, store, extra_returns, **options):
    evidence = Evidence(runs=2, listed=400, extra_returns=extra_returns, effect=ON_THE_LONG_GONE)
    monkeypatch.setattr(intake, "_series_evidence", lambda *_: evidence)
    options |= {"churn_days": 7, "as_of": game.today, "budget": "10%", "method": "greedy"}
    return nodecover.plan(game.log(), series="s", store=store, **options)


def test_it_lists_the_friends_on_whom_inviting_works_unless_told_not_to_learn(
    game, monkeypatch, store
):
    learned = plan_of(game, monkeypatch, store, (100, 40, 160))
    plain = plan_of(game, monkeypatch, store, (100, 40, 160), no_learn=True)
    assert [each.to_dict()["probabilities"] for each in (learned, plain)] == ["series", "history"]
    extra = [
        game.extra_returns(np.asarray(each.lists.active), np.asarray(each.lists.churned), 7)
        for each in (learned, plain)
    ]
    assert extra[0] > 1.5 * extra[1]
    assert (game.last_day[learned.lists.churned] >= 0).all()
    assert f"about {round(learned.covered / 4)} of them are expected back who would" in str(learned)
    assert "100 extra returns in 2 measured runs (95% interval 40 to 160)" in str(plain)


def test_a_difference_within_the_noise_is_not_called_an_effect(game, monkeypatch, store):
    plan = plan_of(game, monkeypatch, store, (50, -10, 110))
    assert "has not shown an effect so far" in str(plan) and "none is forecast" in str(plan)
    assert "stay away" not in str(plan) and "gained" not in str(plan)
    with pytest.raises(InputError, match="has not shown"):
        plan_of(game, monkeypatch, store, (50, -10, 110), unit_value=5)
