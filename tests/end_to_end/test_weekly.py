"""Three weeks of a series on a simulated game's log, which measures itself and learns."""

import pandas as pd
import pytest

import nodecover
from nodecover.simulation.live_game import LiveGame

pytestmark = pytest.mark.slow
FIGURES = ["extra_returns", "total", "total_low", "total_high"]


def pairs(lists):
    return set(zip(lists.active, lists.churned, strict=True))


def test_a_series_measures_its_weeks_and_learns_from_them(spark, store, tmp_path):
    game, path = LiveGame(1500, "close"), tmp_path / "events.parquet"
    options = {"churn_days": 7, "budget": "40%", "method": "greedy", "series": "s", "store": store}

    def run(log):
        log.to_parquet(path)
        return nodecover.run(path, as_of=game.today, **options)

    def send_and_wait(lists):
        game.invite(lists.active.to_numpy(), lists.churned.to_numpy())
        start = game.day
        game.play_days(7)
        return game.last_day >= start

    def stored_lifts():
        return nodecover.sql("series_lift", store=store).toPandas()

    first = run(game.log().to_pandas())
    assert first.to_dict()["probabilities"] == "history" and not first.to_dict()["series_lift"]
    groups = first.groups.toPandas()
    groups["returned"] = send_and_wait(first.lists.toPandas())[groups.churned]
    listed = groups[groups.campaign_group == "listed"]

    # The events of three friends who came back arrive late.
    log = game.log().to_pandas()
    late = listed.churned[listed.returned].sort_values().tolist()[:3]
    is_late = log.who.isin(late) & (log.time > log.time.max() - pd.Timedelta(days=7))
    second = run(log[~is_late])
    assert stored_lifts().listed_returned.tolist() == [listed.returned.sum() - 3]
    assert second.to_dict()["probabilities"] == "series" and second.predicted_lift is None
    assert "The series brings friends back" in str(second)
    lists = second.lists.toPandas()
    assert (game.last_day[lists.churned] >= 0).all()
    held_out = second.groups.where("campaign_group = 'holdout'").toPandas().churned
    plan = nodecover.plan(path, as_of=game.today, **options).lists
    assert plan.churned.isin(held_out).any() and pairs(plan[~plan.churned.isin(held_out)]) <= pairs(
        lists
    )
    assert pairs(run(log).lists.toPandas()) == pairs(lists)  # a retry, with the late events
    reasons = nodecover.explain(second.run_id, str(lists.churned[0]), store=store).reasons
    assert "what an invitation would add" in reasons

    gone = [lists.active[0], lists.churned.iloc[-1]]
    targets = {name: tmp_path / f"{name}.csv" for name in ("lists", "groups")}
    nodecover.export(second.run_id, exclude=[*map(int, gone)], store=store, **targets)
    sent = pd.read_csv(targets["lists"])
    assert pairs(sent) == pairs(lists[~lists.active.isin(gone) & ~lists.churned.isin(gone)])
    assert (sent["rank"] == sent.groupby("active").cumcount() + 1).all()
    assert len(pd.read_csv(targets["groups"])) == second.covered - second.refills + second.held_out
    send_and_wait(sent)

    erased = int(listed.churned[~listed.returned].min())
    assert "run_outcomes" in nodecover.forget([erased], store=store).tables
    third = run(game.log().to_pandas())
    lifts = stored_lifts()
    assert lifts.run_id.tolist() == [first.run_id, second.run_id]
    rates = groups.groupby("campaign_group").returned.mean()
    assert lifts.extra_returns[0] == pytest.approx(len(listed) * (rates.listed - rates.holdout))
    measured = nodecover.lift(series="s", as_of=game.today, store=store).runs
    for name in FIGURES:
        assert lifts[name].tolist() == pytest.approx([getattr(each, name) for each in measured])
    assert third.to_dict()["series_lift"]["total_low"] == pytest.approx(measured[-1].total_low)
    outcomes = nodecover.sql("run_outcomes", store=store).toPandas()
    assert str(erased) not in {*outcomes.churned, *outcomes.active}
    assert outcomes.send.tolist() == pytest.approx([1] * len(outcomes))
    assert nodecover.verify(first.run_id, store=store).ok

    # `train` fits the same model to the log of `outcomes`, and claims nothing where nobody was invited.
    rows = nodecover.outcomes(first.run_id, as_of=game.today, store=store).toPandas()
    rows["returned"] = rows.churned % 2
    card = nodecover.train(rows, label="returned", model="m", workers=0, rounds=5, store=store)
    assert card["effect"].keys() == {"uninvited", "pull"} and card["lift"][1] < 0 < card["lift"][2]
    assert any("has not shown an effect" in warning for warning in card["warnings"])
    plan = nodecover.plan(path, as_of=game.today, model="m", **options | {"series": None})
    assert "none is forecast" in str(plan) and "stay away" not in str(plan)
