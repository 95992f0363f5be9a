"""One server of a simulated game, played day by day in NumPy. Its true probabilities are known.

A player writes to each friend at a rate set by their closeness, and less to those who have left. One
player in a hundred also mails strangers in bulk. After any day of play a user may leave, and more do
as the game ages. A user who has left may come back uninvited, depending on their loyalty, and less so
as the days pass. An invitation works depending on the two users' closeness and the friend's loyalty,
and its effect fades more slowly.
"""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

FRIENDS = 5  # how many friends each user picks
NEIGHBOURHOOD = 30  # Friends are at most this far apart in number.
MAILER_SHARE = 0.01
MAILS_PER_BULK = 30
CHURN_DOUBLING_DAYS = 120  # By this day, the probability of leaving has doubled.
DAY = 86_400


class GameServer:
    """The players of one server. Users and days are numbered from 0."""

    def __init__(self, users: int, arrival_days: int, random: np.random.Generator) -> None:
        self.users = users
        self.day = 0
        self._random = random
        self.is_mailer = random.random(users) < MAILER_SHARE
        self.loyalty = random.beta(1.2, 2.5, users)
        self._play_rate = np.where(self.is_mailer, 0.9, 0.15 + 0.75 * self.loyalty)
        self._churn_rate = np.where(self.is_mailer, 0.002, 0.09 * (1.1 - self.loyalty))
        self._join_day = np.maximum(0, random.integers(-arrival_days // 2, arrival_days, users))
        self.last_day = np.full(users, -1)
        self._has_left = np.zeros(users, np.bool_)
        self._is_won_back = np.zeros(users, np.bool_)

        # A friendship is coded as sender * users + recipient, once in each direction.
        one = np.repeat(np.arange(users), FRIENDS)
        other = (one + random.integers(1, min(NEIGHBOURHOOD, users - 1) + 1, len(one))) % users
        pairs = np.unique(np.minimum(one, other) * users + np.maximum(one, other))
        both_ways = np.append(pairs, pairs % users * users + pairs // users)
        order = np.argsort(both_ways)
        self._pairs = both_ways[order]
        self._closeness = np.tile(0.01 + 0.8 * random.random(len(pairs)) ** 4, 2)[order]
        self._sender, self._recipient = np.divmod(self._pairs, users)
        self._best_friend = np.zeros(users, np.int64)
        closest_last = np.argsort(self._closeness, kind="stable")
        self._best_friend[self._sender[closest_last]] = self._recipient[closest_last]

    def play(self) -> tuple[Integers, Integers, Integers]:
        """Play the next day. Return its events: who, whom, and the second since day 0 began."""
        random = self._random
        day = self.day
        has_joined = self._join_day <= day
        acts = (
            has_joined & (random.random(self.users) < self._play_probability(day))
            | self._is_won_back
        )
        self._has_left &= ~acts
        interest = np.where(self._has_left, 0.1, 1.0) * has_joined
        rate = self._closeness * acts[self._sender] * interest[self._recipient]
        written = np.repeat(np.arange(len(rate)), random.poisson(2 * rate))
        silent = acts & (np.bincount(self._sender[written], minlength=self.users) == 0)
        who = np.append(self._sender[written], np.flatnonzero(silent))
        whom = np.append(self._recipient[written], self._best_friend[silent])
        second = random.integers(DAY, size=len(who))

        mailers = np.flatnonzero(acts & self.is_mailer & (random.random(self.users) < 0.2))
        mailed = (
            random.choice(np.flatnonzero(has_joined), MAILS_PER_BULK * len(mailers))
            if acts.any()
            else who
        )
        who = np.append(who, np.repeat(mailers, MAILS_PER_BULK))
        whom = np.append(whom, mailed)
        second = np.append(
            second, np.repeat(random.integers(DAY, size=len(mailers)), MAILS_PER_BULK)
        )

        self.last_day[acts] = day
        self._is_won_back[:] = False
        self.day = day + 1
        self._has_left |= acts & (
            random.random(self.users) < self._churn_rate * (1 + day / CHURN_DOUBLING_DAYS)
        )
        order = np.flatnonzero(who != whom)
        order = order[np.argsort(second[order], kind="stable")]
        return who[order], whom[order], second[order] + DAY * day

    def invite(self, active: Integers, churned: Integers) -> None:
        """Send invitations. The friends whom they win back play on the next day."""
        works = self._random.random(len(active)) < self.invitation_probability(active, churned)
        self._is_won_back[churned[works]] = True

    def closeness(self, one: Integers, other: Integers) -> Floats:
        """Return the closeness of each pair of users, which is 0 for strangers."""
        pairs = one * self.users + other
        at = np.minimum(np.searchsorted(self._pairs, pairs), len(self._pairs) - 1)
        return np.where(self._pairs[at] == pairs, self._closeness[at], 0.0)

    def invitation_probability(self, active: Integers, churned: Integers) -> Floats:
        """Return the probability that each invitation works if it is sent today."""
        away = self.day - self.last_day[churned]
        effect = (0.01 + 0.6 * self.closeness(active, churned)) * (0.4 + self.loyalty[churned])
        return np.where(self.last_day[churned] < 0, 0.0, effect * 60 / (60 + away))

    def return_probability(self, days: int) -> Floats:
        """Return each user's probability of playing within the next `days` without an invitation."""
        stays_away = [1 - self._play_probability(day) for day in range(self.day, self.day + days)]
        probabilities: Floats = 1 - np.prod(stays_away, axis=0)
        return probabilities

    def extra_returns(self, active: Integers, churned: Integers, days: int) -> float:
        """Return how many more friends are expected back within `days` if these are invited."""
        hazards = np.bincount(
            churned, np.log1p(-self.invitation_probability(active, churned)), self.users
        )
        return float(-np.expm1(hazards) @ (1 - self.return_probability(days)))

    def _play_probability(self, day: int) -> Floats:
        """Return each user's probability of playing on `day`, if they do not play before then."""
        returning = 0.4 * self.loyalty / (1 + (day - self.last_day) / 8) ** 1.5
        return np.where(self._has_left, returning, self._play_rate) * (self._join_day <= day)
