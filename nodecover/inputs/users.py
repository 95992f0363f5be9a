"""The users table: who is active and who churned, what they cost and what they are worth."""

import datetime as dt
import re
from contextlib import suppress
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.progress import log
from nodecover.sources import Table, read_table, values
from nodecover.sources.layout import plain_name
from nodecover.sources.text import NO_ROW

ID = [
    "userid",
    "user",
    "id",
    "uid",
    "playerid",
    "player",
    "nodeid",
    "node",
    "accountid",
    "account",
    "customerid",
    "memberid",
    "username",
]
SAYS_ACTIVE, SAYS_CHURNED = ["isactive", "active"], ["ischurned", "churned", "churn", "inactive"]
NEGATED = r"(is|has|user)*(not?|non|never|un)(churn|active|inactive)"  # such as not_churned
STATUS = ["status", "userstatus", *SAYS_ACTIVE, *SAYS_CHURNED, "state"]
LAST_SEEN = [
    f"last{what}{ending}"
    for what in ("seen", "active", "login", "activity")
    for ending in ("", "at", "date", "time")
]
WORTH, SEGMENT = ["worth", "value", "ltv", "lifetimevalue"], ["segment", "cohort", "tier"]
COST = ["cost"]
ACTIVE_WORDS = ("active", "current", "retained")
CHURNED_WORDS = ("churned", "churn", "inactive", "lapsed", "lost", "dormant")
SKIP = "Mend them, or give --skip-bad-rows to set them aside."


@dataclass(frozen=True)
class Needs:
    """What the rules ask of each active user. A column that none of them needs is not read."""

    cost: bool = False
    segment: bool = False


NOTHING = Needs()


@dataclass(frozen=True)
class Users:
    rows: DataFrame  # id, is_active, worth, segment, cost; one row per id
    has_worth: bool
    has_segment: bool
    counts: dict[str, int]


def open_users(spark: SparkSession, options: Reading) -> tuple[Table, int]:
    """The table, and the position of its ids."""
    known = {*ID, *STATUS[:3], *LAST_SEEN, *WORTH, *SEGMENT}
    if options.header is not None or options.delimiter:
        # Those flags may be meant for the links alone, so a header that speaks for itself wins.
        with suppress(InputError):
            table = read_table(spark, options.users, Reading(encoding=options.encoding), known)
            if (
                at := table.find("user_column", options.user_column, ID)
            ) is not None and table.names:
                return table, at
    table = read_table(spark, options.users, options, known)
    at = table.find("user_column", options.user_column, ID)
    if at is None and table.names is not None:
        raise InputError(
            f"{table.name} has no user id column. Give --user-column. {table.columns()}"
        )
    return table, at or 0


