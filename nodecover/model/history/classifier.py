"""A binary classifier: a logistic regression, with XGBoost's trees fitted to its residuals.

A small log has a few dozen reunions, from which trees alone would learn noise. So the trees start
from the regression's log-odds, and split only where many examples disagree with it.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel
from scipy.special import expit

from nodecover.errors import SetupError
from nodecover.model.history.terms import Columns, Floats
from nodecover.model.library import load_booster, load_xgboost

if TYPE_CHECKING:
    from xgboost import Booster

RIDGE_PENALTY = 60  # on the weight of a term whose standard deviation is 1
# A term that is scaled up needs a smaller weight, and so is penalised less.
TERM_SCALES = {"formula": 4.0}
ROUNDS = 50
BINS = 32
TREE_PARAMETERS = {
    "objective": "binary:logistic",
    "max_depth": 3,
    "eta": 0.1,
    "min_child_weight": 10,
    "lambda": 50,
    "gamma": 1,
    "tree_method": "hist",
    "nthread": 1,  # so that the number of cores changes no sum
}


def import_libraries() -> None:
    """Import what fitting needs, which takes over a second and can go on beside a query."""
    with suppress(SetupError):  # a log that is too short to learn from can do without
        load_xgboost()
    import_module("sklearn.linear_model")


class Classifier(BaseModel):
    intercept: float
    weights: dict[str, float]
    booster: str

    @classmethod
    def fit(cls, terms: Columns, labels: NDArray[np.bool_], sample_weights: Floats) -> Classifier:
        from sklearn.linear_model import LogisticRegression

        rows = np.column_stack([*terms.values()])
        mean = rows.mean(0)
        deviation = rows.std(0)
        deviation[deviation <= 1e-9] = np.inf  # a constant term gets no weight
        scale = [TERM_SCALES.get(name, 1.0) for name in terms] / deviation
        # An example of each outcome at the mean keeps the odds finite, whatever the labels are.
        # The penalty is set through the weights, since scikit-learn 1.10 renames its parameter.
        regression = LogisticRegression(solver="newton-cholesky").fit(
            np.vstack([(rows - mean) * scale, np.zeros((2, len(terms)))]),
            np.append(labels, [False, True]),
            np.append(sample_weights, [0.5, 0.5]) / RIDGE_PENALTY,
        )
        weights = (regression.coef_[0] * scale).round(5)  # the last digits depend on the machine
        linear = cls(
            intercept=round(float(regression.intercept_[0] - weights @ mean), 5),
            weights=dict(zip(terms, weights, strict=True)),
            booster="",
        )
        xgboost = load_xgboost()
        examples = xgboost.DMatrix(
            _binned(rows),
            labels,
            weight=sample_weights,
            base_margin=linear._log_odds(terms),
            nthread=1,
        )
        trees = xgboost.train(TREE_PARAMETERS, examples, ROUNDS).save_raw("json").decode()
        return linear.model_copy(update={"booster": trees})

    def predict(self, terms: Columns) -> Floats:
        """Return each row's probability."""
        rows = np.column_stack([terms[name] for name in self.weights])
        margin = self._trees.inplace_predict(
            rows, predict_type="margin", base_margin=self._log_odds(terms)
        )
        probabilities: Floats = expit(margin.astype(np.float64))
        return probabilities

    def _log_odds(self, terms: Columns) -> Floats:
        """Return the regression's log-odds.

        They are summed term by term, since a matrix product's last digit depends on the batch.
        """
        total = sum(weight * terms[name] for name, weight in self.weights.items())
        return np.asarray(total + self.intercept)

    @cached_property
    def _trees(self) -> Booster:
        return load_booster(self.booster)


def _binned(rows: Floats) -> NDArray[np.float32]:
    """Round each column down to one of its `BINS` quantiles.

    XGBoost's own choice of bins changes between releases, and with it the trees and the lists. With
    so few values it has no choice: each is a bin, and a split at one holds for unrounded values too.
    """
    binned = rows.astype(np.float32)
    for column in binned.T:
        edges = np.unique(np.quantile(column, np.arange(BINS) / BINS, method="lower"))
        column[:] = edges[np.searchsorted(edges, column, side="right") - 1]
    return binned
