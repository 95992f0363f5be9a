"""The features of links, by the queries in sql/features and in two shuffles.

The first brings each user's contacts together, which give its own features and those of its pairs.
The second takes the links from their inviter to their friend.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.session.rows import BatchFunction, Keyed, Rows, Shuffled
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
ROWS_PER_TASK = 800_000  # of the first shuffle


@dataclass(frozen=True)
class Features:
    """Each link once, in the columns of `LINK_SCHEMA`. Each use of them takes the second shuffle."""

    shuffled: Shuffled
    has_pairs: bool  # whether any event names two users
    weight_away: float | None = None  # as in `Sample`, if the links of earlier days are one

    def today(self, convert: BatchFunction | None = None, schema: pa.Schema = LINK_SCHEMA) -> Rows:
        """Return today's links. `convert` turns them into batches of `schema`, in the same tasks."""
        step = partial(_at_friends, shipped("features")["friends"], convert, schema)
        return self.shuffled(("links today", "users today"), step, schema)

    def earlier(self) -> Rows:
        """Return the links of earlier days, with `met`: whether the two met within the window.

        If no event names two users, two friends meet when both act.
        """
        step = partial(_at_friends, shipped("features")["friends"], None, LINK_SCHEMA)
        links = self.shuffled(("links earlier", "users earlier"), step, LINK_SCHEMA)
        return links.with_columns(met="meets_after" if self.has_pairs else "inviter_acts_after")

    def examples(self) -> pa.Table | None:
        """Collect the sample, if there is one, with `came_back`, `met` and `weight`.

        It is sorted by `friend`, a hash of the id, and then by the other columns. A mass mailer writes
        again whether or not anyone is there, so its links are left out.
        """
        if self.weight_away is None:
            return None
        friend, came_back = "CAST(churned AS BIGINT) AS friend", "friend_acts_after AS came_back"
        links = self.earlier().where("NOT is_mass_mail")
        rows = links.select(friend, "as_of", *FEATURES, came_back, "met").arrow()
        rows = rows.sort_by([(name, "ascending") for name in rows.column_names])
        return rows.append_column("weight", pc.if_else(rows["came_back"], 1.0, self.weight_away))


def compute_features(
    pairs: Rows, links: Rows, days: pa.Table, rows: int, today: int, has_pairs: bool
) -> Features:
    """Run the first shuffle, of about so many `rows`. The queries describe the three tables."""
    tables = {
        "sent": (pairs, "who"),
        "received": (pairs, "whom"),
        "links": (links, "active"),
        "friends": (links, "churned"),
    }
    tasks = 1 if rows <= ROWS_PER_TASK / 2 else 2 * math.ceil(rows / ROWS_PER_TASK / 2)
    step = partial(_at_inviters, shipped("features"), days, today)
    return Features(links.engine.by_key(tables, step, tasks), has_pairs)


def _at_inviters(
    queries: Mapping[str, str], days: pa.Table, today: int, tables: Mapping[str, Rows]
) -> Keyed:
    engine = tables["links"].engine
    masks = engine.rows(days)
    links = tables["links"].distinct().materialize()
    friends = tables["friends"].distinct("churned AS id", "as_of").materialize()
    wanted = links.select("active AS id", "as_of").union(friends).distinct()
    contacts = engine.sql(queries["contacts"], **tables).materialize()
    users = engine.sql(queries["users"], contacts=contacts, wanted=wanted, days=masks).materialize()
    results = {}
    for when, condition in (("today", f"as_of = {today}"), ("earlier", f"as_of < {today}")):
        inputs = {"links": links.where(condition), "contacts": contacts, "users": users}
        results[f"links {when}"] = engine.sql(queries["inviters"], **inputs, days=masks), "churned"
        results[f"users {when}"] = users.join(friends.where(condition), "id, as_of", "semi"), "id"
    return results


def _at_friends(
    query: str, convert: BatchFunction | None, schema: pa.Schema, links: Rows, users: Rows
) -> Rows:
    rows = links.engine.sql(query, links=links, users=users)
    return rows.map_batches(convert, schema) if convert else rows
