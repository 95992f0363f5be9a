"""A log up to some day, and the features of links in it. The queries are in sql/features.

The events are read once, into a row for each pair and day. One query then gives the users on all
the days that are asked for, and one more gives today's links and a sample of the earlier days'.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pyarrow as pa

from nodecover.session.rows import Rows
from nodecover.store.schema import LINK_FEATURES
from nodecover.store.shipped import shipped

TYPES = {
    name: pa.float64() if kind == "double" else pa.int64()
    for name, kind in map(str.split, LINK_FEATURES.split(", "))
}
FEATURES = tuple(TYPES)
MOST_ROWS = 300_000  # of the sample
MOST_DAYS, FEWEST_DAYS = 8, 3
_CONTACT_DAYS = (
    8_000_000  # contacts times days, beyond which a log has examples enough in fewer days
)
_EPOCH = dt.date(1970, 1, 1)


def day_number(day: dt.date) -> int:
    return (day - _EPOCH).days


def date_of(day: int) -> dt.date:
    return _EPOCH + dt.timedelta(day)


@dataclass(frozen=True)
class Past:
    contacts: Rows
    friendships: Rows | None  # `(one, other)`; without them, the main log's events make friends
    today: int
    churn_days: int
    window_days: int
    directed: bool = False

    @classmethod
    def of(
        cls, events: Rows, friendships: Rows | None, today: dt.date, churn_days: int,
        window_days: int, directed: bool = False,
    ) -> Past:  # fmt: skip
        """`events` is `(who, whom, second, log)`. Beside friendships, every log is a main one."""
        main = events.having(is_main="log = 0" if friendships is None else "true")
        contacts = events.engine.sql(shipped("features")["contacts"], events=main).kept()
        whole = cls(contacts, friendships, 0, churn_days, window_days, directed)
        return whole.until(day_number(today))

    def until(self, day: int) -> Past:
        return replace(self, contacts=self.contacts.where(f"day <= {day}"), today=day)

    @cached_property
    def extent(self) -> Any:
        """The `first` and the `last` day of the main log, its `meetings`, and all `contacts`."""
        day = "IF(forth + back > 0, day, NULL)"
        return self.contacts.total(
            first=f"min({day})",
            last=f"max({day})",
            meetings="count_if(forth + back > 0 AND other IS NOT NULL)",
            contacts="count(1)",
        )

    def earlier_days(self, most: int) -> list[int]:
        """Days a window apart, the latest first, which have churned users and a whole window after them."""
        if self.extent.first is None:
            return []
        step = self.window_days
        return [*range(self.extent.last - step, self.extent.first + self.churn_days, -step)][:most]

    def features(self, links: Rows) -> Rows:
        """`(active, churned)`, each once, with the `FEATURES` as they stand today."""
        days = self._days([self.today])
        found = self._features(self._dated(links), self._users(days), days)
        return found.select("active", "churned", *FEATURES)

    def features_and_sample(self, links: Rows) -> tuple[Rows, pa.Table | None]:
        """Also the links of earlier days, with `came_back` and `met`, in an order of their own.

        The sample has all the links of some churned users, who are picked by a hash of their ids.
        """
        room = _CONTACT_DAYS // max(1, self.extent.contacts)
        if not (earlier := self.earlier_days(min(MOST_DAYS, max(FEWEST_DAYS, room)))):
            return self.features(links), None
        days = self._days([self.today, *earlier])
        users, links = self._users(days), self._dated(links).kept()
        # Today's links tell how many there were. If there were more, the limit below holds.
        share = MOST_ROWS / max(1, links.count() * len(earlier))
        below = f"{int(share * 16**8):08x}" if share < 1 else "g"
        past = self._query(
            "past_links",
            friendships=self._befriended(),
            users=users,
            days=days.where(f"as_of < {self.today}").having(below=f"'{below}'"),
        )
        found = self._features(links.union(past), users, days).kept()
        sample = found.sql(
            f"SELECT as_of, md5(churned) AS friend, {', '.join(FEATURES)}, "
            f"friend_acts_after AS came_back, {self._met} AS met FROM {{rows}} "
            f"WHERE as_of < {self.today} ORDER BY friend, as_of, active LIMIT {MOST_ROWS}"
        )
        today = found.where(f"as_of = {self.today}").select("active", "churned", *FEATURES)
        return today, sample.arrow()

    def what_followed(self, links: Rows, days: Sequence[int]) -> Rows:
        """Adds `had_acted`, `came_back` and `met` to `(as_of, active, churned)`, which is on these days."""
        dated, on = self._days(days), "as_of, active, churned"
        found = self._features(links.distinct(on), self._users(dated), dated).select(
            on,
            "friend_idle IS NOT NULL AS had_acted",
            "friend_idle IS NOT NULL AND friend_acts_after AS came_back",
            f"{self._met} AS met",
        )
        return links.join(found, on, "inner")

    @property
    def _met(self) -> str:
        """Where no event names two users, to meet is to be there in the same window."""
        return "meets_after" if self.extent.meetings else "inviter_acts_after"

    def _befriended(self) -> Rows:
        """`(inviter, friend, since)`. A friendship graph has no dates, so it has always been there."""
        if self.friendships is None:
            pairs = self.contacts.where("other IS NOT NULL")
            ways = ("forth > 0", "back > 0") if self.directed else ("forth + back > 0",) * 2
        else:
            pairs = self.friendships.having(day=f"CAST({self.extent.first} AS BIGINT)")
            ways = ("true", "false" if self.directed else "true")
        forth = pairs.where(ways[0]).select("one AS inviter", "other AS friend", "day AS since")
        return forth.union(pairs.where(ways[1]).select("other", "one", "day"))

    def _dated(self, links: Rows) -> Rows:
        pairs = links.distinct("active", "churned")
        return pairs.select(f"CAST({self.today} AS BIGINT) AS as_of", "active", "churned")

    def _days(self, days: Sequence[int]) -> Rows:
        periods = {"churn_days": self.churn_days, "window_days": self.window_days}
        table = pa.Table.from_pylist([{"as_of": day, **periods} for day in days])
        return self.contacts.engine.rows(table)

    def _users(self, days: Rows) -> Rows:
        return self._query("users", days=days).kept()

    def _features(self, links: Rows, users: Rows, days: Rows) -> Rows:
        return self._query("links", links=links, users=users, days=days)

    def _query(self, name: str, **named: Rows) -> Rows:
        return self.contacts.engine.sql(shipped("features")[name], contacts=self.contacts, **named)
