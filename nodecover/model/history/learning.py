"""Learn from a sample of earlier days' links, which fits the driver whatever the log's size."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nodecover.config import Reading
from nodecover.input.daily import Checks
from nodecover.input.links import Links
from nodecover.model.history.classifier import Classifier, import_libraries
from nodecover.model.history.effect import EffectModel
from nodecover.model.history.link_features import FEATURES
from nodecover.model.history.past import Past, date_of
from nodecover.model.history.reunion_model import SCORE_COLUMNS, Classifiers, ReunionModel
from nodecover.model.history.terms import Columns, Floats, feature_arrays, regression_terms
from nodecover.session.rows import Rows
from nodecover.session.threads import run_in_parallel

DEFAULT_CHURN_DAYS = 30  # or a fifth of the log's length, if that is less
MIN_REUNIONS = 20
LISTED_SHARE = 0.05  # calibration looks at this share of the links, the likeliest
# Calibration adds this many reunions to both the expected and the observed ones, so that a quiet
# day moves the scale little.
PRIOR_REUNIONS = 10

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Examples:
    """Links of earlier days with their labels, sorted by friend and day."""

    links: Columns
    day: NDArray[np.int64]
    friend: NDArray[np.int64]  # a number for each friend on each day
    came_back: Mask
    reunited: Mask
    weight: Floats  # for how many like it a link stands; 1 if the friend came back

    @classmethod
    def from_sample(cls, sample: pa.Table) -> "Examples":
        day = np.asarray(sample["as_of"])
        came_back = np.asarray(sample["came_back"])
        ids = np.asarray(sample["friend"])
        starts_friend = (np.diff(ids, prepend=-1) != 0) | (np.diff(day, prepend=0) != 0)
        reunited = came_back & np.asarray(sample["met"])
        friend, weight = np.cumsum(starts_friend), np.asarray(sample["weight"])
        return cls(feature_arrays(sample), day, friend, came_back, reunited, weight)

    def take(self, rows: Mask | NDArray[np.intp]) -> "Examples":
        links = {name: values[rows] for name, values in self.links.items()}
        others = {name: values[rows] for name, values in vars(self).items() if name != "links"}
        return Examples(links, **others)


@dataclass(frozen=True)
class History:
    """The features and probabilities that a log gives today's links, before any campaign rule."""

    rows: Rows  # each `(active, churned)` once, with the `FEATURES` and the `SCORE_COLUMNS`
    reunion_model: ReunionModel | None  # None where the probabilities come from elsewhere
    has_parts: bool = False  # whether the rows have a `comeback` and a `meeting`
    has_effect: bool = False  # and whether they have an `uninvited` and a `pull`


def past_of(links: Links, options: Reading, feed_checks: Sequence[Checks] = ()) -> Past | None:
    """Return the past of the input's logs, or None if it has none."""
    if links.acts is None:
        return None
    churn_days = options.churn_days or 1
    window_days = options.window_days or churn_days
    past = Past(
        links.acts, links.friendships, churn_days, window_days, options.directed, feed_checks
    )
    if options.churn_days:
        return past
    # A status column tells who has churned at the log's end, and nothing about earlier days.
    churn_days = min(DEFAULT_CHURN_DAYS, max(1, (past.extent.last - past.extent.first) // 5))
    return replace(past, churn_days=churn_days, window_days=options.window_days or churn_days)


def features_only(past: Past, links: Links) -> History:
    """Return the links' features with empty scores, for a trained model to score."""
    empty_scores = (f"CAST(NULL AS DOUBLE) AS {name}" for name in SCORE_COLUMNS)
    rows = past.features(links).today().select("active", "churned", *FEATURES, *empty_scores)
    return History(rows.materialize(), None)


def learned_history(
    past: Past, links: Links, known: ReunionModel | None = None, effect: EffectModel | None = None
) -> History:
    """Learn from the log and score the links. A retry passes the model that is `known` from its first try."""
    features, _ = run_in_parallel(lambda: past.features(links, not known), import_libraries)
    model = known or learn(features.examples(), past.churn_days, past.window_days)
    has_parts = model.learned is not None
    rows = model.score(features, effect).materialize()
    return History(rows, model, has_parts, has_parts and effect is not None)


def last_seen_baseline(history: History) -> History:
    """Return the backtest's baseline, whose probabilities depend only on the friend's idle days."""
    assert history.reunion_model
    recency = f"{history.reunion_model.churn_days}e0 / friend_idle"
    probability = f"0.2e0 * IF(friend_idle IS NULL, 0.02e0, least(1e0, {recency}))"
    return History(history.rows.with_columns(chance=probability), history.reunion_model)


def learn(sample: pa.Table | None, churn_days: int, window_days: int) -> ReunionModel:
    """Fit and calibrate the classifiers, if the sample has enough reunions."""
    model = ReunionModel(churn_days=churn_days, window_days=window_days)
    if sample is None or not sample.num_rows:
        return model
    examples = Examples.from_sample(sample)
    model.days = [date_of(day) for day in np.unique(examples.day).tolist()]
    model.examples = round(examples.weight.sum())
    model.reunions = int(examples.reunited.sum())
    if model.reunions < MIN_REUNIONS:
        return model
    # The model has not seen today, so calibrate one that has not seen the latest earlier day.
    is_latest = examples.day == examples.day.max()
    parts = [examples]
    if examples.reunited[~is_latest].sum() >= MIN_REUNIONS:
        parts.append(examples.take(~is_latest))
    with ThreadPoolExecutor(len(parts)) as pool:
        fitted = list(pool.map(partial(_fit, churn_days=churn_days), parts))
    model.learned, calibrated = fitted[0], fitted[-1]
    model.learned.scale = _calibration_scale(calibrated, examples.take(is_latest), churn_days)
    return model


def _fit(examples: Examples, churn_days: int) -> Classifiers:
    # A friend with many inviters is listed more often, but comes back only once.
    _, first_rows, inviters = np.unique(examples.friend, return_index=True, return_counts=True)
    friends = examples.take(first_rows)
    friend_terms = {
        name: values
        for name, values in regression_terms(friends.links, churn_days).items()
        if name.startswith("friend")
    }
    returned = examples.take(examples.came_back)
    link_terms = regression_terms(returned.links, churn_days)
    comeback = Classifier.fit(friend_terms, friends.came_back, np.sqrt(inviters))
    # Sampling by the outcome multiplies all the odds by one factor, which is taken out again.
    factor = friends.weight[~friends.came_back].max(initial=0) or 1.0
    comeback.intercept = round(comeback.intercept - math.log(factor), 5)
    return Classifiers(
        comeback=comeback,
        meeting=Classifier.fit(link_terms, returned.reunited, np.ones(len(returned.day))),
    )


def _calibration_scale(classifiers: Classifiers, examples: Examples, churn_days: int) -> float:
    """Return the ratio of observed to expected reunions on the likeliest links."""
    comeback, meeting = classifiers.predict(examples.links, churn_days)
    order = np.argsort(-comeback * meeting, kind="stable")
    ahead = np.cumsum(examples.weight[order]) - examples.weight[order]
    listed = order[ahead < LISTED_SHARE * examples.weight.sum()]
    _, first_rows, friend = np.unique(
        examples.friend[listed], return_index=True, return_inverse=True
    )
    any_meeting = -np.expm1(np.bincount(friend, np.log1p(-meeting[listed])))
    expected = ((examples.weight * comeback)[listed][first_rows] * any_meeting).sum()
    observed = len(np.unique(friend[examples.reunited[listed]]))
    return round(float((observed + PRIOR_REUNIONS) / (expected + PRIOR_REUNIONS)), 4)
