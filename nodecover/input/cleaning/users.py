"""The users table: who is active and who churned, what they cost and what they are worth."""

import datetime as dt
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cleaning.matching import Respelling, warn_of_twins
from nodecover.input.cleaning.traits import Traits, traits_of
from nodecover.input.cleaning.words import (
    ACTIVE_WORDS,
    CHURNED_WORDS,
    COST,
    ID,
    LAST_SEEN,
    SEGMENT,
    STATUS,
    USERS_HEADER,
    WORTH,
    yes_means_active,
)
from nodecover.input.formats import times, values
from nodecover.input.formats.opening import read_table
from nodecover.input.formats.table import NO_ROW, SKIP, Table
from nodecover.progress import log
from nodecover.session.expressions import settled
from nodecover.session.snapshots import Snapshots


@dataclass(frozen=True)
class Needs:
    """What the rules and a model ask of the input. A column that none of them needs is not read."""

    cost: bool = False
    segment: bool = False
    features_in: Callable[[Table], list[int]] = lambda table: []
    send: str | None = None  # the column of each active user's chance to send


NOTHING = Needs()


@dataclass(frozen=True)
class UsersTable:
    table: Table
    id: int
    respell: Respelling = Respelling()  # noqa: RUF009


@dataclass(frozen=True)
class Users:
    rows: DataFrame  # id, is_active, worth, segment, cost, send; one row per id
    name: str
    has_worth: bool
    has_segment: bool
    counts: dict[str, int]
    traits: Traits = Traits(0)  # noqa: RUF009
    source: UsersTable | None = None  # None for the users of an activity log
    last_day: dt.date | None = None  # on which anybody was seen, if the input says

    def respelled(self, respell: Respelling) -> Self:
        source = self.source and replace(self.source, respell=respell)
        return replace(self, rows=respell(self.rows, "id"), source=source)


def open_users(options: Reading, needs: Needs, snapshots: Snapshots) -> UsersTable:
    table = _table(options, snapshots)
    at = table.find("user_column", options.user_column, ID)
    if at is None and table.has_header:
        raise InputError(
            f"{table.name} has no user id column. Give --user-column. {table.columns()}"
        )
    at = (table.own or [0])[0] if at is None else at
    used = [
        at,
        _telling(table, options),
        *_extras(table, options, needs),
        *needs.features_in(table),
    ]
    return UsersTable(table.using(used, snapshots), at)


def _table(options: Reading, snapshots: Snapshots) -> Table:
    told = options.model_copy(update={"adjacency": False})
    if options.header is not None or options.delimiter:
        # Those flags may be meant for the links alone, so a header that speaks for itself wins.
        with suppress(InputError):
            plain = told.model_copy(update={"header": None, "delimiter": None})
            table = read_table(snapshots.spark, options.users, plain, USERS_HEADER)
            is_named = table.find("user_column", options.user_column, ID) is not None
            if (is_named and table.has_header) or not isinstance(options.users, str | os.PathLike):
                return table
    return read_table(snapshots.spark, options.users, told, USERS_HEADER)


def _telling(table: Table, options: Reading) -> int | None:
    """The column that says who churned."""
    if options.churn_days:
        at = table.find("last_seen_column", options.last_seen_column, LAST_SEEN)
    else:
        at = table.find("status_column", options.status_column, STATUS)
    is_unnamed = at is None and not table.has_header and len(table.own) == 2
    return table.own[1] if is_unnamed else at


def _extras(table: Table, options: Reading, needs: Needs) -> list[int | None]:
    """The columns of the worth, the segment, the cost and the chance to send."""
    segment = table.find("segment_column", options.segment_column, SEGMENT)
    if segment is not None and table.types[segment] == "unusable" and not needs.segment:
        segment = None
    return [
        table.find("worth_column", options.worth_column, WORTH),
        segment,
        table.find("cost_column", options.cost_column, COST) if needs.cost else None,
        table.find("send_column", needs.send, []),
    ]


