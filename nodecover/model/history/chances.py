"""What was learned from a log, as a small value that can be stored, and its chances for links.

A reunion takes two things: the friend comes back, and then the two meet. A link's chance is the
product. But all of a friend's links share the one comeback, so a second inviter adds far less than
its chance suggests. `returns` therefore takes the two parts: the comeback weighs the friend, as a
worth does, and the meetings are the links' independent probabilities.
"""

from __future__ import annotations

import datetime as dt
from typing import Literal

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from nodecover.model.history.odds import Odds
from nodecover.model.history.past import FEATURES, TYPES
from nodecover.model.history.terms import Columns, Floats, columns_of, formula, terms
from nodecover.session.rows import Batches, Rows

STRANGER = 1e-3  # of its comeback, for a friend who has never acted: no example has one
SUREST = 0.97
ADDED = ("chance", "comeback", "meeting")
_SCORED = pa.schema(
    {"active": pa.string(), "churned": pa.string()} | TYPES | dict.fromkeys(ADDED, pa.float64())
)


class Learned(BaseModel):
    comeback: Odds
    meeting: Odds
    scale: float = 1.0  # of the comeback

    def parts(self, links: Columns, churn_days: int) -> tuple[Floats, Floats]:
        """The chance that the friend comes back, and that the two meet if it does."""
        found = terms(links, churn_days)
        scale = np.where(np.isnan(links["friend_idle"]), STRANGER, 1.0) * self.scale
        comeback, meeting = self.comeback.chances(found) * scale, self.meeting.chances(found)
        return _rounded(comeback), _rounded(meeting)


def _rounded(chances: Floats) -> Floats:
    """Without the last digits, which may differ from one machine to the next."""
    return np.minimum(chances, SUREST).astype(np.float32).astype(np.float64)


class Chances(BaseModel):
    churn_days: int
    window_days: int
    days: list[dt.date] = []  # that were looked at
    examples: int = 0
    reunions: int = 0  # among the examples
    learned: Learned | None = None

    @property
    def source(self) -> Literal["history", "formula"]:
        return "history" if self.learned else "formula"

    @property
    def counts(self) -> dict[str, int]:
        found = {"days": len(self.days), "links": self.examples, "reunions": self.reunions}
        return found | {"churn_days": self.churn_days, "window_days": self.window_days}

    def of(self, features: Rows) -> Rows:
        """Adds `chance`, and if it is learned its parts `comeback` and `meeting`."""
        card = self.model_dump_json()

        def score(batches: Batches) -> Batches:
            chances = Chances.model_validate_json(card)
            for batch in filter(len, batches):
                added = chances._columns(columns_of(batch))
                yield pa.record_batch([*batch.columns, *added], _SCORED.names)

        return features.select("active", "churned", *FEATURES).mapped(score, _SCORED)

    def _columns(self, links: Columns) -> list[pa.Array]:
        if self.learned:
            comeback, meeting = self.learned.parts(links, self.churn_days)
            return [*map(pa.array, (comeback * meeting, comeback, meeting))]
        chances = formula(links, self.churn_days)
        return [pa.array(chances), *[pa.nulls(len(chances), pa.float64())] * 2]
