"""Compute validation metrics from a histogram of the predictions, so the driver sees no rows."""

import math
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

_BINS_PER_LOGIT = 1000


@dataclass(frozen=True)
class Metrics:
    auc: float
    log_loss: float
    base_log_loss: float  # of predicting the training rows' rate for everyone
    calibration: list[dict[str, float]]  # by tenth of the predictions: rows, predicted, observed


def evaluate(predictions: DataFrame, base_rate: float) -> Metrics:
    """Return the metrics of `predictions`, which has `label` and `probability`."""
    from sklearn.metrics import roc_auc_score  # which takes a second to load

    bins = (
        predictions.selectExpr("label", "least(1 - 1e-7D, greatest(1e-7D, probability)) AS p")
        .groupBy(F.expr(f"rint(ln(p / (1 - p)) * {_BINS_PER_LOGIT})"))
        .agg(F.count("*"), F.sum("label"), F.sum("p"), F.expr("-sum(ln(IF(label = 1, p, 1 - p)))"))
    )
    _, rows, positives, predicted, loss = np.array(sorted(bins.collect()), dtype=float).T
    rate = positives.sum() / rows.sum()
    # For the AUC, each bin is one positive and one negative example, weighted by their counts.
    labels = np.repeat([1, 0], len(rows))
    scores = np.tile(np.arange(len(rows)), 2)
    weights = np.append(positives, rows - positives)
    deciles = (10 * (np.cumsum(rows) - rows / 2) / rows.sum()).astype(int)
    sums = zip(
        *(np.bincount(deciles, column) for column in (rows, predicted, positives)), strict=True
    )
    return Metrics(
        auc=float(roc_auc_score(labels, scores, sample_weight=weights)),
        log_loss=float(loss.sum() / rows.sum()),
        base_log_loss=float(-rate * math.log(base_rate) - (1 - rate) * math.log1p(-base_rate)),
        calibration=[
            {"rows": int(n), "predicted": float(p / n), "observed": float(y / n)}
            for n, p, y in sums
            if n
        ],
    )