def read_users(source: UsersTable, options: Reading, needs: Needs = NOTHING) -> Users:
    table, at = source.table, source.id
    told, is_active, unreadable = _activity(table, options)
    worth, segment, cost, send = _extras(table, options, needs)
    for rule, name, missing in (
        ("--spend", "cost", needs.cost and cost is None),
        ("--quota", "segment", needs.segment and segment is None),
    ):
        if missing:
            raise InputError(
                f"{rule} needs each active user's {name}, and {table.name} has none. "
                f"Give --{name}-column. {table.columns()}"
            )
    marks = values.decimal_marks(table, (cost, worth), options)
    price, amount = (
        "1D" if each is None else values.number(f"c{each}", table.types[each], marks[each])
        for each in (cost, worth)
    )
    group = (
        "string(NULL)" if segment is None else values.as_text(f"c{segment}", table.types[segment])
    )
    shown_cost, shown_worth, shown_send = (
        values.shown(at if each is None else each) for each in (cost, worth, send)
    )
    columns = {
        "id": values.identifier(table, at),
        "told": settled(told),
        "is_active": is_active,
        "worth": f"IF(is_active, NULL, {amount})",
        "segment": f"IF(is_active AND NOT {needs.segment}, NULL, {group})",
        "cost": f"IF(is_active, {price}, NULL)",
        "send": f"IF(is_active, {'1D' if send is None else values.probability(table, send)}, NULL)",
        "problem": f"""coalesce(problem, CASE
            WHEN id IS NULL THEN 'the id is missing or is no exact number'
            WHEN is_active IS NULL THEN {unreadable}
            WHEN is_active AND NOT coalesce(cost BETWEEN 0 AND 1e30D, false)
            THEN concat('the cost of ', id, ', ', {shown_cost}, ', is not a number from 0 up')
            WHEN is_active AND NOT coalesce(send BETWEEN 0 AND 1, false)
            THEN concat('the chance that ', id, ' sends, ', {shown_send}, ', is not from 0 to 1, or 0% to 100%')
            WHEN NOT is_active AND NOT coalesce(worth BETWEEN 0 AND 1e30D, false)
            THEN concat('the worth ', {shown_worth}, ' is not a number from 0 up') END)""",
    }

    def parse(rows: DataFrame) -> DataFrame:
        for name, sql in columns.items():
            rows = rows.withColumn(name, F.expr(sql))
        return rows

    by_id = (
        parse(table.rows)
        .groupBy("id", "is_active", "worth", "segment", "cost", "send", "problem")
        .agg(F.count("*").alias("count"), F.max("told").alias("told"))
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
        F.expr(f"bit_or(IF({good}, {traits_of('id')}, 0)) AS traits"),
        F.expr(f"max(IF({good}, told, NULL)) AS last_day"),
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
    counts = {name: count or 0 for name, count in found.asDict().items()}
    traits = Traits(counts.pop("traits"))
    del counts["last_day"]
    rows = by_id.where(good).select("id", "is_active", "worth", "segment", "cost", "send")
    if traits.may_have_twins:
        warn_of_twins(rows, table.name, not traits.needs_unicode)
    users = Users(rows, table.name, worth is not None, segment is not None, counts, traits, source)
    return replace(users, last_day=found.last_day) if options.churn_days else users


def _activity(table: Table, options: Reading) -> tuple[str, str, str]:
    """SQL for what a row has `told`, whether that means active, and the complaint if it is NULL."""
    at = _telling(table, options)
    if options.churn_days:
        if at is None:
            raise InputError(
                f"--churn-days needs a last-seen time, and {table.name} has none. "
                f"Give --last-seen-column. {table.columns()}"
            )
        # 9999-12-31 may mean "never seen" or "never left". A day long past can only mean the first.
        latest = max(options.today, dt.datetime.now(dt.UTC).date())
        is_active = f"""IF(datediff(told, DATE'{latest}') <= 366,
            datediff(DATE'{options.today}', told) <= {options.churn_days}, NULL)"""
        never = f"concat('the last-seen time ', {values.shown(at)}, ' is a placeholder, not a real day')"
        complaint = f"IF(told IS NULL, {times.complaint('last-seen time', at)}, {never})"
        return times.day(table, at, options), is_active, complaint
    if at is None:
        raise InputError(
            f"{table.name} does not say who churned. Give --status-column, or --churn-days for a "
            f"last-seen time. {table.columns()}"
        )
    yes = yes_means_active(table.names[at])
    flagged = "NULL" if yes is None else "NOT " * (not yes) + values.truth(f"c{at}")
    active, churned = (values.one_of(f"c{at}", words) for words in (ACTIVE_WORDS, CHURNED_WORDS))
    complaint = (
        f"concat('the status ', {values.shown(at)}, ' is neither active nor churned. For 0 and 1, "
        "name the column is_active or is_churned; for dates, give --churn-days')"
    )
    return (
        f"CASE WHEN {active} THEN true WHEN {churned} THEN false ELSE {flagged} END",
        "told",
        complaint,
    )
