"""Fit a booster: across executors with `xgboost.spark`, or on a bounded sample in one task.

Classes are never rebalanced: the optimiser adds the predictions up, so they must be calibrated.
"""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Training
from nodecover.model.encoding import feature_matrix
from nodecover.model.features import Feature
from nodecover.model.library import load_booster, load_xgboost
from nodecover.progress import note
from nodecover.session.capacity import barrier_slots, is_local, worker_memory

if TYPE_CHECKING:
    from xgboost import Booster

Parameters = dict[str, Any]  # XGBoost's

CLASSIFIER_PARAMETERS: Parameters = {
    "objective": "binary:logistic",
    "eval_metric": "logloss",
    "max_depth": 4,
    "learning_rate": 0.07,
    "min_child_weight": 5,
}
PATIENCE = 20  # rounds without improvement, after which training stops
# A task's peak memory.
BYTES_PER_CELL = 20  # of the encoded matrix: a float, and XGBoost's copy
BYTES_PER_FEATURE = 32  # two copies in Arrow
BYTES_PER_ROW = 120
MIN_SAMPLE_ROWS = 5000  # a smaller sample may lack an outcome, whatever the memory is said to be


@dataclass(frozen=True)
class Trainer:
    """Fits the boosters of one log, on `sample` of its `total` rows."""

    features: Sequence[Feature]
    rounds: int
    workers: int  # 0 is one task, with no barrier stage
    sample: int
    total: int

    def __str__(self) -> str:
        rows = f"about {self.sample:,} of {self.total:,} rows"
        if not self.workers:
            return f"one task, on {rows}"
        if self.sample < self.total:
            return f"xgboost.spark on {self.workers} workers, on {rows}"
        return f"xgboost.spark on {self.workers} workers"

    def fit(self, rows: DataFrame, parameters: Parameters) -> str:
        """Return the booster as JSON, cut at its best round.

        `rows` has `label`, `held_out`, `draw`, the features and perhaps a `weight`.
        """
        weight = F.col("weight") if "weight" in rows.columns else F.lit(1)
        rows = rows.where(F.col("draw") < self.sample / self.total).withColumns(
            {"label": F.col("label").cast("float"), "weight": weight.cast("float")}
        )
        if self.workers:
            return _fit_distributed(self, rows, parameters)
        return _fit_in_one_task(self, rows, parameters)


def rows_that_fit(features: Sequence[Feature], memory: float) -> int:
    per_row = sum(BYTES_PER_FEATURE + BYTES_PER_CELL * feature.width for feature in features)
    return max(MIN_SAMPLE_ROWS, int(memory / (BYTES_PER_ROW + per_row)))


def trainer_for(
    spark: SparkSession, features: Sequence[Feature], total: int, options: Training
) -> Trainer:
    workers = min(options.workers, barrier_slots(spark))
    memory, setting = worker_memory(spark)
    wanted = total if workers else min(total, options.sample_rows)
    capacity = rows_that_fit(features, memory)
    if workers:
        capacity = (
            capacity * workers if is_local(spark) else total
        )  # a cluster's memory is not known here
    trainer = Trainer(features, options.rounds, workers, min(wanted, capacity), total)
    if capacity < wanted:
        note(
            f"The features make {sum(feature.width for feature in features):,} columns, so the memory "
            f"holds {capacity:,} rows, and training takes a sample of that size. For more, --drop features "
            f"with many categories, or raise {setting}."
        )
    return trainer


def _fit_distributed(trainer: Trainer, rows: DataFrame, parameters: Parameters) -> str:
    load_xgboost()
    from pyspark.ml.functions import array_to_vector
    from xgboost.spark import SparkXGBClassifier, SparkXGBRegressor

    features = trainer.features

    def encode(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            dense = feature_matrix(batch, features)
            offsets = np.arange(len(dense) + 1, dtype=np.int32) * dense.shape[1]
            vectors = pa.ListArray.from_arrays(offsets, dense.ravel())
            yield batch.select(["label", "weight", "held_out"]).append_column("x", vectors)

    encoded = (
        rows.repartition(trainer.workers, "draw")
        .sortWithinPartitions("draw")
        .mapInArrow(encode, "label float, weight float, held_out boolean, x array<float>")
        .withColumn("x", array_to_vector(F.col("x")))
    )
    logging.getLogger("XGBoost-PySpark").setLevel(logging.ERROR)
    is_classifier = parameters["objective"] == CLASSIFIER_PARAMETERS["objective"]
    estimator = (SparkXGBClassifier if is_classifier else SparkXGBRegressor)(
        features_col="x",
        weight_col="weight",
        validation_indicator_col="held_out",
        num_workers=trainer.workers,
        n_estimators=trainer.rounds,
        early_stopping_rounds=PATIENCE,
        verbose=False,
        **{name: value for name, value in parameters.items() if name != "objective"},
    )
    estimator.logger.setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        return _as_json(estimator.fit(encoded).get_booster())


def _fit_in_one_task(trainer: Trainer, rows: DataFrame, parameters: Parameters) -> str:
    def train(table: pa.Table) -> pa.Table:
        return pa.table(
            {"booster": [fit_table(table, trainer.features, parameters, trainer.rounds)]}
        )

    one = rows.withColumn("task", F.lit(0)).groupBy("task")
    return str(one.applyInArrow(train, "booster string").collect()[0][0])


def fit_table(
    table: pa.Table, features: Sequence[Feature], parameters: Parameters, rounds: int
) -> str:
    xgboost = load_xgboost()
    table = table.sort_by("draw")
    sides = (table.filter(pa.compute.equal(table["held_out"], held)) for held in (False, True))
    training, validation = (
        xgboost.DMatrix(
            feature_matrix(side, features),
            side["label"].to_numpy(),
            weight=side["weight"].to_numpy(),
        )
        for side in sides
    )
    booster = xgboost.train(
        {**parameters, "nthread": 1},
        training,
        rounds,
        evals=[(validation, "validation")],
        early_stopping_rounds=PATIENCE,
        verbose_eval=False,
    )
    return _as_json(booster)


def _as_json(booster: Booster) -> str:
    return str(booster[: booster.best_iteration + 1].save_raw("json").decode())


def importance(booster: str, features: Sequence[Feature]) -> dict[str, float]:
    """Return each feature's share of the splits' total gain, largest first."""
    feature_of_column = [feature.name for feature in features for _ in range(feature.width)]
    gains = {feature.name: 0.0 for feature in features}
    for column, gain in load_booster(booster).get_score(importance_type="total_gain").items():
        gains[feature_of_column[int(column.removeprefix("f"))]] += cast(float, gain)
    total = sum(gains.values()) or 1.0
    return {name: gain / total for name, gain in sorted(gains.items(), key=lambda item: -item[1])}
