"""Train a model on a campaign's log, and save it in the store."""

import re
from dataclasses import asdict
from typing import Any

from pyspark.sql import DataFrame

from nodecover.config import Training, describe
from nodecover.errors import InputError, reading_files
from nodecover.input.tables.names import plain_name
from nodecover.model import uplift
from nodecover.model.campaign_log import read_campaign_log
from nodecover.model.effect_training import learn_effect, predict_increments
from nodecover.model.features import Feature
from nodecover.model.history.effect import INPUTS, EffectModel
from nodecover.model.library import load_xgboost
from nodecover.model.metrics import evaluate
from nodecover.model.scoring import predict
from nodecover.model.training import CLASSIFIER_PARAMETERS, Trainer, importance, trainer_for
from nodecover.progress import note, phase
from nodecover.session.capacity import is_local
from nodecover.session.spark_engine import SparkEngine
from nodecover.store import Store
from nodecover.store.models import StoredModel, save_model

LEAKY_LOSS_SHARE = 0.7  # only a leak lets a model explain this share of the base rate's loss
LEAKY_POSITIVE_RATE = 0.98


def train(store: Store, source: object, options: Training) -> StoredModel:
    if "@" in options.model:
        raise InputError(
            f"--model {options.model}: leave out the @. Versions are numbered for you."
        )
    store.check_format()
    if is_local(store.spark):  # fail here, and not inside a task
        load_xgboost()
    with phase("Reading the log"), reading_files():
        campaign_log = read_campaign_log(SparkEngine(store.snapshots), source, options)
        rows = campaign_log.rows
        features = campaign_log.features
        if campaign_log.control:
            rows = store.snapshots.materialize(rows)  # or the joins behind them would run six times
            uplift.check_random(rows, features)
    counts = campaign_log.counts
    trained = counts[False, 0] + counts[False, 1]
    trainer = trainer_for(store.spark, features, sum(counts.values()), options)
    rate = counts[False, 1] / trained
    with phase("Training"):
        booster = trainer.fit(rows, CLASSIFIER_PARAMETERS | {"base_score": rate})
    with phase("Validating"):
        metrics = evaluate(predict(rows.where("held_out"), booster, features, ["label"]), rate)
        shares = importance(booster, features)
        leaks = _leaks(rows, features)
    if metrics.log_loss < (1 - LEAKY_LOSS_SHARE) * metrics.base_log_loss:
        leaks = list(dict.fromkeys([next(iter(shares)), *leaks]))
    named_by_user = {*map(plain_name, options.features)}
    for name in leaks:
        if (
            not {plain_name(name), plain_name(re.sub("^(active|churned)_", "", name))}
            & named_by_user
        ):
            raise InputError(
                f"{name} seems to give the label away. If it is known only after the campaign, give "
                f"--drop {name}. If it is known before, name it among the --features."
            )
    card = {
        **asdict(metrics),
        "importance": shares,
        "suspected_leaks": leaks,
        "features": [feature.model_dump() for feature in features],
        "log": describe(source),
        "label": options.label,
        "training_rows": trained,
        "validation_rows": counts[True, 0] + counts[True, 1],
        "rows_set_aside": campaign_log.set_aside,
        "validation": campaign_log.validation,
        "trained_with": str(trainer),
    }
    if campaign_log.control:
        with phase("Learning the uplift"):
            booster, uplift_card = _fit_uplift(trainer, rows, booster, options.seed)
        card |= {"control": campaign_log.control, **uplift_card}
    campaign_log.table.check_unchanged()
    return save_model(store, options.model, card, booster)


def _fit_uplift(
    trainer: Trainer, rows: DataFrame, outcome_booster: str, seed: int
) -> tuple[str, dict[str, Any]]:
    """Return the uplift model's booster, and its entries for the model's card.

    On a log from `outcomes`, the model is that of a series, and the card has it as `effect`.
    """
    training, validation = rows.where("NOT held_out"), rows.where("held_out")
    card: dict[str, Any] = {}
    if effect := _fit_effect(training, trainer.total, seed):
        booster = outcome_booster
        card["effect"] = effect.model_dump()
        control_rate = training.where("NOT treated").selectExpr("avg(label)").collect()[0][0]
        held_out = predict_increments(validation, effect)
    else:
        booster, control_rate = uplift.fit_increments(trainer, rows, outcome_booster)
        held_out = predict(validation, booster, trainer.features, ["label", "treated"])
    metrics = uplift.evaluate_uplift(held_out)
    shares = importance(booster, trainer.features)
    lift, low, high = uplift.measured_lift(rows)
    if low <= 0:
        note(
            f"The control group has not shown an effect: the lift is {100 * lift:+.1f} points, with a 95% "
            f"interval from {100 * low:+.1f} to {100 * high:+.1f}. The model may have learned only noise, "
            "so a run with it forecasts no extra returns. Check that the invitations went out, or use a "
            "longer log."
        )
    if metrics.qini <= 0:
        note(
            f"The model orders the validation rows no better than chance (Qini {metrics.qini:.4f}). It "
            "needs a longer log, or features on which the uplift depends."
        )
    return booster, card | {
        **asdict(metrics),
        "control_rate": control_rate,
        "lift": [lift, low, high],
        "importance": shares,
    }


def _fit_effect(rows: DataFrame, total: int, seed: int) -> EffectModel | None:
    if "comeback" not in rows.columns:
        return None
    # A friend who was planned in several weeks had been away for another time in each.
    friend = "xxhash64(friend, friend_idle, friend_days, treated, label) AS friend"
    outcomes = rows.selectExpr(friend, "double(treated) AS send", "label > 0 AS returned", *INPUTS)
    return learn_effect(outcomes, total, seed)


def _leaks(rows: DataFrame, features: list[Feature]) -> list[str]:
    """Return the features whose presence, on 50 rows or more, nearly always means a positive label."""
    present = (
        f"f{at} > 0" if f.categories is None else f"f{at} IS NOT NULL"
        for at, f in enumerate(features)
    )
    tests = (
        f"count_if({condition}) >= 50 AND avg(IF({condition}, label, NULL)) >= {LEAKY_POSITIVE_RATE}"
        for condition in present
    )
    is_mostly_positive, *is_leak = rows.selectExpr("avg(label) > 0.8", *tests).collect()[0]
    if is_mostly_positive:
        return []
    return [feature.name for feature, leaks in zip(features, is_leak, strict=True) if leaks]
