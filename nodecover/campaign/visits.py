"""Reads the logs of who came back: those of --returned, or else those that the run read."""

import datetime as dt
import os
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.run_logs import RunLog, logs_of
from nodecover.campaign.window import DailyCounts, Window, input_end
from nodecover.config import Measuring, Settings, locations
from nodecover.errors import InputError, reading_files
from nodecover.input.cells.times import DAY, day_of, end_of
from nodecover.input.daily import LOOK_BACK, Days
from nodecover.input.id_lists import match, names_a_source
from nodecover.input.matching import Ids
from nodecover.input.returned import (
    DAYS_AFTER,
    Period,
    Returned,
    read_activity_returns,
    read_returned,
)
from nodecover.input.skipping import Wanted
from nodecover.input.tables.opening import is_table
from nodecover.model.history.learning import DEFAULT_CHURN_DAYS
from nodecover.session.rows import Engine
from nodecover.store import RunRecord


@dataclass(frozen=True)
class Visits:
    # `(churned, day, second, value, is_known)`, with the ids spelled as the runs have them
    rows: DataFrame
    names: list[str]  # of the logs
    counts: dict[str, int]  # the `ids` that have a visit, and how many `matched` a churned user
    set_aside: dict[str, int]  # rows, by the reason
    # By name, each log that has to cover a window by itself. It is empty if no log has times.
    rows_by_day: dict[str, DailyCounts]
    events_by_day: dict[str, DailyCounts]
    known_by_day: DailyCounts  # the visits of the runs' churned users

    def known_within(self, window: Window) -> int:
        first = window.start.date()
        return sum(n for day, n in self.known_by_day.items() if first <= day <= window.last_day)


@dataclass(frozen=True)
class _Log:
    returned: Returned
    is_the_runs: bool

    @property
    def name(self) -> str:
        return self.returned.listed.ids.name


def read_visits(
    engine: Engine, record: RunRecord, period: Period, returned: object,
    options: Measuring, known: Ids,
) -> Visits:  # fmt: skip
    """Read `returned`, or if it is None the logs of `record`, and match them with the `known` ids."""
    with reading_files():
        sources = _split(engine, returned) if returned is not None else _own_sources(record)
        logs = [_read(engine, record, source, options, period) for source in sources]
    matches = [match("--returned", log.returned.listed, known) for log in logs]
    for log, matched in zip(logs, matches, strict=True):
        # The run has checked the ids of its own logs, so there it may be that nobody came back.
        if not matched.counts["matched"] and not log.is_the_runs:
            fix = (
                "Give ids of the kind that the run read, or name their column with --active-column."
            )
            raise no_id_matches(log.returned.listed.ids, known, "a churned user", fix)
    is_known = known.rows.frame.selectExpr("id", "true AS is_known")
    frames = []
    rows_by_day: dict[str, Counter[dt.date]] = {}
    events_by_day: dict[str, Counter[dt.date]] = {}
    known_by_day: Counter[dt.date] = Counter()
    for log, matched in zip(logs, matches, strict=True):
        frame = matched.respelled(log.returned.visits).frame.join(is_known, "id", "left")
        if log.returned.has_times:
            frame, all_users, events, known_users = _with_daily_counts(frame, log.returned)
            # Other logs may each have a part of the days, as a file for each week has.
            name = log.name if log.is_the_runs else "--returned"
            rows_by_day.setdefault(name, Counter()).update(all_users)
            events_by_day.setdefault(name, Counter()).update(events)
            known_by_day.update(known_users)
        frames.append(frame.selectExpr("id AS churned", "day", "second", "value", "is_known"))
    rows = reduce(DataFrame.union, frames)
    counts = matches[0].counts
    if len(logs) > 1:
        ids = rows.select("churned", "is_known").distinct()
        counts = (
            ids.selectExpr("count(1) AS ids", "count(is_known) AS matched").collect()[0].asDict()
        )
    set_aside = sum((Counter(log.returned.set_aside) for log in logs), Counter[str]())
    names = [log.name for log in logs]
    return Visits(
        rows, names, counts, dict(set_aside), dict(rows_by_day), dict(events_by_day), known_by_day
    )


def period_of(windows: Sequence[Window], runs: Sequence[RunRecord], options: Measuring) -> Period:
    """Return the earliest `windows`, with the days around them that the daily check compares with.

    Among several `runs`, a return within a churn period before a window matters too. So does a refund
    of any later day, for a value.
    """
    days_before = LOOK_BACK
    if len(runs) > 1:
        days_before = max(
            days_before, *(run.settings["churn_days"] or DEFAULT_CHURN_DAYS for run in runs)
        )
    since = end_of(min(window.start for window in windows).date()) - (days_before + 2) * DAY
    until = end_of(max(window.last_day for window in windows)) + DAYS_AFTER * DAY
    has_later_days = until < time.time() and not options.value_column
    # A window starts and ends at midnight, or at the time of day at which its run's input ended.
    cuts = {int(input_end(run).timestamp()) % DAY for run in runs} - {0}
    return Period(Wanted(since, until if has_later_days else None), cuts)


