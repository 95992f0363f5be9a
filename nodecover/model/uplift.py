"""The increment that an invitation causes, from a log with a control group drawn at random.

This is Nie and Wager's R-learner (Biometrika 108, 2021). A first booster learns m(x), the probability
of the outcome in both groups together. With t = 1 for a treated row and e the treated share,

    label - m(x) = (t - e) * increment(x) + noise

and a second booster fits that by weighted least squares. Two boosters, one for each group, would
leave the noise of both in their difference.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.errors import InputError
from nodecover.model.features import Feature
from nodecover.model.scoring import predict
from nodecover.model.training import CLASSIFIER_PARAMETERS, Trainer
from nodecover.progress import note

# An increment is a fainter signal than a probability, so its trees are smaller.
INCREMENT_PARAMETERS = CLASSIFIER_PARAMETERS | {
    "objective": "reg:squarederror",
    "eval_metric": "rmse",
    "max_depth": 3,
    "min_child_weight": 50,
}
_Z = 1.959964  # 95%, two-sided
_MAX_EXPLAINED = 0.25  # the share of the variance of `treated` that one feature may explain


@dataclass(frozen=True)
class Uplift:
    """An uplift model's metrics on the validation rows."""

    mean_increment: float  # predicted, before any negative one is raised to 0
    observed_increment: float
    negative_share: float  # of the rows
    qini: float  # extra outcomes per treated row, over a random order, averaged over all budgets
    uplift_by_decile: list[dict[str, float | None]]  # largest predictions first


def fit_increments(trainer: Trainer, rows: DataFrame, outcome_booster: str) -> tuple[str, float]:
    """Return the second booster and the control group's rate. `outcome_booster` is the first booster."""
    treated_share, rate, control_rate = (
        rows.where("NOT held_out")
        .selectExpr(
            "avg(int(treated))", "avg(IF(treated, label, NULL))", "avg(IF(treated, NULL, label))"
        )
        .collect()[0]
    )
    centered = F.col("treated").cast("double") - treated_share
    residuals = predict(rows, outcome_booster, trainer.features, rows.columns).withColumns(
        {
            "label": (F.col("label") - F.col("probability")) / centered,
            "weight": centered * centered / (treated_share * (1 - treated_share)),
        }
    )
    if not control_rate:
        note(
            "No control row has a positive label. If one of --label's columns cannot happen without "
            "an invitation, such as a click, leave it out."
        )
    return trainer.fit(
        residuals, INCREMENT_PARAMETERS | {"base_score": rate - control_rate}
    ), control_rate


def measured_lift(rows: DataFrame) -> tuple[float, float, float]:
    """Return the treated rows' rate minus the control group's, and its 95% interval.

    A friend has one outcome on all of its rows, so the variance is that of a sum over friends. Both
    groups are taken at their common rate, or a small group with no positive label would seem certain.
    """
    treated_rows, control_rows, treated_rate, control_rate, rate = rows.selectExpr(
        "count_if(treated)",
        "count_if(NOT treated)",
        "avg(IF(treated, label, NULL))",
        "avg(IF(treated, NULL, label))",
        "avg(label)",
    ).collect()[0]
    friends = rows.groupBy("friend", "treated").agg(F.sum(F.col("label") - rate).alias("residual"))
    variance_per_row = friends.selectExpr("sum(residual * residual)").collect()[0][0] / (
        treated_rows + control_rows
    )
    margin = _Z * math.sqrt(variance_per_row * (1 / treated_rows + 1 / control_rows))
    lift = treated_rate - control_rate
    return lift, lift - margin, lift + margin


def check_random(rows: DataFrame, features: Sequence[Feature]) -> None:
    """Refuse a feature that tells the groups apart: the first booster would absorb the increment."""
    cells = ", ".join(f"string(f{at})" for at in range(len(features)))
    explained = (
        rows.selectExpr("int(treated) AS treated", f"posexplode(array({cells}))")
        .groupBy("pos", "col")
        .agg(F.count("*").alias("n"), F.sum("treated").alias("t"))
        .groupBy("pos", F.expr("n >= 50"), F.expr("IF(n >= 50, col, NULL)"))  # rare values as one
        .agg(F.sum("n").alias("n"), F.sum("t").alias("t"))
        .groupBy("pos")
        .agg(F.expr("1 - sum(t * (1 - t / n)) / (sum(t) * (1 - sum(t) / sum(n)))"))
    )
    for at, share in sorted(explained.collect()):
        if share > _MAX_EXPLAINED:
            raise InputError(
                f"The feature {features[at].name} reveals which rows are in the control group, so the "
                "uplift cannot be learned. If it is known only after the campaign, leave it out with "
                "--drop. Otherwise the groups were not drawn at random, as a run's --holdout is."
            )


def evaluate_uplift(predictions: DataFrame) -> Uplift:
    """Return the metrics of `predictions`: `label`, `treated`, and the increment as `probability`.

    The driver sees a histogram of them, whose bins are half a percent wide.
    """
    bins = predictions.groupBy(F.expr("rint(asinh(-1e4D * probability) * 200)")).agg(
        F.count("*"),
        F.sum("probability"),
        F.count_if(F.col("probability") < 0),
        *(
            F.sum(F.when(F.col("treated") == group, cell).otherwise(0))
            for group in (True, False)
            for cell in (F.lit(1), F.col("label"))
        ),
    )
    sums = np.array(sorted(bins.collect()), dtype=float)[:, 1:]
    running = np.vstack([np.zeros(7), sums.cumsum(0)]).T
    rows, predicted, negative, treated, hits, controls, control_hits = running
    # Radcliffe's curve: the extra outcomes if only the rows so far were treated.
    expected = np.divide(control_hits * treated, controls, out=hits.copy(), where=controls > 0)
    curve = (hits - expected) / treated[-1]
    area = np.diff(rows) @ (curve[1:] + curve[:-1]) / 2 / rows[-1]
    ends = np.rint(np.linspace(0, rows[-1], 11))
    deciles = np.diff([np.interp(ends, rows, column) for column in running]).T.tolist()
    return Uplift(
        mean_increment=float(predicted[-1] / rows[-1]),
        observed_increment=float(curve[-1]),
        negative_share=float(negative[-1] / rows[-1]),
        qini=float(area - curve[-1] / 2),
        uplift_by_decile=[
            {
                "decile": decile,
                "rows": round(size),
                "predicted": total / size,
                "observed": hits / treated - control_hits / controls
                if treated and controls
                else None,
            }
            for decile, (size, total, _, treated, hits, controls, control_hits) in enumerate(
                deciles, 1
            )
        ],
    )
