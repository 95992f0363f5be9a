"""A simulated game that plays on between campaigns, with several ways in which inviting may work."""

import datetime as dt
from typing import Literal

import numpy as np
import pyarrow as pa

from nodecover.session.randomness import SeededHash
from nodecover.simulation.game import CHURN_DAYS, DAYS, FIRST_DAY, FIRST_SECOND, Events
from nodecover.simulation.server import Floats, GameServer, Integers

# An invitation works between close friends, on those who are long gone, on those who are about to
# return anyway, as `GameServer` has it, or not at all.
Effect = Literal["close", "long_gone", "returning", "mixed", "none"]
LONG_GONE_DAYS = 42


class LiveGame(GameServer):
    """One server and its activity log. It begins with `DAYS` days played."""

    def __init__(self, users: int, effect: Effect = "mixed", seed: int = 0) -> None:
        super().__init__(users, DAYS, SeededHash(seed).of("live game").generator())
        self.effect = effect
        self._events: list[Events] = []
        self.play_days(DAYS)

    @property
    def today(self) -> dt.date:
        """The last day that has been played."""
        return FIRST_DAY + dt.timedelta(self.day - 1)

    def play_days(self, days: int) -> None:
        self._events += [self.play() for _ in range(days)]

    def log(self) -> pa.Table:
        """Return all events so far, as `(who, whom, time)`."""
        who, whom, second = map(np.concatenate, zip(*self._events, strict=True))
        time = pa.array((FIRST_SECOND + second) * 10**6, pa.timestamp("us", "UTC"))
        return pa.table({"who": who, "whom": whom, "time": time})

    def invitation_probability(self, active: Integers, churned: Integers) -> Floats:
        closeness = self.closeness(active, churned)
        match self.effect:
            case "close":
                probability = 0.6 * closeness
            case "long_gone":
                probability = np.where(
                    self.day - self.last_day[churned] > LONG_GONE_DAYS, 0.15, 0.01
                )
            case "returning":
                probability = 0.4 * self.return_probability(CHURN_DAYS)[churned]
            case "mixed":
                probability = super().invitation_probability(active, churned)
            case "none":
                probability = np.zeros(len(active))
        # Neither a stranger's invitation works, nor one to a user who has never played.
        return np.where((closeness > 0) & (self.last_day[churned] >= 0), probability, 0.0)
