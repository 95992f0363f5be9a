"""Rows of links, friendships or events, each either a link from active to churned or set aside.

Clean input takes one pass, which counts the rows and also checks what was assumed in reading them.
Only input that belies an assumption is read again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any

from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cleaning import activity, adjacency
from nodecover.input.cleaning.columns import HEADER, Columns, find_columns
from nodecover.input.cleaning.matching import Ids, reconcile
from nodecover.input.cleaning.traits import IS_TEXT, Traits, traits_of
from nodecover.input.cleaning.users import NOTHING, Needs, Users, UsersTable, open_users, read_users
from nodecover.input.formats import times, values
from nodecover.input.formats.opening import read_table
from nodecover.input.formats.quoting import JSON
from nodecover.input.formats.table import NO_ROW, SKIP, Table
from nodecover.input.formats.text import SURPRISES
from nodecover.session.expressions import settled
from nodecover.session.snapshots import Snapshots

__all__ = ["BROKEN", "IS_TEXT", "Links", "read_links"]

BROKEN, UNKNOWN = "broken rows", "unknown users"
_SURPRISE = "rows that belie the first lines"
_MOSTLY_BROKEN = (
    "That is most of its rows, so the others may only seem right. Check its format and the column "
    "flags. Give --skip-bad-rows only if the broken rows are no links, such as other events of a log."
)
_ENDS = ("active", "churned")


@dataclass(frozen=True)
class Links:
    """`rows`: the table's columns, and active, churned, probability, worth, segment, `aside`."""

    table: Table
    columns: Columns
    users: Users | None
    rows: DataFrame
    snapshots: Snapshots = field(repr=False)

    @property
    def kept(self) -> DataFrame:
        return self.rows.where("aside IS NULL")

    @property
    def has_whole_ids(self) -> bool:
        return all(self.table.types[at] in values.WHOLE for at in self.columns[:2])

    @property
    def plain_ends(self) -> dict[str, str]:
        """The column to read for each end: the table's own where that is the id as an integer.

        Spelling out every id would double the time of a pass.
        """
        is_plain = self.has_whole_ids and self.users is None
        own = (f"c{at}" for at in self.columns[:2])
        return dict(zip(_ENDS, own if is_plain else _ENDS, strict=True))

    @cached_property
    def tallies(self) -> Mapping[str | None, Row]:
        """The one pass. For each reason to set rows aside: `rows`, `loops`, `rounded` and traits."""
        rounded = " OR ".join(map(values.is_rounded, _ENDS))
        found = self.rows.groupBy("aside").agg(
            F.count("*").alias("rows"),
            F.expr("count_if({active} = {churned}) AS loops".format(**self.plain_ends)),
            F.expr(f"count_if({'false' if self.has_whole_ids else rounded}) AS rounded"),
            *(F.expr(f"bit_or({self._traits(at)}) AS c{at}") for at in self.columns[:2]),
        )
        return {row.aside: row for row in found.collect() if row.aside != NO_ROW}

    def _traits(self, at: int) -> str:
        if self.table.types[at] in values.WHOLE:
            return f"IF(c{at} >= {10**15}, {Traits.LONG:d}, {Traits.INTEGER:d})"
        # Where no row was turned or respelled, the id is at hand.
        is_first = at == self.columns.active
        plain = self.users is None and _ENDS[not is_first]
        return traits_of(plain or values.identifier(self.table, at))

    def traits(self, *columns: int) -> Traits:
        """Of the ids in these columns of the table, or in both, over the rows that are not broken."""
        sound = (row for reason, row in self.tallies.items() if reason != BROKEN)
        bits = (row[f"c{at}"] for row in sound for at in columns or self.columns[:2])
        return Traits(reduce(or_, bits, 0))

    @property
    def ends(self) -> DataFrame:
        """`(id, is_active)` for both ends of each row that is not broken."""
        sound = self.rows.where(f"aside IS NULL OR aside NOT IN ('{BROKEN}', '{NO_ROW}')")
        return sound.selectExpr("posexplode(array(churned, active))").selectExpr(
            "col AS id", "pos = 1 AS is_active"
        )

    def known(self) -> Ids:
        """`(id, is_active)` for every user."""
        if self.users:
            rows = self.users.rows.select("id", "is_active")
            return Ids(self.snapshots.keep(rows), self.users.name)
        rows = self.ends.groupBy("id").agg(F.bool_or("is_active").alias("is_active"))
        return Ids(self.snapshots.keep(rows), self.table.name)

    def check_unchanged(self) -> None:
        self.table.check_unchanged()
        if self.users and self.users.source:
            self.users.source.table.check_unchanged()

    def set_aside(self, reason: str, condition: str, rows: DataFrame | None = None) -> "Links":
        """Also set aside where `condition` holds in `rows`, which are these rows with more columns."""
        aside = F.coalesce("aside", F.when(F.expr(condition), reason))
        rows = self.rows if rows is None else rows
        return replace(self, rows=rows.withColumn("aside", aside).select(*self.rows.columns))