def visits_in_events(events: DataFrame, logs: Mapping[int, Days], churned: DataFrame) -> Visits:
    """Return the visits in the events `(who, second, log)` that a run has read and counted by day.

    `churned` has the users who are known. The visits have no `is_known`.
    """
    has_dates = [
        log for log, days in logs.items() if all(n.last_second % DAY == 0 for n in days.values())
    ]
    # Dates without times are moved to noon, as `_with_daily_counts` explains.
    to_noon = F.when(F.col("log").isin(has_dates), DAY // 2).otherwise(0)
    rows = events.select(
        F.col("who").alias("churned"),
        F.date_from_unix_date(F.floor(F.col("second") / DAY).cast("int")).alias("day"),
        (F.col("second") + to_noon).alias("second"),
        F.lit(0.0).alias("value"),
    )
    known = rows.select("churned", "day").distinct().join(churned, "churned", "left_semi")
    known_by_day = {row[0]: row[1] for row in known.groupBy("day").count().collect()}
    users_by_day: dict[str, DailyCounts] = {}
    events_by_day: dict[str, DailyCounts] = {}
    for log, days in logs.items():
        name = f"log {log} of --activity" if log else "the log"
        users_by_day[name] = {day_of(day * DAY): counts.users for day, counts in days.items()}
        events_by_day[name] = {day_of(day * DAY): counts.events for day, counts in days.items()}
    return Visits(rows, list(users_by_day), {}, {}, users_by_day, events_by_day, known_by_day)


def no_id_matches(given: Ids, known: Ids, kind: str, fix: str) -> InputError:
    def examples(ids: Ids) -> str:
        return ", ".join(repr(row.id[:80]) for row in ids.rows.first(2, "id")) or "none"

    return InputError(
        f"No id of {given.name} is {kind} of {known.name}: its ids are like {examples(given)}, and those "
        f"expected are like {examples(known)}. {fix}"
    )


def _own_sources(record: RunRecord) -> Sequence[object]:
    logs = logs_of(record)
    if not logs:
        raise InputError(
            f"The run {record.run_id} read no activity log, so give --returned: a file or table of "
            "those who came back."
        )
    if any(log.location is None for log in logs):
        raise InputError(
            f"The run {record.run_id} read a log that cannot be opened again by its name, such as a "
            "DataFrame. Give its logs, as they are now, with --returned."
        )
    return [log.location for log in logs]


def _split(engine: Engine, returned: object) -> Sequence[object]:
    """Return the logs in `returned`. Commas or a list part logs only if each part names one.

    Anything else is one source, which may be a list of ids.
    """

    def is_log(part: object) -> bool:
        if isinstance(part, str):
            return not part.isdecimal() and names_a_source(engine, part)
        return isinstance(part, os.PathLike) or is_table(part)

    parts = returned
    if isinstance(returned, str) and not os.path.exists(returned):  # noqa: PTH110
        parts = [part.strip() for part in returned.split(",")]
    if isinstance(parts, list | tuple) and parts and all(map(is_log, parts)):
        return parts
    return [returned]


def _read(
    engine: Engine, record: RunRecord, source: object, options: Measuring, period: Period
) -> _Log:
    """Read a log. One of the run's own is read as the run did, unless `options` say otherwise."""
    own = _as_run_log(record, source)
    reading = options.reading_like(Settings(**record.settings)) if own else options.reading
    if own and own.is_activity:
        return _Log(read_activity_returns(engine, source, reading, period), True)
    returned = read_returned(
        engine,
        source,
        reading,
        value_column=options.value_column,
        needs_times=bool(own or options.window_days),
        period=period,
    )
    return _Log(returned, own is not None)


def _as_run_log(record: RunRecord, source: object) -> RunLog | None:
    place = locations.places([source])
    logs = [log for log in logs_of(record) if place and locations.places([log.location]) == place]
    # Two sheets of one workbook have the same place.
    return min(logs, key=lambda log: log.location != source, default=None)


def _with_daily_counts(
    visits: DataFrame, log: Returned
) -> tuple[DataFrame, DailyCounts, DailyCounts, DailyCounts]:
    """Count the users, the events and the known users on each day.

    Dates without times are moved to noon, so that a day counts in a window that has most of it.
    """
    days = visits.groupBy("day").agg(
        F.count_distinct("id").alias("users"),
        F.sum("events").alias("events"),
        F.count_distinct(F.when(F.col("is_known"), F.col("id"))).alias("known"),
        F.bool_and(F.col("second") % DAY == 0).alias("is_date"),
    )
    rows = days.collect()
    if all(row.is_date for row in rows):
        visits = visits.withColumn("second", F.col("second") + DAY // 2)
    # Rows that are set aside show how far the log goes, too.
    ends = dict.fromkeys(filter(None, (log.first_day, log.last_day)), 1)
    users = ends | {row.day: row.users for row in rows}
    events = {row.day: row.events for row in rows}
    return visits, users, events, {row.day: row.known for row in rows}
