import numpy as np
import pandas as pd
import pytest
from builders import picks
from campaigns import UpliftWorld

import nodecover
from nodecover import InputError
from nodecover.config import Reading
from nodecover.input.cells.ids import id_parser
from nodecover.input.tables.opening import open_table
from nodecover.model.control import Control
from nodecover.model.features import Feature
from nodecover.model.uplift import check_random, evaluate_uplift


@pytest.mark.slow
def test_a_run_with_an_uplift_model_nearly_matches_one_that_knows_the_truth(spark, store, tmp_path):
    world, options = UpliftWorld(0), {"model": "up", "store": store}
    card = nodecover.train(world.log, label="returned", workers=0, **options)
    assert card["control"] == "campaign_group=holdout"
    assert card["importance"].keys() == {"days_away", "level", "platform", "closeness"}
    options |= {"budget": 75, "method": "greedy", "holdout": "10%", "holdout_salt": "fixed"}
    result = nodecover.run(world.links, **options)
    found, extra = result.to_dict(), world.extra_returns(picks(result))
    assert found["objective"] == "returns" and extra >= 0.9 * world.best_extra_returns()
    assert result.fitness == pytest.approx(extra, rel=0.2) and "otherwise stay away" in str(result)

    listed, held = found["covered"], found["held_out"]
    assert found["predicted_lift"] == pytest.approx(found["listed_fitness"] / listed)
    rate = found["predicted_lift"] + world.log.query("campaign_group == 'holdout'").returned.mean()
    margin = 2.8 * (rate * (1 - rate) * (1 / listed + 1 / held)) ** 0.5
    assert found["detectable_lift"] == pytest.approx(margin, rel=0.02)
    lowest = nodecover.sql("SELECT min(array_min(probabilities)) FROM genes", store=store).first()[
        0
    ]
    assert lowest == 0 and found["negative_increments"] > 0


def test_the_qini_and_the_deciles_agree_with_a_count_row_by_row(spark):
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"probability": random.uniform(-0.1, 0.4, 5000)})
    rows["treated"] = random.random(5000) < 0.7
    rows["label"] = (random.random(5000) < 0.2 + rows.treated * rows.probability).astype(int)
    found = evaluate_uplift(spark.createDataFrame(rows))

    rows = rows.sort_values("probability", ascending=False)
    treated, spared = rows.treated.cumsum(), (~rows.treated).cumsum()
    won, came = (rows.label * rows.treated).cumsum(), (rows.label * ~rows.treated).cumsum()
    curve = (won - came * treated / spared).fillna(0) / rows.treated.sum()
    assert found.qini == pytest.approx(curve.mean() - curve.iloc[-1] / 2, abs=1e-4)
    assert found.mean_increment == pytest.approx(rows.probability.mean())
    assert found.negative_share == (rows.probability < 0).mean()
    top, rates = found.uplift_by_decile[0], rows[:500].groupby("treated").label.mean()
    assert [tenth["rows"] for tenth in found.uplift_by_decile] == [500] * 10
    assert top["observed"] == pytest.approx(rates[True] - rates[False], abs=0.01)


def test_a_feature_that_gives_the_group_away_is_refused(spark):
    rows = spark.range(3000).selectExpr(
        "id % 5 > 0 AS treated", "id AS f0", "id % 7 AS f1", "IF(id % 5 > 0, id, NULL) AS f2"
    )
    features = [Feature(name=name) for name in ("own", "fair", "opened_after")]
    check_random(rows, features[:2])
    with pytest.raises(InputError, match="opened_after reveals which rows"):
        check_random(rows, features)


def test_the_control_value_matches_however_it_is_spelled(engine):
    cells = ["No E-Mail", " no e-mail", "0.0", "False", "2.0", "it's", "None", None]
    table = open_table(engine, pd.DataFrame({"n": range(8), "group": cells}), Reading(), ["group"])
    expected = {"no E-mail": {0, 1}, "0": {2, 3}, "2": {4}, "it's": {5}, "none": {6, 7}, "": {6, 7}}
    for value, controls in expected.items():
        rows = table.read({"n": id_parser(table, 0), **Control(table, 1, value).cells}).fetch()
        assert {int(row.n) for row in rows if row.treated is False} == controls
        assert [row.n for row in rows if row.treated is None] == ([] if 7 in controls else ["7"])


@pytest.mark.slow
@pytest.mark.as_shipped
def test_hillstroms_increment_is_that_of_the_trial(spark, shared, store):
    card = nodecover.train(
        shared("files/hillstrom.csv"), label="visit", control="segment=No E-Mail",
        drop="conversion,spend", model="mail", store=store,
    )  # fmt: skip
    assert card["mean_increment"] == pytest.approx(0.0609, abs=0.01) and card["qini"] > 0
    assert "segment" not in card["importance"] and card["trained_with"].startswith("xgboost.spark")
