"""Rows of links, friendships or events, each either a link from active to churned or set aside."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_

from nodecover.input import pairs
from nodecover.input.activity import Acts
from nodecover.input.cells.ids import Traits
from nodecover.input.columns import Columns
from nodecover.input.logs import Log
from nodecover.input.matching import Ids
from nodecover.input.pairs import ENDS, PairTable, Tallies
from nodecover.input.parsing import BROKEN
from nodecover.input.tables.table import Table
from nodecover.input.users import Users
from nodecover.session.rows import Rows

UNKNOWN = "unknown users"


@dataclass(frozen=True)
class Links:
    source: PairTable
    users: Users | None
    # The cells that were asked for, and active, churned, probability, worth, segment and
    # `drop_reason`. Each row stands for `n` rows of the table.
    rows: Rows
    tallies: Tallies
    acts: Acts | None = None  # if there is any log
    # `(one, other)`, where logs stand beside a friendship graph. The ids are of the type of the acts'.
    friendships: Rows | None = None
    activity_logs: Sequence[Log] = ()
    last_day: dt.date | None = None  # of activity, in the input that ends first
    # By end, the traits of a log's text ids that Spark has read, which the tallies then lack.
    text_traits: Mapping[str, int] = field(default_factory=dict)

    @property
    def table(self) -> Table:
        return self.source.table

    @property
    def columns(self) -> Columns:
        return self.source.columns

    @property
    def read(self) -> list[int]:
        """Return the positions of all the columns that are read."""
        return self.source.parsing.columns

    @property
    def eligible(self) -> Rows:
        """Return the rows that are links."""
        return self.rows.where("drop_reason IS NULL")

    @property
    def has_whole_ids(self) -> bool:
        return pairs.has_whole_ids(self.table, self.columns)

    @property
    def plain_ends(self) -> dict[str, str]:
        return pairs.plain_ends(self.rows)

    def traits(self, *ends: str) -> Traits:
        """Return the traits of the ids in these columns, or in both, over the unbroken rows."""
        unbroken = (row for reason, row in self.tallies.items() if reason != BROKEN)
        bits = [getattr(row, f"{end}_traits") or 0 for row in unbroken for end in ends or ENDS]
        bits += [self.text_traits.get(end, 0) for end in ends or ENDS]
        return Traits(reduce(or_, bits, 0))

    @property
    def valid(self) -> Rows:
        """Return the rows that have both ids, and are neither broken nor dropped by --where."""
        is_valid = f"coalesce(drop_reason, '') NOT IN ('{BROKEN}', '--where')"
        return self.rows.where(f"{is_valid} AND active IS NOT NULL AND churned IS NOT NULL")

    @property
    def ends(self) -> Rows:
        """Return `(id, is_active)` for both ends of each valid row."""
        return both_ends(self.valid.select(*ENDS))

    def known(self) -> Ids:
        """Return `(id, is_active)` for every user. Without a users table or a log, it takes a job."""
        if self.users:
            return Ids(self.users.rows.select("id", "is_active"), self.users.name)
        rows = self.ends.grouped("id", is_active="bool_or(is_active)")
        return Ids(rows.materialize(), self.table.name)

    def check_unchanged(self) -> None:
        self.table.check_unchanged()
        if self.users and self.users.source:
            self.users.source.table.check_unchanged()

    def leave_out(self, active: Rows, churned: Rows) -> "Links":
        """Return the links without these users, each `(id, reason)`. Counting them again takes a job."""
        rows = without_users(self.rows, active, churned)
        return replace(self, rows=rows, tallies=self.source.tally(rows))


def without_users(rows: Rows, active: Rows, churned: Rows) -> Rows:
    """Set aside each link that has one of these users at that end. Each has one `(id, reason)`.

    If both ends have a reason, the last in the alphabet counts: "excluded" before "cool-down".
    """
    joined = rows
    for end, users in zip(ENDS, (active, churned), strict=True):
        joined = joined.join(users.select(f"id AS {end}", f"reason AS {end}_reason"), end, "left")
    reason = "coalesce(drop_reason, greatest(active_reason, churned_reason))"
    return joined.with_columns(drop_reason=reason).select(*rows.columns)


def both_ends(pairs: Rows) -> Rows:
    """Return `(id, is_active)` twice for each `(active, churned)`, in one pass over them."""
    return pairs.sql("""SELECT IF(is_active, active, churned) AS id, is_active
        FROM {rows} CROSS JOIN (VALUES (true), (false)) AS sides(is_active)""")
