"""An activity log up to some day, its earlier days, and the links that it had on those.

The queries group and join by a 64-bit *key*, which is several times faster than by text. An integer
id is its own key, and any other id is hashed. Among 100 million text ids, two share a key with a
probability under 1 in 1,000. That would mix up their features, and leave their links as they are.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import pyarrow as pa

from nodecover.input.activity import Acts
from nodecover.input.cells.times import DAY, day_of
from nodecover.input.daily import Checks, problems_within
from nodecover.input.events import BLOCK_DAYS
from nodecover.input.links import Links
from nodecover.input.pairs import ENDS, KEYS
from nodecover.model.history.link_features import Features, compute_features
from nodecover.model.history.sampling import Sample, sample_links
from nodecover.session.rows import Rows
from nodecover.store.shipped import shipped

MIN_EARLIER_DAYS, MAX_EARLIER_DAYS = 2, 8
# A log with more contacts times earlier days than this has enough examples in fewer days.
MAX_CONTACT_DAYS = 3_000_000
# One sender counts for at most this many contacts in a block, so that a bot makes no log large.
MAX_CONTACTS_PER_SENDER = 1000


def date_of(day: int) -> dt.date:
    return day_of(day * DAY)


def _key_of(column: str, acts: Acts) -> str:
    if acts.has_integers:
        return f"CAST({column} AS BIGINT)"
    return acts.pairs.engine.hash_sql(f"CAST({column} AS STRING)")


def _is_main(friendships: Rows | None) -> str:
    """Log 0 is the main log. Beside a friendship graph, every log counts as the main one."""
    return "log = 0" if friendships is None else "true"


def _bit_mask(low: int, high: int) -> int:
    """Return the bits from `low` to `high` that lie within a block: 1 to 3 gives 0b1110."""
    low, high = max(low, 0), min(high, BLOCK_DAYS - 1)
    return (2 << high) - (1 << low) if low <= high else 0


class Extent(NamedTuple):
    first: int  # the first and the last day with an event in the main log
    last: int
    blocks: list[int]
    contacts: int  # with at most `MAX_CONTACTS_PER_SENDER` of each sender and block
    rows: int  # of `Acts.pairs`
    has_pairs: bool  # whether any event of the main log names two users


@dataclass(frozen=True)
class Past:
    acts: Acts
    friendships: Rows | None  # `(one, other)`; without them, the main log's events make friends
    churn_days: int
    window_days: int
    directed: bool = False
    feed_checks: Sequence[Checks] = ()  # each log's missing, thin and restamped days

    @property
    def today(self) -> int:
        return self.acts.today

    @cached_property
    def extent(self) -> Extent:
        is_main = _is_main(self.friendships)
        blocks = self.acts.senders.grouped(
            "block",
            days=f"bit_or(IF({is_main}, days, 0))",
            pairs=f"sum(IF({is_main}, to_others, 0))",
            n="sum(contacts)",
            contacts=f"sum(least(contacts, {MAX_CONTACTS_PER_SENDER}))",
        ).fetch()
        days = [
            self.today - BLOCK_DAYS * row.block - bit
            for row in blocks
            for bit in range(BLOCK_DAYS)
            if row.days >> bit & 1
        ]
        return Extent(
            first=min(days, default=self.today),
            last=max(days, default=self.today),
            blocks=sorted({0, *(row.block for row in blocks)}),
            contacts=sum(row.contacts for row in blocks),
            rows=sum(row.n for row in blocks),
            has_pairs=any(row.pairs for row in blocks),
        )

    def earlier_days(self, most: int) -> list[int]:
        """Return days a window apart, latest first, with churned users and a whole window after."""
        days: list[int] = []
        day = self.extent.last - self.window_days
        while day > self.extent.first + self.churn_days and len(days) < most:
            if self._has_sound_feed(day):
                days.append(day)
                day -= self.window_days
            else:
                day -= 1
        return days

    def _has_sound_feed(self, day: int) -> bool:
        """Return whether a run on this day would have gone on, and its window has no broken day.

        A broken feed makes active users look churned, and then makes them seem to come back.
        """
        period = range(day - self.churn_days, day + 1)
        window = range(day + 1, day + self.window_days + 1)
        return not any(
            problems_within(checks, period) or problems_within(checks, window, most_thin=0)
            for checks in self.feed_checks
        )

    def features(self, links: Links, with_examples: bool = False) -> Features:
        """Compute the features of today's links, and perhaps those of a sample of earlier days' links."""
        ends = (f"{column} AS {end}" for end, column in links.plain_ends.items())
        keyed = self._keyed(links.eligible.select(f"{self.today} AS as_of", *ends))
        count = (
            0 if self.friendships is None or None not in links.tallies else links.tallies[None].n
        )
        affordable_days = MAX_CONTACT_DAYS // max(1, self.extent.contacts)
        earlier = self.earlier_days(min(MAX_EARLIER_DAYS, max(MIN_EARLIER_DAYS, affordable_days)))
        if not (with_examples and earlier):
            return self._features(keyed, count, [self.today])
        sample = self._sample(earlier)
        id_type = "BIGINT" if KEYS[0] in links.rows.columns else "STRING"
        # An example needs no ids. Its friend is told apart by its draw.
        no_id, draw = (f"CAST({sql} AS {id_type})" for sql in ("0", "draw"))
        keyed = keyed.union(sample.links.select("CAST(as_of AS INT)", *ENDS, no_id, draw))
        features = self._features(keyed, count, [self.today, *earlier])
        return replace(features, weight_away=sample.weight_away)

    def _sample(self, earlier: Sequence[int]) -> Sample:
        days = self.acts.pairs.engine.rows(self._day_masks(earlier))
        users = self._states(days)
        links_of = partial(
            days.engine.sql,
            shipped("features")["past_links"],
            friendships=self._dated_friendships(),
            inviters=users.where("is_active"),
            days=days,
        )
        return sample_links(users.where("NOT is_active"), lambda some: links_of(friends=some))

    def what_followed(self, links: Rows, days: Sequence[int]) -> Rows:
        """Add `had_acted`, `came_back` and `met` to `(as_of, active, churned)` on these `days`."""
        keyed = self._keyed(links.distinct("as_of", *ENDS))
        outcomes = (
            self._features(keyed, 0, days)
            .earlier()
            .select(
                "as_of",
                *ENDS,
                "friend_idle IS NOT NULL AS had_acted",
                "friend_idle IS NOT NULL AND friend_acts_after AS came_back",
                "met",
            )
        )
        return links.join(outcomes, "as_of, active, churned", "inner")

    def _states(self, days: Rows) -> Rows:
        """Materialize `(id, key, as_of, is_active, came_back)` for those who had acted by each day."""
        states = self.acts.senders.sql(
            """SELECT who AS id, as_of, bit_or(days & lately) > 0 AS is_active,
                bit_or(days & later) > 0 AS came_back
            FROM {rows} s JOIN {days} d ON s.block = d.block
            GROUP BY who, as_of HAVING bit_or(days & upto) > 0""",
            days=days,
        )
        return states.materialize().with_columns(key=_key_of("id", self.acts))

    def _dated_friendships(self) -> Rows:
        """Return `(inviter, friend, block, bits)`, with the days that made the two friends.

        A friendship graph has no dates, so its friendships date from the log's first day.
        """
        if self.friendships is None:
            pairs = self._pairs.where("is_main AND whom != who")
        else:
            block, bit = divmod(self.today - self.extent.first, BLOCK_DAYS)
            pairs = self.friendships.with_columns(
                who=_key_of("one", self.acts),
                whom=_key_of("other", self.acts),
                block=f"CAST({block} AS BIGINT)",
                days=f"CAST({1 << bit} AS BIGINT)",
            )
        forward = pairs.select("who AS inviter", "whom AS friend", "block", "days AS bits")
        if self.directed:
            return forward
        return forward.union(pairs.select("whom", "who", "block", "days"))

    @property
    def _pairs(self) -> Rows:
        """Return `(who, whom, block, days, is_main)`, with keys for the ids."""
        keys = (f"{_key_of(end, self.acts)} AS {end}" for end in ("who", "whom"))
        is_main = f"{_is_main(self.friendships)} AS is_main"
        return self.acts.pairs.select(*keys, "CAST(block AS SMALLINT) AS block", "days", is_main)

    def _keyed(self, links: Rows) -> Rows:
        """Return `as_of` with the key of each end, and with its id as `active_id` or `churned_id`."""
        keys = (f"{_key_of(end, self.acts)} AS {end}" for end in ENDS)
        return links.select("as_of", *keys, *(f"{end} AS {end}_id" for end in ENDS))

    def _day_masks(self, days: Sequence[int]) -> pa.Table:
        """Return a row for each day and block, with the bit masks that users.sql describes."""
        period = self.churn_days
        spans = {  # in days before the row's day
            "hot": (0, period // 2),
            "lately": (0, period),
            "warm": (0, 3 * period // 2),
            "cool": (0, 4 * period),
            "upto": (0, 2**62),
            "later": (-self.window_days, -1),
        }
        rows = []
        for day, block in product(days, self.extent.blocks):
            base = BLOCK_DAYS * block - (self.today - day)
            row = {"as_of": day, "block": block, "base": base}
            for name, (low, high) in spans.items():
                row[name] = _bit_mask(low - base, high - base)
            rows.append(row)
        return pa.Table.from_pylist(rows)

    def _features(self, links: Rows, link_count: int, days: Sequence[int]) -> Features:
        """`link_count` is that of the links that do not come from the log's own pairs."""
        rows = 2 * self.extent.rows + 3 * link_count  # a link takes the memory of three contacts
        return compute_features(
            self._pairs, links, self._day_masks(days), rows, self.today, self.extent.has_pairs
        )