def read_users(spark: SparkSession, options: Reading, needs: Needs = NOTHING) -> Users:
    table, at = open_users(spark, options)
    is_active, unreadable = _activity(table, options)
    worth = table.find("worth_column", options.worth_column, WORTH)
    segment = table.find("segment_column", options.segment_column, SEGMENT)
    cost = table.find("cost_column", options.cost_column, COST) if needs.cost else None
    for rule, name, missing in (
        ("--spend", "cost", needs.cost and cost is None),
        ("--quota", "segment", needs.segment and segment is None),
    ):
        if missing:
            raise InputError(
                f"{rule} needs each active user's {name}, and {table.name} has none. "
                f"Give --{name}-column. {table.columns()}"
            )
    price = "1D" if cost is None else values.number(table, cost, options)
    amount = "1D" if worth is None else values.number(table, worth, options)
    columns = {
        "id": values.identifier(table, at),
        "is_active": is_active,
        "worth": f"IF(is_active, NULL, {amount})",
        "segment": "string(NULL)"
        if segment is None
        else f"IF(is_active AND NOT {needs.segment}, NULL, string(c{segment}))",
        "cost": f"IF(is_active, {price}, NULL)",
        "problem": f"""coalesce(problem, CASE
            WHEN id IS NULL THEN 'the id is missing'
            WHEN is_active IS NULL THEN {unreadable}
            WHEN is_active AND NOT coalesce(cost BETWEEN 0 AND 1e30D, false)
            THEN concat('the cost of ', id, ', ', {values.shown(cost or 0)}, ', is not a number from 0 up')
            WHEN NOT is_active AND NOT coalesce(worth BETWEEN 0 AND 1e30D, false)
            THEN concat('the worth ', {values.shown(worth or 0)}, ' is not a number from 0 up') END)""",
    }

    def parse(rows: DataFrame) -> DataFrame:
        for name, sql in columns.items():
            rows = rows.withColumn(name, F.expr(sql))
        return rows

    by_id = (
        parse(table.rows)
        .groupBy("id", "is_active", "worth", "segment", "cost", "problem")
        .count()
        .selectExpr("*", "count_if(problem IS NULL) OVER (PARTITION BY id) > 1 AS conflicts")
    )
    good = "problem IS NULL AND NOT conflicts"
    found = by_id.select(
        F.expr(f"sum(IF(problem != '{NO_ROW}', count, 0)) AS broken"),
        F.expr("sum(IF(problem IS NULL AND conflicts, count, 0)) AS conflicting"),
        F.expr(f"sum(IF({good}, count - 1, 0)) AS duplicates"),
        F.expr(f"count_if({values.is_rounded('id')}) AS rounded_ids"),
        F.expr(f"count_if({good} AND is_active) AS active"),
        F.expr(f"count_if({good} AND NOT is_active) AS churned"),
    ).collect()[0]
    if found.broken and not options.skip_bad_rows:
        raise table.refuse(parse, found.broken, SKIP)
    if found.conflicting and not options.skip_bad_rows:
        ids = by_id.where("problem IS NULL AND conflicts").select("id").distinct().orderBy("id")
        raise InputError(
            f"{table.name} has {found.conflicting:,} rows that disagree about one user, such as "
            f"{', '.join(row.id for row in ids.limit(3).collect())}. {SKIP}"
        )
    values.warn_of_rounded(table, found.rounded_ids)
    if lost := (found.broken or 0) + (found.conflicting or 0):
        log.warning("%s broken or conflicting rows of %s are set aside.", f"{lost:,}", table.name)
    return Users(
        by_id.where(good).select("id", "is_active", "worth", "segment", "cost"),
        worth is not None,
        segment is not None,
        {name: count or 0 for name, count in found.asDict().items()},
    )


def _activity(table: Table, options: Reading) -> tuple[str, str]:
    """SQL for whether a user is active, and for the complaint when that cannot be read."""
    unnamed = 1 if table.names is None and len(table.types) == 2 else None
    if options.churn_days:
        at = table.find("last_seen_column", options.last_seen_column, LAST_SEEN)
        if (at := unnamed if at is None else at) is None:
            raise InputError(
                f"--churn-days needs a last-seen time, and {table.name} has none. "
                f"Give --last-seen-column. {table.columns()}"
            )
        as_of = options.as_of or dt.datetime.now(dt.UTC).date()
        days = f"datediff(DATE'{as_of.isoformat()}', {values.day(table, at, options)})"
        complaint = (
            f"concat('the last-seen time ', {values.shown(at)}, ' is no date like 2026-04-03')"
        )
        return f"{days} <= {options.churn_days}", complaint
    at = table.find("status_column", options.status_column, STATUS)
    if (at := unnamed if at is None else at) is None:
        raise InputError(
            f"{table.name} does not say who churned. Give --status-column, or --churn-days for a "
            f"last-seen time. {table.columns()}"
        )
    name = plain_name(table.names[at]) if table.names else ""
    flagged = "NULL"
    if not re.match(NEGATED, name):
        if any(word in name for word in SAYS_CHURNED):
            flagged = f"NOT {values.truth(at)}"
        elif "active" in name:
            flagged = values.truth(at)
    active, churned = (values.one_of(f"c{at}", words) for words in (ACTIVE_WORDS, CHURNED_WORDS))
    complaint = (
        f"concat('the status ', {values.shown(at)}, ' is neither active nor churned. For 0 and 1, "
        "name the column is_active or is_churned; for dates, give --churn-days')"
    )
    return f"CASE WHEN {active} THEN true WHEN {churned} THEN false ELSE {flagged} END", complaint