@dataclass(frozen=True)
class _Parser:
    table: Table
    columns: Columns
    day: str | None  # SQL, in an activity log
    gaps: Mapping[int, str] = field(default_factory=dict)  # a column's word for a missing id

    def __call__(self, rows: DataFrame) -> DataFrame:
        """Add active, churned, probability and `problem`, and for an event its `day`."""
        table, (active, churned, at, time) = self.table, self.columns
        missing = " OR ".join(
            f"{f'c{own}' if table.types[own] in values.WHOLE else end} IS NULL"
            for end, own in zip(_ENDS, (active, churned), strict=True)
        )
        checks = [f"WHEN {missing} THEN 'an id is missing or is no exact number'"]
        for column, word in self.gaps.items():
            checks.append(
                f"WHEN c{column} = '{word}' THEN '{word} is a missing id. If it is a "
                "name, give the links as Parquet'"
            )
        for end in _ENDS if table.delimiter else ():
            checks.append(
                rf"""WHEN (startswith({end}, '[') OR startswith({end}, '{{'))
                AND {end} RLIKE r'^(\[.*,.*\]|\{{".*\}})$'
                THEN 'a list or an object stands in the place of an id'"""
            )
        if at is not None:
            cell = values.shown(at)
            checks.append(f"""
                WHEN probability IS NULL OR isnan(probability)
                THEN concat('probability ', {cell}, ' is not a number')
                WHEN probability NOT BETWEEN 0 AND 1
                THEN concat('probability ', {cell}, ' is outside 0..1',
                    IF(probability > 1 AND probability <= 100 AND NOT endswith({cell}, '%'),
                       concat('. For percentages, write ', {cell}, '%'), ''))""")
        if time is not None and self.day:
            rows = rows.selectExpr(
                "*", f"{settled(f'IF(problem IS NULL, {self.day}, NULL)')} AS day"
            )
            checks.append(f"WHEN day IS NULL THEN {times.complaint('time', time)}")
        return rows.selectExpr(
            "*",
            f"{values.identifier(table, active)} AS active",
            f"{values.identifier(table, churned)} AS churned",
            f"{'double(NULL)' if at is None else values.probability(table, at)} AS probability",
        ).withColumn("problem", F.expr(f"coalesce(problem, CASE {' '.join(checks)} END)"))

    def rows(self, options: Reading) -> DataFrame:
        """With `aside` in place of `problem`."""
        problem, aside = F.col("problem"), F.when(F.col("problem") == NO_ROW, NO_ROW)
        if self.table.is_guessed:
            aside = aside.when(problem.isin(*SURPRISES), _SURPRISE)
        aside = aside.when(problem.isNotNull(), BROKEN)
        if self.day:
            aside = aside.when(F.col("day") > F.lit(options.today), activity.LATER)
        rows = self(self.table.rows).withColumn("aside", aside).drop("problem")
        kinds = (self.table.types[at] for at in self.columns if at is not None)
        is_short = not self.day and all(map(values.is_number, kinds))  # nothing is parsed
        return rows if is_short else rows.withColumn("aside", F.expr(settled("aside")))


def _open(
    source: Any, options: Reading, needs: Needs, snapshots: Snapshots, thorough: bool
) -> _Parser:
    table = read_table(snapshots.spark, source, options, HEADER, thorough=thorough)
    try:
        columns = find_columns(table, options)
    except InputError:
        if table.is_guessed and table.delimiter == JSON:  # a key may first come on any line
            return _open(source, options, needs, snapshots, thorough=True)
        raise
    table = table.using([*columns, *needs.features_in(table)], snapshots)
    if adjacency.holds_lists(table, columns.churned):
        table, probability = adjacency.unfolded(table, columns.churned, columns.probability)
        columns = columns._replace(probability=probability)
    day = None if columns.time is None else times.day(table, columns.time, options)
    return _Parser(table, columns, day)


