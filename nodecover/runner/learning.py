"""Train a model into the store, and put its predictions on links."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from pyspark.sql import DataFrame

from nodecover.config import Reading, Training, describe
from nodecover.errors import InputError, reading_files
from nodecover.inputs.links import Links
from nodecover.model import features as feature_of
from nodecover.model.exposures import read_exposures
from nodecover.model.features import DEGREES, Feature
from nodecover.model.metrics import evaluate
from nodecover.model.scoring import predict
from nodecover.model.training import fit, importance
from nodecover.model.unseen import check_values
from nodecover.progress import log, phase
from nodecover.sources import Table
from nodecover.store import Store
from nodecover.store.models import StoredModel, save_model

TOO_GOOD = 0.7  # no honest model of a campaign explains this share of the base rate's loss
SURE = 0.98


def train(store: Store, source: Any, options: Training) -> StoredModel:
    if "@" in options.model:
        raise InputError(
            f"--model {options.model}: leave out the @. Versions are numbered for you."
        )
    store.check_format()
    with phase("Reading the log"), reading_files():
        exposures = read_exposures(store.spark, source, options, store.snapshots)
    with phase("Training"):
        booster, how = fit(store.spark, exposures, options)
    counts, features = exposures.counts, exposures.features
    trained = counts[False, 0] + counts[False, 1]
    with phase("Validating"):
        held_out = predict(exposures.rows.where("held_out"), booster, features, ["label"])
        metrics = evaluate(held_out, counts[False, 1] / trained)
        shares = importance(booster, features)
        leaks = _leaks(exposures.rows, features)
    exposures.table.check_unchanged()
    if metrics.log_loss < (1 - TOO_GOOD) * metrics.base_log_loss:
        leaks = list(dict.fromkeys([next(iter(shares)), *leaks]))
    for name in leaks:
        log.warning(
            "%s seems to give the label away. If it is known only afterwards, --drop it.", name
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
        "rows_set_aside": exposures.set_aside,
        "validation": exposures.validation,
        "trained_with": how,
    }
    return save_model(store, options.model, card, booster)


def _leaks(rows: DataFrame, features: list[Feature]) -> list[str]:
    """Features whose mere presence, on fifty rows or more, nearly always means a positive label."""
    present = (
        f"f{at} > 0" if f.categories is None else f"f{at} IS NOT NULL"
        for at, f in enumerate(features)
    )
    tests = (
        f"count_if({sign}) >= 50 AND avg(IF({sign}, label, NULL)) >= {SURE}" for sign in present
    )
    common, *found = rows.selectExpr("avg(label) > 0.8", *tests).collect()[0]
    return [f.name for f, leaks in zip(features, found, strict=True) if leaks and not common]


def _features(model: StoredModel | None) -> list[Feature]:
    return [Feature(**feature) for feature in model.card["features"]] if model else []


def features_of(model: StoredModel | None) -> Callable[[Table], list[int]]:
    """Finds the columns of a table that the model needs."""
    return partial(feature_of.named_by, _features(model))


def predicted(
    model: StoredModel, links: Links, everyone: Links, options: Reading
) -> tuple[DataFrame, dict[str, float]]:
    """The kept links with the model's `probability`, and each feature's share of unseen values.

    Degrees count `everyone`, before any rule.
    """
    features, rows = _features(model), links.kept
    own = [at for at in feature_of.named_by(features, links.table) if at not in links.columns]
    candidates = feature_of.candidates_of(links.table, own, options)
    if users := links.users and links.users.source:
        theirs = feature_of.user_columns(users, feature_of.named_by(features, users.table), options)
        rows = feature_of.with_users(rows, feature_of.user_rows(users), theirs)
        candidates += feature_of.candidates_of(
            users.table, theirs, options, ("active_", "churned_")
        )
    if any(feature.name in DEGREES for feature in features):
        rows, more = feature_of.with_degrees(rows, everyone.kept)
        candidates += more
    candidates += feature_of.stand_ins(features, candidates, model.card["importance"])
    unseen = check_values(rows, features, candidates, model.reference)
    keep = ["active", "churned", "worth", "segment"]
    rows = rows.selectExpr(*keep, *feature_of.feature_columns(features, candidates))
    return predict(rows, model.booster, features, keep), unseen
