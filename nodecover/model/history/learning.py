"""Learn the chances from a sample of earlier days' links, which fits the driver whatever the log's size."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nodecover.config import Reading
from nodecover.input.links import Links
from nodecover.model.history.chances import ADDED, Chances, Learned
from nodecover.model.history.odds import Odds
from nodecover.model.history.past import Past, date_of
from nodecover.model.history.terms import Columns, columns_of, terms
from nodecover.session.rows import Rows

CHURN_DAYS = 30  # where none are given, or a fifth of a shorter log
FEWEST_REUNIONS = 20
LISTED = 0.05  # the share of the links that calibration takes for listed: the likeliest
BELIEF = 10  # reunions that count as expected and seen, so that a quiet day moves the scale little

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Examples:
    """Links of earlier days, in order of friend and day."""

    links: Columns
    day: NDArray[np.int64]
    friend: NDArray[np.int64]  # a number for each friend on each day
    came_back: Flags
    reunited: Flags

    @classmethod
    def of(cls, sample: pa.Table) -> "Examples":
        day, came_back, met = (np.asarray(sample[name]) for name in ("as_of", "came_back", "met"))
        ids = np.asarray(sample["friend"].combine_chunks().dictionary_encode().indices)
        friend = np.cumsum((np.diff(ids, prepend=-1) != 0) | (np.diff(day, prepend=0) != 0))
        return cls(columns_of(sample), day, friend, came_back, came_back & met)

    def only(self, kept: Flags | NDArray[np.intp]) -> "Examples":
        links = {name: values[kept] for name, values in self.links.items()}
        others = (self.day, self.friend, self.came_back, self.reunited)
        return Examples(links, *(values[kept] for values in others))  # type: ignore[arg-type]


@dataclass(frozen=True)
class History:
    """What a log says of today's links, before any rule."""

    rows: Rows  # `(active, churned)` once each, the features, and the columns that `chances` adds
    chances: Chances | None  # None where the probabilities come from elsewhere
    has_parts: bool = False  # whether the rows have a `comeback` and a `meeting`


def past_of(links: Links, options: Reading) -> Past | None:
    if links.events is None:
        return None
    days, window = options.churn_days, options.window_days
    periods = days or 1, window or days or 1
    past = Past.of(links.events, links.friendships, options.today, *periods, options.directed)
    if days:
        return past
    # A status tells who has churned at the log's end, and nothing of its earlier days.
    days = min(CHURN_DAYS, max(1, (past.extent.last - past.extent.first) // 5))
    return replace(past, churn_days=days, window_days=window or days)


def features_only(past: Past, links: Rows) -> History:
    blanks = dict.fromkeys(ADDED, "CAST(NULL AS DOUBLE)")
    return History(past.features(links).having(**blanks).kept(), None)


def learned_history(past: Past, links: Rows, known: Chances | None = None) -> History:
    """With the chances `known` from a first try, nothing is learned again."""
    if known:
        chances, features = known, past.features(links)
    else:
        features, sample = past.features_and_sample(links)
        chances = learn(sample, past.churn_days, past.window_days)
    return History(chances.of(features).kept(), chances, chances.learned is not None)


def by_last_day(history: History) -> History:
    """A yardstick: chances by the friend's idle days alone."""
    assert history.chances
    lately = f"{history.chances.churn_days}e0 / friend_idle"
    chance = f"0.2e0 * IF(friend_idle IS NULL, 0.02e0, least(1e0, {lately}))"
    return History(history.rows.having(chance=chance), history.chances)


def learn(sample: pa.Table | None, churn_days: int, window_days: int) -> Chances:
    chances = Chances(churn_days=churn_days, window_days=window_days)
    if sample is None or not sample.num_rows:
        return chances
    examples = Examples.of(sample)
    chances.days = [date_of(day) for day in np.unique(examples.day).tolist()]
    chances.examples, chances.reunions = sample.num_rows, int(examples.reunited.sum())
    if chances.reunions < FEWEST_REUNIONS:
        return chances
    chances.learned = judged = _fit(examples, churn_days)
    # The scale is that of a model which has not seen the latest day, as this one has not seen today.
    latest = examples.day == examples.day.max()
    if examples.reunited[~latest].sum() >= FEWEST_REUNIONS:
        judged = _fit(examples.only(~latest), churn_days)
    chances.learned.scale = _scale(judged, examples.only(latest), churn_days)
    return chances


def _fit(examples: Examples, churn_days: int) -> Learned:
    _, firsts, inviters = np.unique(examples.friend, return_index=True, return_counts=True)
    friends, back = examples.only(firsts), examples.only(examples.came_back)
    own = {n: v for n, v in terms(friends.links, churn_days).items() if n.startswith("friend")}
    # A friend with many inviters is listed more often, but comes back only once.
    return Learned(
        comeback=Odds.fit(own, friends.came_back, np.sqrt(inviters)),
        meeting=Odds.fit(terms(back.links, churn_days), back.reunited, np.ones(len(back.day))),
    )


def _scale(model: Learned, day: Examples, churn_days: int) -> float:
    """The friends who had a reunion on the likeliest links, over those expected to."""
    comeback, meeting = model.parts(day.links, churn_days)
    order = np.argsort(-comeback * meeting, kind="stable")
    listed = order[: int(np.ceil(LISTED * len(order)))]
    _, firsts, friend = np.unique(day.friend[listed], return_index=True, return_inverse=True)
    meets = -np.expm1(np.bincount(friend, np.log1p(-meeting[listed])))
    expected = (comeback[listed][firsts] * meets).sum()
    seen = len(np.unique(friend[day.reunited[listed]]))
    return round(float((seen + BELIEF) / (expected + BELIEF)), 4)
