import json

import pandas as pd
import pytest
import xgboost
from readers import on
from sklearn.metrics import roc_auc_score

import nodecover
from nodecover import InputError
from nodecover.config import Training
from nodecover.model.campaign_log import read_campaign_log
from nodecover.model.features import Feature
from nodecover.model.training import trainer_for
from nodecover.progress import collect_notes


@pytest.fixture(scope="module")
def world(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("world")
    files = {name: folder / f"{name}.parquet" for name in ("links", "users", "log")}
    nodecover.generate(40_000, out=files["links"], users_out=files["users"], log_out=files["log"])
    return files | {"store": folder / "store"}


@pytest.fixture(scope="module")
def card(world):
    return nodecover.train(
        world["log"],
        label="clicked,returned",
        users=world["users"],
        links=world["links"],
        model="m",
        store=world["store"],
    )


def test_the_generated_graph_is_social_and_repeats(spark, world):
    links = pd.read_parquet(world["links"])
    degrees = links.groupby("active").size()
    assert 36_000 < len(links) < 44_000 and not links.duplicated(["active", "churned"]).any()
    assert degrees.max() > 8 * degrees.median()
    assert (
        links.probability.between(0, 1).all()
        and links.probability.mean() > 1.2 * links.probability.median()
    )
    assert nodecover.generate(40_000).exceptAll(spark.read.parquet(str(world["links"]))).isEmpty()


def test_training_is_distributed_validated_on_later_rows_and_calibrated(card):
    assert card["trained_with"].startswith("xgboost.spark") and card["validation"] == "later rows"
    assert (
        card["auc"] > 0.7
        and card["log_loss"] < card["base_log_loss"]
        and not card["suspected_leaks"]
    )
    for tenth in card["calibration"]:
        assert (
            abs(tenth["observed"] - tenth["predicted"])
            < 4 * (tenth["predicted"] / tenth["rows"]) ** 0.5 + 0.01
        )
    names = set(card["importance"])
    assert names >= {
        "closeness",
        "active_level",
        "churned_platform",
        "active_degree",
        "churned_degree",
    }
    assert not names & {
        "active",
        "churned",
        "clicked",
        "returned",
        "shown_at",
        "churned_status",
        "active_user",
    }


@pytest.mark.slow
def test_a_run_with_the_model_nearly_matches_one_that_knows_the_truth(world, card):
    common = {"budget": "5%", "objective": "returns", "method": "greedy", "store": world["store"]}
    learned = nodecover.run(world["links"], users=world["users"], model="m", **common)
    links = pd.read_parquet(world["links"])
    theirs = links[links.active.isin([row.active for row in learned.chosen.collect()])]
    true_returns = (1 - (1 - theirs.probability).groupby(theirs.churned).prod()).sum()
    assert learned.to_dict()["model"] == "m@1"
    assert true_returns >= 0.95 * nodecover.plan(world["links"], **common).fitness
    assert learned.fitness == pytest.approx(true_returns, rel=0.15)
    page = nodecover.report(
        learned.run_id, world["store"] / "r.html", store=world["store"]
    ).read_text()
    assert "Calibration of m@1" in page and "veteran" in page


def test_scoring_takes_unseen_categories_and_gaps_but_not_a_missing_feature(spark, world, card):
    users = (
        spark.read.parquet(str(world["users"]))
        .replace("ios", "fridge")
        .selectExpr("* EXCEPT (level)", "IF(user % 2 = 0, level, NULL) AS level")
    )
    scored = nodecover.score(
        world["links"], users=users, model="m@1", store=world["store"]
    ).toPandas()
    assert (
        len(scored) == len(pd.read_parquet(world["links"]))
        and scored.probability.between(0, 1).all()
    )
    with pytest.raises(InputError, match="needs active_level, churned_level"):
        nodecover.score(world["links"], users=users.drop("level"), model="m", store=world["store"])
    with pytest.raises(InputError, match="no model m@9"):
        nodecover.score(world["links"], model="m@9", store=world["store"])


def test_one_task_trains_without_barriers_and_a_leak_stops_it_until_it_is_dropped(
    spark, world, card
):
    log = spark.read.parquet(str(world["log"])).selectExpr(
        "* EXCEPT (shown_at)", "returned * 9.5 AS spend"
    )
    options = {"label": "returned", "model": "m", "workers": 0, "sample_rows": 5000}
    with pytest.raises(InputError, match=r"spend seems to give the label away.* --drop spend"):
        nodecover.train(log, store=world["store"], **options)
    second = nodecover.train(log, drop="spend", store=world["store"], **options)
    assert (second["version"], second["validation"]) == (2, "held-out users")
    assert second["trained_with"].startswith("one task") and second["warnings"] == []
    booster = nodecover.sql(
        "SELECT booster FROM models WHERE version = 2", store=world["store"]
    ).first()[0]
    assert "learner" in json.loads(booster)


@pytest.mark.slow
@pytest.mark.as_shipped
def test_hillstrom_is_as_good_as_plain_xgboost_on_the_same_split(spark, shared, store):
    options = {"label": "visit", "drop": "conversion,spend", "model": "mail", "workers": 0}
    card = nodecover.train(shared("files/hillstrom.csv"), store=store, **options)
    rows = read_campaign_log(
        on(spark), shared("files/hillstrom.csv"), Training(**options)
    ).rows.toPandas()
    columns, held = pd.get_dummies(rows.filter(regex=r"^f\d")).to_numpy(float), rows.held_out
    plain = xgboost.XGBClassifier(early_stopping_rounds=20)
    plain.fit(
        columns[~held],
        rows.label[~held],
        eval_set=[(columns[held], rows.label[held])],
        verbose=False,
    )
    assert (len(rows), rows.label.sum(), held.sum()) == (64_000, 9394, card["validation_rows"])
    assert card["auc"] == pytest.approx(
        roc_auc_score(rows.label[held], plain.predict_proba(columns[held])[:, 1]), abs=0.01
    )
    assert card["log_loss"] < card["base_log_loss"]


@pytest.mark.parametrize("workers", [0, 1])
def test_the_sample_shrinks_as_the_encoded_rows_widen(spark, monkeypatch, workers):
    monkeypatch.setenv("NODECOVER_WORKER_MEMORY_GB", "1")
    options = Training(label=["won"], model="m", workers=workers)
    narrow, wide = (
        [Feature(name="f", categories=values)] * 20 for values in (None, [*map(str, range(50))])
    )
    with collect_notes() as notes:
        assert trainer_for(spark, narrow, 900_000, options).sample == 900_000 and not notes
        sample = trainer_for(spark, wide, 900_000, options).sample
    assert 0.1 * 2**30 < sample * 1000 * 4 < 0.34 * 2**30  # XGBoost keeps two more copies
    assert "1,000 columns" in notes[0] and "NODECOVER_WORKER_MEMORY_GB" in notes[0]
