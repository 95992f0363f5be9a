"""Fit a booster: across executors with `xgboost.spark`, or on a bounded sample in one task.

Classes are never rebalanced: the optimiser adds the predictions up, so they must be calibrated.
"""

import json
import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Training
from nodecover.model.encoding import matrix
from nodecover.model.features import Feature
from nodecover.model.library import load_xgboost
from nodecover.progress import note
from nodecover.session import barrier_slots
from nodecover.session.capacity import is_local, worker_memory

OF_CHANCES = {
    "objective": "binary:logistic",
    "eval_metric": "logloss",
    "max_depth": 4,
    "learning_rate": 0.07,
    "min_child_weight": 5,
}
PATIENCE = 20
# At a task's peak: an encoded cell as a float and as XGBoost's entry, a feature in Arrow twice.
BYTES_PER_CELL, BYTES_PER_FEATURE, BYTES_PER_ROW = 20, 32, 120
FEWEST_ROWS = 5000  # a smaller sample may lack an outcome, whatever the memory is said to be


@dataclass(frozen=True)
class Trainer:
    """Where the boosters of one log are fitted, and on how many of its rows."""

    features: Sequence[Feature]
    rounds: int
    workers: int  # 0 is one task, with no barrier stage
    sample: int
    total: int

    def __str__(self) -> str:
        rows = f"about {self.sample:,} of {self.total:,} rows"
        if not self.workers:
            return f"one task, on {rows}"
        return f"xgboost.spark on {self.workers} workers" + f", on {rows}" * (
            self.sample < self.total
        )

    def fit(self, rows: DataFrame, parameters: dict[str, Any]) -> str:
        """The booster as JSON, cut at its best round.

        `rows` has `label`, `held_out`, `lot`, the features and perhaps a `weight`.
        """
        weight = F.col("weight") if "weight" in rows.columns else F.lit(1)
        rows = rows.where(F.col("lot") < self.sample / self.total).withColumns(
            {"label": F.col("label").cast("float"), "weight": weight.cast("float")}
        )
        return (_distributed if self.workers else _in_tasks)(self, rows, parameters)


def rows_that_fit(features: Sequence[Feature], memory: float) -> int:
    per_row = sum(BYTES_PER_FEATURE + BYTES_PER_CELL * feature.width for feature in features)
    return max(FEWEST_ROWS, int(memory / (BYTES_PER_ROW + per_row)))


def trainer_for(
    spark: SparkSession, features: Sequence[Feature], total: int, options: Training
) -> Trainer:
    workers, (memory, setting) = min(options.workers, barrier_slots(spark)), worker_memory(spark)
    wanted, room = min(total, options.sample_rows), rows_that_fit(features, memory)
    if workers:  # a cluster's memory is not known here
        wanted, room = total, room * workers if is_local(spark) else total
    trainer = Trainer(features, options.rounds, workers, min(wanted, room), total)
    if room < wanted:
        note(
            f"The features make {sum(feature.width for feature in features):,} columns, so the memory "
            f"holds {room:,} rows, and training takes a sample of that size. For more, --drop features "
            f"with many categories, or raise {setting}."
        )
    return trainer


def _distributed(trainer: Trainer, rows: DataFrame, parameters: dict[str, Any]) -> str:
    load_xgboost()
    from pyspark.ml.functions import array_to_vector
    from xgboost.spark import SparkXGBClassifier, SparkXGBRegressor

    features, kept = trainer.features, ["label", "weight", "held_out"]

    def encode(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            dense = matrix(batch, features)
            offsets = np.arange(len(dense) + 1, dtype=np.int32) * dense.shape[1]
            vectors = pa.ListArray.from_arrays(offsets, dense.ravel())
            yield batch.select(kept).append_column("x", vectors)

    encoded = (
        rows.repartition(trainer.workers, "lot")
        .sortWithinPartitions("lot")
        .mapInArrow(encode, "label float, weight float, held_out boolean, x array<float>")
        .withColumn("x", array_to_vector(F.col("x")))
    )
    logging.getLogger("XGBoost-PySpark").setLevel(logging.ERROR)
    is_chance = parameters["objective"] == OF_CHANCES["objective"]
    estimator = (SparkXGBClassifier if is_chance else SparkXGBRegressor)(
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


def _in_tasks(trainer: Trainer, rows: DataFrame, parameters: dict[str, Any]) -> str:
    def train(table: pa.Table) -> pa.Table:
        return pa.table(
            {"booster": [fit_table(table, trainer.features, parameters, trainer.rounds)]}
        )

    one = rows.withColumn("task", F.lit(0)).groupBy("task")
    return str(one.applyInArrow(train, "booster string").collect()[0][0])


def fit_table(
    table: pa.Table, features: Sequence[Feature], parameters: dict[str, Any], rounds: int
) -> str:
    xgboost, table = load_xgboost(), table.sort_by("lot")
    sides = (table.filter(pa.compute.equal(table["held_out"], held)) for held in (False, True))
    fitted, held = (
        xgboost.DMatrix(
            matrix(side, features), side["label"].to_numpy(), weight=side["weight"].to_numpy()
        )
        for side in sides
    )
    booster = xgboost.train(
        {**parameters, "nthread": 1},
        fitted,
        rounds,
        evals=[(held, "validation")],
        early_stopping_rounds=PATIENCE,
        verbose_eval=False,
    )
    return _as_json(booster)


def _as_json(booster: Any) -> str:
    return str(booster[: booster.best_iteration + 1].save_raw("json").decode())


def importance(booster: str, features: Sequence[Feature]) -> dict[str, float]:
    """Each feature's share of the loss that all splits removed, largest first."""
    owners = [feature.name for feature in features for _ in range(feature.width)]
    gains = {feature.name: 0.0 for feature in features}
    for tree in json.loads(booster)["learner"]["gradient_booster"]["model"]["trees"]:
        for column, gain, left in zip(
            tree["split_indices"], tree["loss_changes"], tree["left_children"], strict=True
        ):
            gains[owners[column]] += gain if left >= 0 else 0.0
    total = sum(gains.values()) or 1.0
    return {name: gain / total for name, gain in sorted(gains.items(), key=lambda item: -item[1])}
