"""A log up to some day, and the features of links in it. The queries are in sql/features.

The events are read once, into a row for each pair with its days as bits. One query then gives the users on all
the days that are asked for, and one more gives today's links and a sample of the earlier days'.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import pyarrow as pa

from nodecover.input.cells.times import DAY, day_number, day_of
from nodecover.session.rows import Rows
from nodecover.store.schema import LINK_FEATURES
from nodecover.store.shipped import shipped

TYPES = {
    name: pa.float64() if kind == "double" else pa.int64()
    for name, kind in map(str.split, LINK_FEATURES.split(", "))
}
FEATURES = tuple(TYPES)
MOST_ROWS = 300_000  # of the sample
MOST_DAYS, FEWEST_DAYS = 8, 2
BLOCK = 62  # days, as contacts.sql has it
_CONTACT_DAYS = (
    3_000_000  # contacts times days, beyond which a log has examples enough in fewer days
)


def date_of(day: int) -> dt.date:
    return day_of(day * DAY)


def _bits(low: int, high: int) -> int:
    """Those from `low` to `high` that lie in a block."""
    low, high = max(low, 0), min(high, BLOCK - 1)
    return (2 << high) - (1 << low) if low <= high else 0


class Extent(NamedTuple):
    first: int  # of the main log's days
    last: int
    blocks: list[int]
    contacts: int
    has_pairs: bool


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
        day, is_main = day_number(today), "log = 0" if friendships is None else "true"
        ago = f"{day} - CAST(floor(second / 86400e0) AS BIGINT)"
        dated = events.having(ago=ago, is_main=is_main).where("ago >= 0")
        contacts = events.engine.sql(shipped("features")["contacts"], events=dated).kept()
        return cls(contacts, friendships, day, churn_days, window_days, directed)

    @cached_property
    def extent(self) -> Extent:
        found = self.contacts.sql("""
            SELECT block, bit_or(forth | back) AS days, count(1) AS n,
                count_if(other IS NOT NULL AND (forth | back) > 0) AS pairs
            FROM {rows} GROUP BY block""").fetch()
        days = [
            self.today - BLOCK * row.block - bit
            for row in found
            for bit in range(BLOCK)
            if row.days >> bit & 1
        ]
        blocks, contacts = sorted({0, *(row.block for row in found)}), sum(row.n for row in found)
        has_pairs = any(row.pairs for row in found)
        return Extent(
            min(days, default=self.today),
            max(days, default=self.today),
            blocks,
            contacts,
            has_pairs,
        )

    def earlier_days(self, most: int) -> list[int]:
        """Days a window apart, the latest first, which have churned users and a whole window after them."""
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
        return "meets_after" if self.extent.has_pairs else "inviter_acts_after"

    def _befriended(self) -> Rows:
        """`(inviter, friend, block, bits)`. A friendship graph has no dates: it has always been there."""
        if self.friendships is None:
            pairs = self.contacts.where("other IS NOT NULL")
            forth, back = ("forth", "back") if self.directed else ("forth | back",) * 2
        else:
            block, bit = divmod(self.today - self.extent.first, BLOCK)
            pairs = self.friendships.having(block=f"CAST({block} AS BIGINT)")
            forth, back = (f"CAST({way << bit} AS BIGINT)" for way in (True, not self.directed))
        ahead = pairs.select("one AS inviter", "other AS friend", "block", f"{forth} AS bits")
        return ahead.union(pairs.select("other", "one", "block", back))

    def _dated(self, links: Rows) -> Rows:
        pairs = links.distinct("active", "churned")
        return pairs.select(f"CAST({self.today} AS BIGINT) AS as_of", "active", "churned")

    def _days(self, days: Sequence[int]) -> Rows:
        """For each day and block, the bits of some spans of days before it. See users.sql."""
        period, rows = self.churn_days, []
        reach = {"hot": period // 2, "lately": period, "warm": 3 * period // 2, "cool": 4 * period}
        spans = {name: (0, most) for name, most in reach.items()}
        spans |= {"upto": (0, 2**62), "later": (-self.window_days, -1)}
        for day, block in product(days, self.extent.blocks):
            base = BLOCK * block - (self.today - day)
            bits = {name: _bits(low - base, high - base) for name, (low, high) in spans.items()}
            rows.append({"as_of": day, "block": block, "base": base, "churn_days": period, **bits})
        return self.contacts.engine.rows(pa.Table.from_pylist(rows))

    def _users(self, days: Rows) -> Rows:
        return self._query("users", days=days).kept()

    def _features(self, links: Rows, users: Rows, days: Rows) -> Rows:
        return self._query("links", links=links, users=users, days=days)

    def _query(self, name: str, **named: Rows) -> Rows:
        return self.contacts.engine.sql(shipped("features")[name], contacts=self.contacts, **named)
