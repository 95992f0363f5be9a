"""An activity log up to some day, and the features of its links. The queries are in sql/features.

The events are read once, into `contacts`: a row for each pair of users and block of 62 days, with
the days of their events as bits. One query then gives the users' features on all the days that are
needed, and one more gives today's links together with a sample of the earlier days' links.

Links come and go with text ids. In between, integer ids are integers, which group and join faster.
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
from nodecover.input.daily import Checks, problems_within
from nodecover.input.pairs import ENDS, plain_ends
from nodecover.session.rows import Rows
from nodecover.store.schema import LINK_FEATURES
from nodecover.store.shipped import shipped

FEATURE_TYPES = {
    name: pa.float64() if kind == "double" else pa.int64()
    for name, kind in map(str.split, LINK_FEATURES.split(", "))
}
FEATURES = tuple(FEATURE_TYPES)
MAX_SAMPLE_ROWS = 300_000
MIN_EARLIER_DAYS, MAX_EARLIER_DAYS = 2, 8
BLOCK_DAYS = 62  # as in contacts.sql
# A log with more contacts times earlier days than this has enough examples in fewer days.
MAX_CONTACT_DAYS = 3_000_000
# One sender counts for at most this many contacts in a block, so that a bot makes no log large.
MAX_CONTACTS_PER_SENDER = 1000


def date_of(day: int) -> dt.date:
    return day_of(day * DAY)


def _ends_as(sql_type: str) -> list[str]:
    return [f"CAST({end} AS {sql_type}) AS {end}" for end in ENDS]


def _bit_mask(low: int, high: int) -> int:
    """Return the bits from `low` to `high` that lie within a block: 1 to 3 gives 0b1110."""
    low, high = max(low, 0), min(high, BLOCK_DAYS - 1)
    return (2 << high) - (1 << low) if low <= high else 0


class Extent(NamedTuple):
    first: int  # the first and the last day with an event in the main log
    last: int
    blocks: list[int]
    contacts: int  # with at most `MAX_CONTACTS_PER_SENDER` of each sender and block
    has_pairs: bool  # whether any event of the main log names two users


@dataclass(frozen=True)
class Past:
    contacts: Rows
    friendships: Rows | None  # `(one, other)`; without them, the main log's events make friends
    today: int
    churn_days: int
    window_days: int
    directed: bool = False
    id_type: str = "STRING"  # the SQL type of the ids in `contacts`
    feed_checks: Sequence[Checks] = ()  # each log's missing, thin and restamped days

    @classmethod
    def of(
        cls,
        events: Rows,
        friendships: Rows | None,
        today: dt.date,
        churn_days: int,
        window_days: int,
        directed: bool = False,
    ) -> Past:
        """Aggregate `events`, which is `(who, whom, second, log)`, into contacts.

        Log 0 is the main log. With a friendship graph, every log counts as the main one.
        """
        day = day_number(today)
        ends = plain_ends(events, ("who", "whom"))
        id_type = "STRING" if ends["who"] == "who" else "BIGINT"
        dated = events.with_columns(
            **ends,
            ago=f"{day} - CAST(floor(second / {DAY}e0) AS BIGINT)",
            is_main="log = 0" if friendships is None else "true",
        ).where("ago >= 0")
        contacts = events.engine.sql(shipped("features")["contacts"], events=dated).materialize()
        return cls(contacts, friendships, day, churn_days, window_days, directed, id_type)

    @cached_property
    def extent(self) -> Extent:
        blocks = self.contacts.sql(f"""
            SELECT block, bit_or(days) AS days, sum(pairs) AS pairs,
                sum(least(contacts, {MAX_CONTACTS_PER_SENDER})) AS contacts
            FROM (
                SELECT block, bit_or(forth | back) AS days, count(1) AS contacts,
                    count_if(other IS NOT NULL AND (forth | back) > 0) AS pairs
                FROM {{rows}} GROUP BY block, IF((forth | forth_elsewhere) > 0, one, other)
            ) senders
            GROUP BY block""").fetch()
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

    def features(self, links: Rows) -> Rows:
        """Return each `(active, churned)` once, with today's `FEATURES` and `is_mass_mail`."""
        days = self._day_masks([self.today])
        features = self._link_features(self._todays_links(links), self._user_features(days), days)
        return features.select(*_ends_as("STRING"), *FEATURES, "is_mass_mail")

    def features_and_sample(self, links: Rows) -> tuple[Rows, pa.Table | None]:
        """Return today's features, and a sample of earlier days' links with `came_back` and `met`.

        The sample has all the links of some churned users, who are picked and sorted by a hash of
        their ids. It is None if the log is too short to have an earlier day.
        """
        affordable_days = MAX_CONTACT_DAYS // max(1, self.extent.contacts)
        earlier = self.earlier_days(min(MAX_EARLIER_DAYS, max(MIN_EARLIER_DAYS, affordable_days)))
        if not earlier:
            return self.features(links), None
        days = self._day_masks([self.today, *earlier])
        users = self._user_features(days)
        links = self._todays_links(links).materialize()
        # Today's links estimate those of an earlier day. If there were more, the LIMIT below holds.
        share = MAX_SAMPLE_ROWS / max(1, self._count_examples(links, users) * len(earlier))
        hash_limit = f"{int(share * 16**8):08x}" if share < 1 else "g"  # above any hex digit
        earlier_links = self._query(
            "past_links",
            friendships=self._dated_friendships(),
            users=users,
            days=days.where(f"as_of < {self.today}").with_columns(hash_limit=f"'{hash_limit}'"),
        )
        features = self._link_features(links.union(earlier_links), users, days).materialize()
        sample = features.sql(
            f"SELECT as_of, md5(CAST(churned AS STRING)) AS friend, {', '.join(FEATURES)}, "
            f"friend_acts_after AS came_back, {self._met_column} AS met FROM {{rows}} "
            f"WHERE as_of < {self.today} ORDER BY friend, as_of, CAST(active AS STRING) "
            f"LIMIT {MAX_SAMPLE_ROWS}"
        )
        today = features.where(f"as_of = {self.today}")
        return today.select(*_ends_as("STRING"), *FEATURES, "is_mass_mail"), sample.arrow()

    def what_followed(self, links: Rows, days: Sequence[int]) -> Rows:
        """Add `had_acted`, `came_back` and `met` to `(as_of, active, churned)` on these `days`."""
        masks = self._day_masks(days)
        wanted = links.distinct("as_of", *_ends_as(self.id_type))
        features = self._link_features(wanted, self._user_features(masks), masks)
        outcomes = features.select(
            "as_of",
            *_ends_as("STRING"),
            "friend_idle IS NOT NULL AS had_acted",
            "friend_idle IS NOT NULL AND friend_acts_after AS came_back",
            f"{self._met_column} AS met",
        )
        return links.join(outcomes, "as_of, active, churned", "inner")

    @property
    def _met_column(self) -> str:
        """If no event names two users, two friends meet when both act in the window."""
        return "meets_after" if self.extent.has_pairs else "inviter_acts_after"

    def _count_examples(self, links: Rows, users: Rows) -> int:
        """Count the links of the kind that past_links.sql makes examples of."""
        today = users.where(f"as_of = {self.today}")
        friends = today.where("idle IS NOT NULL").select("id AS churned")
        mailers = today.where("is_mass_mailer").select("id AS active")
        return links.join(mailers, "active", "anti").join(friends, "churned", "semi").count()

    def _dated_friendships(self) -> Rows:
        """Return `(inviter, friend, block, bits)`, with the days that made the two friends.

        A friendship graph has no dates, so its friendships date from the log's first day.
        """
        if self.friendships is None:
            pairs = self.contacts.where("other IS NOT NULL")
            forth = "forth" if self.directed else "forth | back"
            back = "back" if self.directed else "forth | back"
        else:
            block, bit = divmod(self.today - self.extent.first, BLOCK_DAYS)
            pairs = self.friendships.with_columns(block=f"CAST({block} AS BIGINT)")
            forth = f"CAST({1 << bit} AS BIGINT)"
            back = "CAST(0 AS BIGINT)" if self.directed else forth
        forward = pairs.select("one AS inviter", "other AS friend", "block", f"{forth} AS bits")
        backward = pairs.select("other AS inviter", "one AS friend", "block", f"{back} AS bits")
        return forward.union(backward)

    def _todays_links(self, links: Rows) -> Rows:
        pairs = links.distinct(*_ends_as(self.id_type))
        return pairs.select(f"CAST({self.today} AS BIGINT) AS as_of", "active", "churned")

    def _day_masks(self, days: Sequence[int]) -> Rows:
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
            row = {"as_of": day, "block": block, "base": base, "churn_days": period}
            row["is_today"] = day == self.today
            for name, (low, high) in spans.items():
                row[name] = _bit_mask(low - base, high - base)
            rows.append(row)
        return self.contacts.engine.rows(pa.Table.from_pylist(rows))

    def _user_features(self, days: Rows) -> Rows:
        return self._query("users", days=days).materialize()

    def _link_features(self, links: Rows, users: Rows, days: Rows) -> Rows:
        return self._query("links", links=links, users=users, days=days)

    def _query(self, name: str, **tables: Rows) -> Rows:
        return self.contacts.engine.sql(shipped("features")[name], contacts=self.contacts, **tables)
