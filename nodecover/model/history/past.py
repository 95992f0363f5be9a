"""An activity log up to some day, and the features of its links. The queries are in sql/features.

The features take two shuffles. The first brings each user's contacts together, which give its own
features and those of its pairs. The second takes the links from their inviter to their friend.

The queries group and join by a 64-bit *key*, which is several times faster than by text. An integer
id is its own key, and any other id is hashed. Among 100 million text ids, two share a key with a
probability under 1 in 1,000. That would mix up their features, and leave their links as they are.
"""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.input.activity import Acts
from nodecover.input.cells.times import DAY, day_of
from nodecover.input.daily import Checks, problems_within
from nodecover.input.events import BLOCK_DAYS
from nodecover.input.links import Links
from nodecover.input.pairs import ENDS
from nodecover.model.history.sampling import sample_links
from nodecover.session.rows import BatchFunction, Keyed, Rows
from nodecover.store.schema import LINK_FEATURES
from nodecover.store.shipped import shipped

FEATURE_TYPES = {
    name: pa.float64() if kind == "double" else pa.int64()
    for name, kind in map(str.split, LINK_FEATURES.split(", "))
}
FEATURES = tuple(FEATURE_TYPES)
_LABELS = ("friend_acts_after", "inviter_acts_after", "meets_after")
LINK_SCHEMA = pa.schema(
    {"as_of": pa.int64(), "active": pa.string(), "churned": pa.string()}
    | FEATURE_TYPES
    | dict.fromkeys(("is_mass_mail", *_LABELS), pa.bool_())
)
ROWS_PER_TASK = 800_000
MOST_SAMPLED_CONTACTS = 20_000_000  # an estimate, for the users of a full sample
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

    def features(
        self, links: Links, convert: BatchFunction | None = None, schema: pa.Schema = LINK_SCHEMA
    ) -> Rows:
        """Return each link once, with today's `FEATURES`, in the columns of `LINK_SCHEMA`.

        `convert` turns batches of those into batches of another `schema`, in the same tasks.
        """
        ends = (f"{column} AS {end}" for end, column in links.plain_ends.items())
        dated = links.eligible.select(f"CAST({self.today} AS BIGINT) AS as_of", *ends)
        rows = 2 * self.extent.rows
        if self.friendships:  # a link takes about as much memory as three contacts
            rows += 3 * (links.tallies[None].n if None in links.tallies else 0)
        pairs = self._pairs
        return self._link_features(
            self._keyed(dated), [self.today], pairs, pairs, rows, convert, schema
        )

    def sample(self) -> pa.Table | None:
        """Return some links of earlier days, with their features, `came_back`, `met` and `weight`.

        They are sorted by `friend`, a hash of its id, and then by the other columns. The sample is
        None if the log is too short to have an earlier day.
        """
        affordable_days = MAX_CONTACT_DAYS // max(1, self.extent.contacts)
        earlier = self.earlier_days(min(MAX_EARLIER_DAYS, max(MIN_EARLIER_DAYS, affordable_days)))
        if not earlier:
            return None
        days = self.acts.pairs.engine.rows(self._day_masks(earlier))
        users = self._states(days)
        links_of = partial(
            days.engine.sql,
            shipped("features")["past_links"],
            friendships=self._dated_friendships(),
            inviters=users.where("is_active"),
            days=days,
        )
        drawn = sample_links(users.where("NOT is_active"), lambda some: links_of(friends=some))
        links = drawn.links.select("as_of", *ENDS, "0 AS active_id", "draw AS churned_id")
        # A mass mailer writes again whether or not anyone is there, so its links teach nothing.
        examples = self._features_of_few(links, earlier).where("NOT is_mass_mail")
        rows = examples.select(
            "CAST(churned AS BIGINT) AS friend",
            "as_of",
            *FEATURES,
            "friend_acts_after AS came_back",
            f"{self._met_column} AS met",
        ).arrow()
        rows = rows.sort_by([(name, "ascending") for name in rows.column_names])
        return rows.append_column("weight", pc.if_else(rows["came_back"], 1.0, drawn.weight_away))

    def what_followed(self, links: Rows, days: Sequence[int]) -> Rows:
        """Add `had_acted`, `came_back` and `met` to `(as_of, active, churned)` on these `days`."""
        keyed = self._keyed(links.distinct("as_of", *ENDS))
        outcomes = self._features_of_few(keyed, days).select(
            "as_of",
            *ENDS,
            "friend_idle IS NOT NULL AS had_acted",
            "friend_idle IS NOT NULL AND friend_acts_after AS came_back",
            f"{self._met_column} AS met",
        )
        return links.join(outcomes, "as_of, active, churned", "inner")

    @property
    def _met_column(self) -> str:
        """If no event names two users, two friends meet when both act in the window."""
        return "meets_after" if self.extent.has_pairs else "inviter_acts_after"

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
        return self.acts.pairs.select(*keys, "block", "days", is_main)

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

    def _features_of_few(self, links: Rows, days: Sequence[int]) -> Rows:
        """Return the features of few enough links to broadcast. Only their users' contacts move."""
        ids = links.select("active AS id").union(links.select("churned")).distinct()
        ids = ids.hinted("BROADCAST")
        sent, received = (
            self._pairs.join(ids.select(f"id AS {end}"), end, "semi") for end in ("who", "whom")
        )
        rows = min(2 * self.extent.rows, MOST_SAMPLED_CONTACTS)
        return self._link_features(links, days, sent, received, rows, None, LINK_SCHEMA)

    def _link_features(
        self, links: Rows, days: Sequence[int], sent: Rows, received: Rows, rows: int,
        convert: BatchFunction | None, schema: pa.Schema,
    ) -> Rows:  # fmt: skip
        """`rows` is about how many go into the first shuffle."""
        tables = {
            "sent": (sent, "who"),
            "received": (received, "whom"),
            "links": (links, "active"),
            "friends": (links, "churned"),
        }
        at_inviters = partial(_at_inviters, shipped("features"), self._day_masks(days))
        at_friends = partial(_at_friends, shipped("features"), convert, schema)
        tasks = 1 if rows <= ROWS_PER_TASK / 2 else 2 * math.ceil(rows / ROWS_PER_TASK / 2)
        return links.engine.by_key(tables, at_inviters, at_friends, schema, tasks)


def _at_inviters(queries: Mapping[str, str], days: pa.Table, tables: Mapping[str, Rows]) -> Keyed:
    engine = tables["links"].engine
    masks = engine.rows(days)
    links = tables["links"].distinct().materialize()
    friends = tables["friends"].distinct("churned AS id", "as_of").materialize()
    wanted = links.select("active AS id", "as_of").union(friends).distinct()
    contacts = engine.sql(queries["contacts"], **tables).materialize()
    users = engine.sql(queries["users"], contacts=contacts, wanted=wanted, days=masks).materialize()
    links = engine.sql(queries["inviters"], links=links, contacts=contacts, users=users, days=masks)
    return {"links": (links, "churned"), "users": (users.join(friends, "id, as_of", "semi"), "id")}


def _at_friends(
    queries: Mapping[str, str], convert: BatchFunction | None, schema: pa.Schema,
    tables: Mapping[str, Rows],
) -> Rows:  # fmt: skip
    links = tables["links"].materialize()
    links = links.engine.sql(queries["friends"], links=links, users=tables["users"])
    return links.map_batches(convert, schema) if convert else links
