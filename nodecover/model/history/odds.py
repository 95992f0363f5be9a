"""One chance, learned: a logistic regression, and XGBoost's trees for what that leaves over.

A small log has a few dozen reunions, of which trees alone learn the noise. So the trees start from
the regression's log-odds, and split only where many examples disagree with it.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel
from scipy.special import expit

from nodecover.model.history.terms import Columns, Floats
from nodecover.model.library import load_booster, load_xgboost

RIDGE = 60  # the penalty on the weight of a term whose spread is 1
TRUST = {"formula": 4.0}  # times less of it, in the weight's own units
ROUNDS = 50
TREES = {
    "objective": "binary:logistic",
    "max_depth": 3,
    "eta": 0.1,
    "min_child_weight": 10,
    "lambda": 50,
    "gamma": 1,
    "max_bin": 32,
    "nthread": 1,  # so that the number of cores changes no sum
}


class Odds(BaseModel):
    intercept: float
    weights: dict[str, float]
    booster: str

    @classmethod
    def fit(cls, terms: Columns, labels: NDArray[np.bool_], counts: Floats) -> Odds:
        """`counts` says for how many examples each row stands."""
        from sklearn.linear_model import LogisticRegression

        # An example of each outcome at the centre keeps the odds finite, whatever the labels are.
        rows = np.column_stack([*terms.values()])
        centre, spread = rows.mean(0), rows.std(0)
        scale = [TRUST.get(name, 1.0) for name in terms] / np.where(spread > 1e-9, spread, np.inf)
        line = LogisticRegression(C=1 / RIDGE, solver="newton-cholesky").fit(
            np.vstack([(rows - centre) * scale, np.zeros((2, len(terms)))]),
            np.append(labels, [False, True]),
            np.append(counts, [0.5, 0.5]),
        )
        weights = (line.coef_[0] * scale).round(5)  # the last digits depend on the machine
        intercept = round(float(line.intercept_[0] - weights @ centre), 5)
        odds = cls(intercept=intercept, weights=dict(zip(terms, weights, strict=True)), booster="")
        xgboost = load_xgboost()
        examples = xgboost.DMatrix(
            rows, labels, weight=counts, base_margin=odds._line(terms), nthread=1
        )
        trees = xgboost.train(TREES, examples, ROUNDS).save_raw("json").decode()
        return odds.model_copy(update={"booster": trees})

    def chances(self, terms: Columns) -> Floats:
        rows = np.column_stack([terms[name] for name in self.weights])
        margin = self._trees.inplace_predict(
            rows, predict_type="margin", base_margin=self._line(terms)
        )
        chances: Floats = expit(margin.astype(np.float64))
        return chances

    def _line(self, terms: Columns) -> Floats:
        """Added up term by term, so that a link's place in its batch changes no digit."""
        return np.asarray(sum(w * terms[name] for name, w in self.weights.items()) + self.intercept)

    @cached_property
    def _trees(self) -> Any:
        return load_booster(self.booster)
