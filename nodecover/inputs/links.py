"""Rows of links or of friendships, each either a link from active to churned or set aside."""

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pydantic import BaseModel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Reading, flag
from nodecover.errors import InputError
from nodecover.inputs.users import NOTHING, SKIP, Needs, Users, read_users
from nodecover.progress import log, tally
from nodecover.sources import Table, read_table, values
from nodecover.sources.text import NO_ROW
from nodecover.spark.expressions import settled


def _spellings(*words: str) -> list[str]:
    return [
        word + ending for word in words for ending in ("", "id", "user", "userid", "node", "nodeid")
    ]


# Names come in pairs, so that a column `source` or `active` beside `user, friend` is no id.
PAIRS = [
    (_spellings("active"), _spellings("churned")),
    (_spellings("inviter", "sender"), _spellings("invitee", "receiver", "recipient")),
    (_spellings("source", "src", "from"), _spellings("target", "dst", "to")),
    *(
        (
            [f"{word}{first}" for first in ("1", "a", "1id")],
            [f"{word}{second}" for second in ("2", "b", "2id")],
        )
        for word in ("node", "user", "userid", "id", "uid", "player")
    ),
    (["userid", "user", "playerid", "player", "uid"], _spellings("friend", "otheruser")),
]
ACTIVE, CHURNED = ([name for pair in PAIRS for name in pair[end]] for end in (0, 1))
PROBABILITY = ["probability", "prob", "p", "m"]
BROKEN, HOLDOUT = "broken rows", "holdout"
IS_TEXT = "NOT ({0} RLIKE '^-?[0-9]{{1,19}}$' AND string(try_cast({0} AS BIGINT)) <=> {0})"


class InputReport(BaseModel):
    """What was read, and what was set aside and why."""

    source: str
    rows: int
    set_aside: dict[str, int]
    users: dict[str, int] = {}
    id_lists: dict[str, dict[str, int]] = {}  # per option: its `ids`, and how many `matched`
    id_types: tuple[str, str]  # of the active and the churned column, as results give them back
    text_ids: bool  # whether any id is not a plain 64-bit integer


@dataclass(frozen=True)
class Links:
    """`rows`: the table's columns, and active, churned, probability, worth, segment, `aside`."""

    table: Table
    columns: tuple[int, int, int | None]
    users: Users | None
    rows: DataFrame

    @property
    def kept(self) -> DataFrame:
        return self.rows.where("aside IS NULL")

    def set_aside(self, reason: str, condition: str, rows: DataFrame | None = None) -> "Links":
        """Also set aside where `condition` holds in `rows`, which are these rows with more columns."""
        aside = F.coalesce("aside", F.when(F.expr(condition), reason))
        rows = self.rows if rows is None else rows
        return replace(self, rows=rows.withColumn("aside", aside).select(*self.rows.columns))


def find_ends(table: Table, options: Reading) -> tuple[int | None, int | None]:
    """The positions of the active and the churned id."""
    for actives, churneds in [*PAIRS, (ACTIVE, CHURNED)]:
        active = table.find("active_column", options.active_column, actives)
        churned = table.find("churned_column", options.churned_column, churneds)
        if active is not None and churned is not None:
            break
    return active, churned


def open_links(
    spark: SparkSession, source: Any, options: Reading
) -> tuple[Table, tuple[int, int, int | None]]:
    """The table, and the positions of its two ids and its probability."""
    table = read_table(spark, source, options, {*ACTIVE, *CHURNED, *PROBABILITY[:2]})
    active, churned = find_ends(table, options)
    probability = table.find("probability_column", options.probability_column, PROBABILITY)
    width = len(table.types)
    if options.users is not None and not options.directed and width == 2:
        active, churned = 0, 1  # the two ends of a friendship are alike, whatever their names
    elif table.names is None and active is None and churned is None:
        active, churned = 0, 1
        if options.probability_column is None and width > 2:
            probability = _unnamed_probability(table)
    for option, at in (("active_column", active), ("churned_column", churned)):
        if at is None or at >= width:
            raise InputError(
                f"{table.name} has no {option.replace('_', ' ')}. Give {flag(option)}. {table.columns()}"
            )
    if len({active, churned, probability}) < 3:
        raise InputError(f"One column of {table.name} is given for two roles. {table.columns()}")
    assert active is not None and churned is not None
    return table, (active, churned, probability)


def _unnamed_probability(table: Table) -> int:
    pattern = r"(0*[.,]\d+|0+[.,]?|1([.,]0*)?|\d(\.\d*)?[eE]-\d+|[\d.,]+ ?%)"
    odd = [value for value in table.values(2) if not re.fullmatch(pattern, value)]
    if len(odd) * 10 > len(table.sample):
        raise InputError(
            f"{table.name} has no header, and its third column is no probability ({odd[0][:40]}). "
            "Give --probability-column none to ignore it, or say where the ids are, such as "
            "--active-column 2 --churned-column 3."
        )
    return 2


