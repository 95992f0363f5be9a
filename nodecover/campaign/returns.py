"""The planned links of finished runs, beside who came back. Nothing here writes to a run."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from nodecover.config import Measuring
from nodecover.errors import InputError, reading_files
from nodecover.input.cleaning.ids import match
from nodecover.input.cleaning.labels import read_labels
from nodecover.input.cleaning.matching import Ids
from nodecover.input.cleaning.returned import read_returned
from nodecover.progress import log
from nodecover.store import RunRecord, Store, views

CHURN_DAYS = 30  # where a run has none: a friend who was seen since has not left again


@dataclass(frozen=True)
class Returns:
    links: DataFrame  # run_id, active, churned, campaign_group, segment, returned, value
    counts: dict[str, int]  # the ids that returned, and how many matched


def last_day(record: RunRecord, options: Measuring) -> dt.date:
    """Of the run's window."""
    return (
        record.day + dt.timedelta(options.window_days - 1) if options.window_days else dt.date.max
    )


def is_open(record: RunRecord, options: Measuring) -> bool:
    return bool(options.window_days) and options.reading.today <= last_day(record, options)


def returns_of(
    store: Store, records: Sequence[RunRecord], returned: Any, options: Measuring
) -> Returns:
    """`records` are in the order of their days."""
    snapshots, planned, everyone = store.snapshots, [], []
    with reading_files():
        log_of = read_returned(store.spark, returned, options, snapshots)
    for turn, record in enumerate(records):
        users = store.rows_of(record).read("churned_users", 0).select("churned", "segment")
        own = {"run_id": record.run_id, "turn": turn, "first": record.day}
        own |= {
            "last": last_day(record, options),
            "rest": record.settings["churn_days"] or CHURN_DAYS,
        }
        its = views.planned_links(store.tables, record).join(users, "churned", "left")
        planned.append(its.withColumns({name: F.lit(value) for name, value in own.items()}))
        everyone.append(users.select("churned"))
    links = snapshots.keep(reduce(DataFrame.union, planned))
    # The runs' other churned users are known too, so that none is taken for a misspelling.
    ids = reduce(DataFrame.union, everyone, links.select("churned")).toDF("id").distinct()
    whose = f"the series {options.series}" if options.series else f"the run {records[0].run_id}"
    known = Ids(snapshots.keep(ids), whose)
    back = match("--returned", log_of.listed, known, snapshots)
    visits = back.respelled(log_of.visits).withColumnRenamed("id", "churned")
    if log_of.has_times:
        _check_days(visits, log_of.listed.ids.name, records, options)
    if options.by:
        with reading_files():
            labels = read_labels(options.reading, options.by, known, snapshots)
        links = links.drop("segment").join(labels.toDF("churned", "segment"), "churned", "left")
    rows = links.join(_credited(links, visits), ["turn", "churned"], "left").selectExpr(
        *("run_id", "active", "churned", "campaign_group", "segment"),
        "value IS NOT NULL AS returned",
        "coalesce(value, 0D) AS value",
    )
    if (rows := snapshots.keep(rows)).where("returned").isEmpty():
        log.warning(
            "Nobody who returned belongs to %s. Check that the ids are spelled alike.", whose
        )
    return Returns(rows, back.counts)


def _credited(links: DataFrame, visits: DataFrame) -> DataFrame:
    """`(turn, churned, value)`: a visit belongs to the last run that planned the friend before it.

    It is a return unless the friend came back for an earlier run, and cannot have churned since.
    """
    turns = Window.partitionBy("churned").orderBy("turn")
    windows = links.select("turn", "churned", "first", "last", "rest").distinct()
    return (
        windows.withColumn("next", F.lead("first").over(turns))
        .join(visits, "churned", "inner")
        .where("day IS NULL OR day BETWEEN first AND last AND (next IS NULL OR day < next)")
        .groupBy("turn", "churned", "rest")
        .agg(F.sum("value").alias("value"), F.min("day").alias("came"), F.max("day").alias("seen"))
        .withColumn("away", F.datediff("came", F.lag("seen").over(turns)))
        .where("away IS NULL OR away > rest")
        .select("turn", "churned", "value")
    )


def _check_days(
    visits: DataFrame, name: str, records: Sequence[RunRecord], options: Measuring
) -> None:
    start, end = visits.agg(F.min("day"), F.max("day")).collect()[0]
    if end and end < records[0].day:
        raise InputError(
            f"{name} ends on {end}, before {records[0].day}, the day of {records[0].run_id}. Give a "
            "later log, or if every row counts, --time-column none."
        )
    for record in records if end and options.window_days else ():
        last = last_day(record, options)
        if not is_open(record, options) and (end < last or start > last):
            log.warning(
                "%s goes from %s to %s, and the window of %s from %s to %s. Returns that it lacks do "
                "not count.", name, start, end, record.run_id, record.day, last,
            )  # fmt: skip
