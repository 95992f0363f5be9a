"""One town of a simulated game, played day by day in NumPy. Its truth is known in closed form.

A player writes to each friend by their closeness, and less to those who have left. One player in a
hundred also mails strangers in bulk. After any day of play a user may leave, and the game cools, so
more do as it ages. Who has left comes back uninvited by its own fondness, less and less as the days
pass. An invitation works by the two users' closeness and the friend's fondness, and fades more slowly.
"""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

FRIENDS, NEIGHBOURHOOD = 5, 30  # that a user makes, among so many users on either side
MAILERS, MAILED = 0.01, 30
COOLING = 120  # days in which the chance to leave doubles
DAY = 86_400


class Town:
    """Users are numbered from 0, and days too. `joining` is the time over which newcomers arrive."""

    def __init__(self, users: int, joining: int, random: np.random.Generator) -> None:
        self.users, self.day, self._random = users, 0, random
        self.is_mailer = random.random(users) < MAILERS
        self.fondness = random.beta(1.2, 2.5, users)
        self._zeal = np.where(self.is_mailer, 0.9, 0.15 + 0.75 * self.fondness)
        self._leaving = np.where(self.is_mailer, 0.002, 0.09 * (1.1 - self.fondness))
        self._joins = np.maximum(0, random.integers(-joining // 2, joining, users))
        self.last_day = np.full(users, -1)
        self._has_left, self._is_won = np.zeros((2, users), np.bool_)

        one = np.repeat(np.arange(users), FRIENDS)
        other = (one + random.integers(1, min(NEIGHBOURHOOD, users - 1) + 1, len(one))) % users
        pairs = np.unique(np.minimum(one, other) * users + np.maximum(one, other))
        both_ways = np.append(pairs, pairs % users * users + pairs // users)
        order = np.argsort(both_ways)
        self._pairs = both_ways[order]
        self._closeness = np.tile(0.01 + 0.8 * random.random(len(pairs)) ** 4, 2)[order]
        self._writer, self._reader = np.divmod(self._pairs, users)
        self._best_friend = np.zeros(users, np.int64)
        closest_last = np.argsort(self._closeness, kind="stable")
        self._best_friend[self._writer[closest_last]] = self._reader[closest_last]

    def play(self) -> tuple[Integers, Integers, Integers]:
        """The next day's events: who, whom, and the second since the first day began."""
        random, day = self._random, self.day
        is_there = self._joins <= day
        acts = is_there & (random.random(self.users) < self._acting(day)) | self._is_won
        self._has_left &= ~acts
        interest = np.where(self._has_left, 0.1, 1.0) * is_there
        rate = self._closeness * acts[self._writer] * interest[self._reader]
        written = np.repeat(np.arange(len(rate)), random.poisson(2 * rate))
        silent = acts & (np.bincount(self._writer[written], minlength=self.users) == 0)
        who = np.append(self._writer[written], np.flatnonzero(silent))
        whom = np.append(self._reader[written], self._best_friend[silent])
        second = random.integers(DAY, size=len(who))

        mailers = np.flatnonzero(acts & self.is_mailer & (random.random(self.users) < 0.2))
        mailed = (
            random.choice(np.flatnonzero(is_there), MAILED * len(mailers)) if acts.any() else who
        )
        who, whom = np.append(who, np.repeat(mailers, MAILED)), np.append(whom, mailed)
        second = np.append(second, np.repeat(random.integers(DAY, size=len(mailers)), MAILED))

        self.last_day[acts], self._is_won[:], self.day = day, False, day + 1
        self._has_left |= acts & (random.random(self.users) < self._leaving * (1 + day / COOLING))
        order = np.flatnonzero(who != whom)
        order = order[np.argsort(second[order], kind="stable")]
        return who[order], whom[order], second[order] + DAY * day

    def invite(self, active: Integers, churned: Integers) -> None:
        """The friends whom it wins play on the next day."""
        works = self._random.random(len(active)) < self.pull(active, churned)
        self._is_won[churned[works]] = True

    def closeness(self, one: Integers, other: Integers) -> Floats:
        """0 for strangers."""
        pairs = one * self.users + other
        at = np.minimum(np.searchsorted(self._pairs, pairs), len(self._pairs) - 1)
        return np.where(self._pairs[at] == pairs, self._closeness[at], 0.0)

    def pull(self, active: Integers, churned: Integers) -> Floats:
        """The chance that this invitation works, today."""
        away = self.day - self.last_day[churned]
        pull = (0.01 + 0.6 * self.closeness(active, churned)) * (0.4 + self.fondness[churned])
        return np.where(self.last_day[churned] < 0, 0.0, pull * 60 / (60 + away))

    def uninvited(self, days: int) -> Floats:
        """Each user's chance to play within the next `days` if nobody invites it."""
        stays_away = [1 - self._acting(day) for day in range(self.day, self.day + days)]
        chances: Floats = 1 - np.prod(stays_away, axis=0)
        return chances

    def extra_returns(self, active: Integers, churned: Integers, days: int) -> float:
        """The expected number of friends who come back within `days` only if these are invited."""
        hazards = np.bincount(churned, np.log1p(-self.pull(active, churned)), self.users)
        return float(-np.expm1(hazards) @ (1 - self.uninvited(days)))

    def _acting(self, day: int) -> Floats:
        """The chance to play on that day, for a user who does not before it."""
        returning = 0.4 * self.fondness / (1 + (day - self.last_day) / 8) ** 1.5
        return np.where(self._has_left, returning, self._zeal) * (self._joins <= day)