def parse_links(table: Table, columns: tuple[int, int, int | None], rows: DataFrame) -> DataFrame:
    active, churned, at = columns
    problem = "WHEN active IS NULL OR churned IS NULL THEN 'an id is missing or is no exact number'"
    if at is not None:
        cell = values.shown(at)
        problem += f"""
            WHEN probability IS NULL OR isnan(probability)
            THEN concat('probability ', {cell}, ' is not a number')
            WHEN probability NOT BETWEEN 0 AND 1 THEN concat('probability ', {cell}, ' is outside 0..1',
                IF(probability > 1 AND probability <= 100 AND NOT endswith({cell}, '%'),
                   concat('. For percentages, write ', {cell}, '%'), ''))"""
    return rows.selectExpr(
        "*",
        f"{values.identifier(table, active)} AS active",
        f"{values.identifier(table, churned)} AS churned",
        f"{'double(NULL)' if at is None else values.probability(table, at)} AS probability",
    ).withColumn("problem", F.expr(f"coalesce(problem, CASE {problem} END)"))


def read_links(
    spark: SparkSession, source: Any, options: Reading, orient: bool = True, needs: Needs = NOTHING
) -> Links:
    table, columns = open_links(spark, source, options)
    aside = (
        f"CASE WHEN problem = '{NO_ROW}' THEN problem WHEN problem IS NOT NULL THEN '{BROKEN}' END"
    )
    rows = parse_links(table, columns, table.rows)
    rows = rows.selectExpr("*", f"{settled(aside)} AS aside").drop("problem")
    if options.users is None or not orient:
        rows = rows.selectExpr("*", "double(NULL) AS worth", "string(NULL) AS segment")
        return Links(table, columns, None, rows)
    users = read_users(spark, options, needs)
    return Links(table, columns, users, _orient(rows, users, options.directed))


def _orient(rows: DataFrame, users: Users, directed: bool) -> DataFrame:
    """Turn each friendship so that its active end comes first."""
    ends = rows
    for end in ("active", "churned"):
        user = users.rows.selectExpr(
            f"id AS {end}", f"struct(is_active, worth, segment) AS {end}_is"
        )
        ends = ends.join(user, end, "left")
    first = "active_is.is_active"
    aside = f"""coalesce(aside, CASE
        WHEN active = churned THEN 'self-loops'
        WHEN active_is IS NULL OR churned_is IS NULL THEN 'unknown users'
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


def audit(links: Links, options: Reading) -> InputReport:
    """Count the rows, in one pass, and stop at broken ones before anything is written."""
    table = links.table
    whole = all(table.types[at] in values.WHOLE for at in links.columns[:2])
    text = "false" if whole else f"{IS_TEXT.format('active')} OR {IS_TEXT.format('churned')}"
    rounded = " OR ".join(map(values.is_rounded, ("active", "churned")))
    tallies = links.rows.groupBy("aside").agg(
        F.count("*").alias("rows"),
        F.expr(f"bool_or({text}) AS text"),
        F.expr(f"count_if({'false' if whole else rounded}) AS rounded"),
        F.expr("count_if(active = churned) AS loops"),
    )
    found = {row.aside: row for row in tallies.collect() if row.aside != NO_ROW}
    _stop_at_broken(links, found[BROKEN].rows if BROKEN in found else 0, options)
    set_aside = {reason: found[reason].rows for reason in sorted(filter(None, found))}
    if None not in found:
        why = f" Set aside: {tally(set_aside)}." if set_aside else ""
        raise InputError(
            f"{table.name} has no link from an active to a churned user.{why} Check the input."
        )
    values.warn_of_rounded(table, sum(row.rounded for row in found.values()))
    if found[None].loops:
        log.warning(
            "%s links have the same id at both ends, and count as links between two users. "
            "If these are friendships, give --users.", f"{found[None].loops:,}",
        )  # fmt: skip
    kinds = ["bigint" if table.types[at] in values.WHOLE else "string" for at in links.columns[:2]]
    if links.users is not None and not whole:
        kinds = ["string", "string"]
    return InputReport(
        source=table.name,
        rows=sum(row.rows for row in found.values()),
        set_aside=set_aside,
        users=links.users.counts if links.users else {},
        id_types=(kinds[0], kinds[1]),
        text_ids=any(row.text for reason, row in found.items() if reason != BROKEN),
    )


def _stop_at_broken(links: Links, count: int, options: Reading) -> None:
    if count and not options.skip_bad_rows:
        raise links.table.refuse(partial(parse_links, links.table, links.columns), count, SKIP)


def census(spark: SparkSession, source: Any, options: Reading) -> dict[str, int]:
    """How a file reads as a friendship graph, before any user is known to be active or churned."""
    links = read_links(spark, source, options, orient=False)
    broken = links.rows.where(F.col("aside") == BROKEN).count()
    _stop_at_broken(links, broken, options)
    pair = "IF(active != churned, struct(least(active, churned), greatest(active, churned)), NULL)"
    counts = links.kept.selectExpr(
        "count(1) AS rows",
        "count_if(active = churned) AS self_loops",
        f"count(DISTINCT {pair}) AS friendships",
    )
    users = links.kept.selectExpr("explode(array(active, churned))").distinct().count()
    return {**counts.collect()[0].asDict(), "users": users, "broken_rows": broken}
