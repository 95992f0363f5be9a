"""Score links with a trained model, a batch at a time. Only the booster is sent to the tasks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.links import Links
from nodecover.input.tables.table import CellParser, Table
from nodecover.model.drift import check_values
from nodecover.model.encoding import feature_matrix
from nodecover.model.features import (
    DEGREES,
    Candidate,
    Feature,
    candidates_of,
    columns_for,
    feature_cells,
    feature_columns,
    placeholders,
    user_columns,
    with_degrees,
    with_users,
)
from nodecover.model.history.effect import EffectModel
from nodecover.model.history.learning import History, features_only, learned_history
from nodecover.model.history.link_features import FEATURES
from nodecover.model.history.past import Past
from nodecover.model.library import load_booster, load_xgboost
from nodecover.progress import log
from nodecover.session.capacity import is_local
from nodecover.session.rows import Batches, Rows
from nodecover.store.models import StoredModel

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_LINK_COLUMNS = {
    "active": pa.string(),
    "churned": pa.string(),
    "worth": pa.float64(),
    "segment": pa.string(),
}


class ScoredLinks(NamedTuple):
    rows: Rows
    unseen: dict[str, float]  # per feature, the share of values that are new to the model
    negative_increments: int | None  # of an uplift model: the links whose prediction became 0


def _score_batches(
    booster: str, features: Sequence[Feature], keep: Sequence[str], batches: Batches
) -> Batches:
    model = load_booster(booster)
    for batch in batches:
        probabilities = pa.array(
            model.inplace_predict(feature_matrix(batch, features)), pa.float32()
        )
        yield batch.select(keep).append_column("probability", probabilities.cast(pa.float64()))


def predict(
    rows: DataFrame, booster: str, features: Sequence[Feature], keep: Sequence[str]
) -> DataFrame:
    """Return the columns `keep` with the `probability` that is predicted from `f0`, `f1`, ..."""
    schema = rows.selectExpr(*keep, "double(NULL) AS probability").schema
    return rows.mapInArrow(
        lambda batches: iter(_score_batches(booster, features, keep, batches)), schema
    )


def _features(model: StoredModel | None) -> list[Feature]:
    return [Feature(**feature) for feature in model.card["features"]] if model else []


def features_of(
    model: StoredModel | None, options: Reading
) -> Callable[[Table, set[int]], Mapping[str, CellParser]]:
    """Return a function that tells the reader which columns of the links the model needs."""

    def cells(table: Table, taken: set[int]) -> Mapping[str, CellParser]:
        link_columns = [at for at in columns_for(_features(model), table) if at not in taken]
        return feature_cells(table, link_columns, options)

    return cells


def history_for(model: StoredModel, past: Past, links: Links) -> History:
    """Return what the model needs from a log. An effect model needs the log's own probabilities too."""
    if "effect" not in model.card:
        return features_only(past, links)
    history = learned_history(past, links, effect=EffectModel(**model.card["effect"]))
    if not history.has_effect:
        raise InputError(
            f"{model.reference} builds on the probabilities that a log teaches, and this log has too "
            "few reunions for that. Give a longer log, or leave --model out."
        )
    return History(history.rows.with_columns(chance="CAST(NULL AS DOUBLE)"), None, has_effect=True)


def score_links(
    model: StoredModel, links: Links, everyone: Links, options: Reading, history: History | None
) -> ScoredLinks:
    """Return the eligible links with the model's `probability`.

    Degrees are counted on `everyone`, which are the links before any campaign rule.
    """
    if history and history.has_effect:
        rows = links.eligible.distinct(*_LINK_COLUMNS).join(
            history.rows, "active, churned", "inner"
        )
        return ScoredLinks(
            rows.select(*_LINK_COLUMNS, "pull * (1 - uninvited) AS probability"), {}, 0
        )
    features = _features(model)
    rows = links.eligible
    engine = rows.engine
    if engine.is_spark and is_local(engine.spark):  # fail here, and not inside a task
        load_xgboost()
    link_columns = [at for at in columns_for(features, links.table) if f"n{at}" in rows.columns]
    candidates = candidates_of(links.table, link_columns)
    if history:  # a log has a row for each event
        cells = (f"{kind}{at}" for at in link_columns for kind in "nt")
        rows = rows.distinct(*_LINK_COLUMNS, *(name for name in cells if name in rows.columns))
        rows = rows.join(history.rows, "active, churned", "inner")
        candidates += [Candidate(name, f"CAST({name} AS DOUBLE)") for name in FEATURES]
    if users := links.users and links.users.source:
        of_users = user_columns(users, columns_for(features, users.table), options)
        user_cells = feature_cells(users.table, of_users, options)
        rows = with_users(rows, users.rows(user_cells)) if user_cells else rows
        candidates += candidates_of(users.table, of_users, ("active_", "churned_"))
    if any(feature.name in DEGREES for feature in features):
        rows, degrees = with_degrees(rows, everyone.eligible)
        candidates += degrees
    candidates += placeholders(features, candidates, model.card["importance"])
    unseen = check_values(rows, features, candidates, model.reference)
    rows = rows.select(*_LINK_COLUMNS, *feature_columns(features, candidates))
    schema = pa.schema(_LINK_COLUMNS | {"probability": pa.float64()})
    rows = rows.map_batches(
        partial(_score_batches, model.booster, features, [*_LINK_COLUMNS]), schema
    )
    if not model.is_uplift:
        return ScoredLinks(rows, unseen, None)
    rows = rows.materialize()
    if negative := rows.where("probability < 0").count():
        log.info(
            "The model predicts a negative uplift for %s links, which counts as zero",
            f"{negative:,}",
        )
    return ScoredLinks(
        rows.with_columns(probability="greatest(0e0, least(1e0, probability))"), unseen, negative
    )
