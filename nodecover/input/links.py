"""Rows of links, friendships or events, each either a link from active to churned or set aside."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any

from nodecover.input.cells import ids
from nodecover.input.cells.ids import Traits
from nodecover.input.columns import Columns
from nodecover.input.events import Events
from nodecover.input.matching import Ids
from nodecover.input.parsing import BROKEN
from nodecover.input.sieve import Sieve
from nodecover.input.tables.table import Table
from nodecover.input.users import Users
from nodecover.session.rows import Rows

UNKNOWN = "unknown users"
ENDS = ("active", "churned")


@dataclass(frozen=True)
class Links:
    sieve: Sieve
    columns: Columns
    read: Sequence[int]  # all the columns that are
    users: Users | None
    # The cells that were asked for, and active, churned, probability, worth, segment and `aside`.
    # Each stands for `n` rows of the table.
    rows: Rows
    # `(who, whom, second, log)` up to the end of the day: the acts of the links, as log 0, and of
    # `--activity`. An act that makes no friendship has no whom.
    events: Rows | None = None
    friendships: Rows | None = None  # `(one, other)`, where logs stand beside a friendship graph
    further: Sequence[Events] = field(default_factory=list)
    last_day: dt.date | None = None  # of activity, in the input that ends first

    @property
    def table(self) -> Table:
        return self.sieve.table

    @property
    def kept(self) -> Rows:
        return self.rows.where("aside IS NULL")

    @property
    def has_whole_ids(self) -> bool:
        return all(ids.is_whole(self.table, at) for at in self.columns[:2])

    @property
    def plain_ends(self) -> dict[str, str]:
        """The column to read for each end: the id as an integer, where the rows have it so too.

        Spelling out every id would double the time of a pass.
        """
        return {end: f"{end}_key" if f"{end}_key" in self.rows.columns else end for end in ENDS}

    @cached_property
    def tallies(self) -> Mapping[str | None, Any]:
        """The one pass. For each reason to set rows aside: `n`, `loops`, traits and what was told."""
        totals = {
            "n": "CAST(sum(n) AS BIGINT)",
            "loops": "CAST(sum(IF({active} = {churned}, n, 0)) AS BIGINT)".format(
                **self.plain_ends
            ),
            "clashes": "count_if(clash)" if self.columns.other_times else "max(0)",
            **{f"{end}_traits": f"bit_or({end}_traits)" for end in ENDS},
            **self.sieve.totals,
        }
        return {row.aside: row for row in self.rows.grouped("aside", **totals).fetch()}

    def traits(self, *ends: str) -> Traits:
        """Of the ids in these columns of the table, or in both, over the rows that are not broken."""
        sound = (row for reason, row in self.tallies.items() if reason != BROKEN)
        bits = (getattr(row, f"{end}_traits") or 0 for row in sound for end in ends or ENDS)
        return Traits(reduce(or_, bits, 0))

    @property
    def sound(self) -> Rows:
        """The rows that are not broken, and have both ids."""
        is_sound = f"coalesce(aside, '') NOT IN ('{BROKEN}', '--where')"
        return self.rows.where(f"{is_sound} AND active IS NOT NULL AND churned IS NOT NULL")

    @property
    def ends(self) -> Rows:
        """`(id, is_active)` for both ends of each sound row."""
        return both_ends(self.sound.select(*ENDS))

    def known(self) -> Ids:
        """`(id, is_active)` for every user."""
        if self.users:
            return Ids(self.users.rows.select("id", "is_active"), self.users.name)
        rows = self.ends.grouped("id", is_active="bool_or(is_active)")
        return Ids(rows.kept(), self.table.name)

    def check_unchanged(self) -> None:
        self.table.check_unchanged()
        if self.users and self.users.source:
            self.users.source.table.check_unchanged()

    def leave_out(self, reason: str, active: Rows, churned: Rows) -> "Links":
        return replace(self, rows=leaving_out(self.rows, reason, active, churned))


def leaving_out(rows: Rows, reason: str, active: Rows, churned: Rows) -> Rows:
    """Also set aside every link that has one of these ids at that end."""
    columns = rows.columns
    for end, out in zip(ENDS, (active, churned), strict=True):
        rows = rows.join(out.select(f"id AS {end}", f"true AS {end}_out"), end, "left")
    aside = f"coalesce(aside, IF(active_out OR churned_out, '{reason}', NULL))"
    return rows.having(aside=aside).select(*columns)


def both_ends(pairs: Rows) -> Rows:
    """`(id, is_active)` twice for each `(active, churned)`, in one pass over them."""
    return pairs.sql("""SELECT IF(is_active, active, churned) AS id, is_active
        FROM {rows} CROSS JOIN (VALUES (true), (false)) AS sides(is_active)""")
