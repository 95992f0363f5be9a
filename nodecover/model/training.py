"""Fit the booster: across executors with `xgboost.spark`, or on a bounded sample in one task.

Classes are never rebalanced: the optimiser adds the predictions up, so they must be calibrated.
"""

import json
import logging
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Training
from nodecover.model.encoding import matrix
from nodecover.model.exposures import Exposures
from nodecover.model.features import Feature
from nodecover.progress import log
from nodecover.session import barrier_slots

PARAMETERS = {
    "max_depth": 4,
    "learning_rate": 0.07,
    "min_child_weight": 5,
    "eval_metric": "logloss",
}
PATIENCE = 20


def fit(spark: SparkSession, exposures: Exposures, options: Training) -> tuple[str, str]:
    """The booster as JSON, cut at its best round, and how it was trained."""
    trained = {label: n for (held, label), n in exposures.counts.items() if not held}
    parameters = PARAMETERS | {"base_score": trained[1] / sum(trained.values())}
    workers = min(options.workers, barrier_slots(spark))
    if workers:
        return _distributed(
            exposures, parameters, workers, options
        ), f"xgboost.spark on {workers} workers"
    total = sum(exposures.counts.values())
    how = f"one task, on about {min(total, options.sample_rows):,} of {total:,} rows"
    log.warning("Barrier stages are not in use here, so the model is trained in %s.", how)
    sample = exposures.rows.where(F.col("lot") < options.sample_rows / total)
    return _in_one_task(sample, exposures.features, parameters, options.rounds), how


def _distributed(
    exposures: Exposures, parameters: dict[str, Any], workers: int, options: Training
) -> str:
    from pyspark.ml.functions import array_to_vector
    from xgboost.spark import SparkXGBClassifier

    features = exposures.features

    def encode(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            dense = matrix(batch, features)
            offsets = np.arange(len(dense) + 1, dtype=np.int32) * dense.shape[1]
            vectors = pa.ListArray.from_arrays(offsets, dense.ravel())
            yield pa.record_batch(
                {"label": batch["label"], "held_out": batch["held_out"], "x": vectors}
            )

    rows = (
        exposures.rows.repartition(workers, "lot")
        .sortWithinPartitions("lot")
        .mapInArrow(encode, "label int, held_out boolean, x array<float>")
        .withColumn("x", array_to_vector(F.col("x")))
    )
    logging.getLogger("XGBoost-PySpark").setLevel(logging.ERROR)
    classifier = SparkXGBClassifier(
        features_col="x",
        validation_indicator_col="held_out",
        num_workers=workers,
        n_estimators=options.rounds,
        early_stopping_rounds=PATIENCE,
        verbose=False,
        **parameters,
    )
    classifier.logger.setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        return _as_json(classifier.fit(rows).get_booster())


def _in_one_task(
    rows: DataFrame, features: Sequence[Feature], parameters: dict[str, Any], rounds: int
) -> str:
    def train(table: pa.Table) -> pa.Table:
        import xgboost

        table = table.sort_by("lot")
        sides = (table.filter(pa.compute.equal(table["held_out"], held)) for held in (False, True))
        fitted, held = (
            xgboost.DMatrix(matrix(side, features), side["label"].to_numpy()) for side in sides
        )
        booster = xgboost.train(
            {**parameters, "objective": "binary:logistic", "nthread": 1},
            fitted,
            rounds,
            evals=[(held, "validation")],
            early_stopping_rounds=PATIENCE,
            verbose_eval=False,
        )
        return pa.table({"booster": [_as_json(booster)]})

    one = rows.withColumn("task", F.lit(0)).groupBy("task")
    return str(one.applyInArrow(train, "booster string").collect()[0][0])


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