def read_links(
    spark: SparkSession,
    source: Any,
    options: Reading,
    needs: Needs = NOTHING,
    snapshots: Snapshots | None = None,
    users_table: UsersTable | None = None,
) -> Links:
    """Stops at broken rows."""
    snapshots = snapshots or Snapshots(spark)
    parser = _open(source, options, needs, snapshots, thorough=options.is_activity_log)
    users = None
    if options.users is not None:
        users = read_users(users_table or open_users(options, needs, snapshots), options, needs)

    def build(rows: DataFrame, users: Users | None) -> Links:
        if options.is_activity_log:
            events = rows.where("day IS NOT NULL")
            users = activity.users_of(events, parser.table.name, options, snapshots)
        if users is None:
            rows = rows.selectExpr("*", "double(NULL) AS worth", "string(NULL) AS segment")
        else:
            rows = _orient(rows, users, options.directed)
        return Links(parser.table, parser.columns, users, rows, snapshots)

    links = build(parser.rows(options), users)
    if _SURPRISE in links.tallies:
        parser = _open(source, options, needs, snapshots, thorough=True)
        links = build(parser.rows(options), users)
    words = {
        at: links.traits(at).missing_word for at in parser.columns[:2] if parser.table.delimiter
    }
    if gaps := {at: word for at, word in words.items() if word}:
        parser = replace(parser, gaps=gaps)
        links = build(parser.rows(options), users)
    if BROKEN in links.tallies and not options.skip_bad_rows:
        broken = links.tallies[BROKEN].rows
        is_most = 2 * broken > sum(row.rows for row in links.tallies.values())
        raise parser.table.refuse(parser, broken, _MOSTLY_BROKEN if is_most else SKIP)
    if (
        users
        and UNKNOWN in links.tallies
        and not (links.traits() | users.traits).are_short_integers
    ):
        ours = Ids(snapshots.keep(links.ends.select("id").distinct()), parser.table.name)
        respell = reconcile(ours, links.known(), snapshots, options.skip_bad_rows)
        if respell.changes is not None:
            links = build(respell(parser.rows(options), *_ENDS), users.respelled(respell))
    if options.is_activity_log and (
        (is_lopsided := len({links.traits(at).has_text for at in parser.columns[:2]}) > 1)
        or Traits.NOTATION in links.traits()
    ):
        # Tools rewrite one column at a time, and 7.0 or 1,003 would then seem never to have acted.
        rows = parser.rows(options)
        sound = rows.where(f"coalesce(aside, '') NOT IN ('{BROKEN}', '{NO_ROW}')")
        whom, who = (
            Ids(
                snapshots.keep(sound.selectExpr(f"{end} AS id").distinct()), f"the column of {name}"
            )
            for end, name in (("churned", "whom"), ("active", "who"))
        )
        respell = reconcile(whom, who, snapshots, options.skip_bad_rows or not is_lopsided)
        if respell.changes is not None:
            links = build(respell(rows, *_ENDS), None)
    return links


def _orient(rows: DataFrame, users: Users, directed: bool) -> DataFrame:
    """Turn each friendship so that its active end comes first."""
    ends = rows
    for end in _ENDS:
        user = users.rows.selectExpr(
            f"id AS {end}", f"struct(is_active, worth, segment) AS {end}_is"
        )
        ends = ends.join(user, end, "left")
    first = "active_is.is_active"
    aside = f"""coalesce(aside, CASE
        WHEN active = churned THEN 'self-loops'
        WHEN active_is IS NULL OR churned_is IS NULL THEN '{UNKNOWN}'
        WHEN {first} AND churned_is.is_active THEN 'both active'
        WHEN NOT {first} AND NOT churned_is.is_active THEN 'both churned'
        WHEN NOT {first} AND {directed} THEN 'from churned to active' END)"""
    return ends.selectExpr(
        *(name for name in rows.columns if name not in ("active", "churned", "aside")),
        f"IF({first}, active, churned) AS active",
        f"IF({first}, churned, active) AS churned",
        f"{aside} AS aside",
        "coalesce(churned_is.worth, active_is.worth) AS worth",
        f"IF({first}, churned_is.segment, active_is.segment) AS segment",
    )
