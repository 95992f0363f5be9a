"""The model that is learned from a log. It is small enough to store as JSON, and it scores links.

A reunion takes two things: the friend comes back, and then the two meet. A link's probability is
the product. But all of a friend's links share the one comeback, so a second inviter adds far less
than its probability suggests. `returns` therefore uses the two parts: the comeback weighs the
friend, as a worth does, and the meetings are the links' independent probabilities.
"""

from __future__ import annotations

import datetime as dt
from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from nodecover.model.history.classifier import Classifier
from nodecover.model.history.effect import EffectModel
from nodecover.model.history.link_features import FEATURE_TYPES, FEATURES, Features
from nodecover.model.history.terms import Columns, Floats, feature_arrays, formula, regression_terms
from nodecover.session.rows import Batches, Rows

MAX_PROBABILITY = 0.97
SCORE_COLUMNS = ("chance", "comeback", "meeting", "uninvited", "pull")  # as in `link_history`
_SCORED_SCHEMA = pa.schema(
    {"active": pa.string(), "churned": pa.string()}
    | FEATURE_TYPES
    | dict.fromkeys(SCORE_COLUMNS, pa.float64())
)


class Classifiers(BaseModel):
    comeback: Classifier
    meeting: Classifier
    scale: float = 1.0  # calibrates the comeback

    def predict(self, links: Columns, churn_days: int) -> tuple[Floats, Floats]:
        """Return the probabilities that the friend comes back, and that the two meet if it does."""
        terms = regression_terms(links, churn_days)
        comeback = self.comeback.predict(terms) * self.scale
        comeback[np.isnan(links["friend_idle"])] = 0.0  # a user who never acted cannot come back
        return _rounded(comeback), _rounded(self.meeting.predict(terms))


def _rounded(probabilities: Floats) -> Floats:
    """Cap the probabilities, and drop the last digits, which may differ between machines."""
    return np.minimum(probabilities, MAX_PROBABILITY).astype(np.float32).astype(np.float64)


class ReunionModel(BaseModel):
    """The classifiers and what they were trained on. Without classifiers, the formula scores."""

    churn_days: int
    window_days: int
    days: list[dt.date] = []  # the earlier days that gave examples
    examples: int = 0
    reunions: int = 0  # among the examples
    learned: Classifiers | None = None

    @property
    def source(self) -> Literal["history", "formula"]:
        return "history" if self.learned else "formula"

    @property
    def counts(self) -> dict[str, int]:
        return {
            "days": len(self.days),
            "links": self.examples,
            "reunions": self.reunions,
            "churn_days": self.churn_days,
            "window_days": self.window_days,
        }

    def score(self, features: Features, effect: EffectModel | None = None) -> Rows:
        """Return each link once, with today's `FEATURES` and the `SCORE_COLUMNS`.

        The formula gives only `chance`. `uninvited` and `pull` need the classifiers and an `effect`.
        """
        as_json = self.model_dump_json()

        def score_batches(batches: Batches) -> Batches:
            model = ReunionModel.model_validate_json(as_json)
            for batch in filter(len, batches):
                links = batch.select(["active", "churned", *FEATURES])
                yield pa.record_batch(
                    [*links.columns, *model._scores(batch, effect)], _SCORED_SCHEMA.names
                )

        return features.today(score_batches, _SCORED_SCHEMA)

    def _scores(self, batch: pa.RecordBatch, effect: EffectModel | None) -> list[pa.Array]:
        links = feature_arrays(batch)
        is_mass_mail = np.asarray(batch["is_mass_mail"])
        unknown = pa.nulls(len(batch), pa.float64())
        if self.learned is None:
            probability = np.where(is_mass_mail, 0.0, formula(links, self.churn_days))
            return [pa.array(probability), unknown, unknown, unknown, unknown]
        comeback, meeting = self.learned.predict(links, self.churn_days)
        meeting[is_mass_mail] = 0.0
        scores = [pa.array(comeback * meeting), pa.array(comeback), pa.array(meeting)]
        if effect is None:
            return [*scores, unknown, unknown]
        uninvited, pull = effect.predict(links | {"comeback": comeback, "meeting": meeting})
        return [*scores, pa.array(_rounded(uninvited)), pa.array(_rounded(pull))]
