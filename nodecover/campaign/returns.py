"""Joins the planned links of finished runs with who came back. Nothing here writes to a run."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import pyspark.sql
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.arm_lift import ArmSums, arm_sums
from nodecover.campaign.run_logs import reads_logs
from nodecover.campaign.sends import Funnel, funnels, invitations, with_invited
from nodecover.campaign.visits import Visits, no_id_matches, period_of, read_visits
from nodecover.campaign.window import (
    DAY,
    NEVER,
    Gap,
    Window,
    input_end,
    midnight,
    missing_days,
    window_of,
)
from nodecover.config import Measuring
from nodecover.errors import InputError, TooEarlyError, reading_files
from nodecover.input.id_lists import IdList, match
from nodecover.input.labels import read_labels
from nodecover.input.matching import Ids
from nodecover.input.returned import read_sends
from nodecover.progress import format_counts, note
from nodecover.session.spark_engine import SparkEngine
from nodecover.store import RunRecord, Store, campaigns, views
from nodecover.store.schema import run_key_in

# For a run without --churn-days: a friend who was seen so recently has not churned again.
DEFAULT_CHURN_DAYS = 30


@dataclass(frozen=True)
class Returns:
    # `(run_id, active, churned, campaign_group, arm, shared, segment, returned, value)`; with
    # sends, `invited`
    links: DataFrame
    visits: Visits
    windows: dict[str, Window]  # by run id
    funnels: dict[str, Funnel] | None = None  # likewise

    @cached_property
    def arms(self) -> ArmSums:
        """The sums of each arm of the runs with --versus. They take two jobs on first use."""
        return arm_sums(self.links)


def window_days(record: RunRecord, options: Measuring) -> int | None:
    """Return --window-days, which defaults to the window that a run on a log learned with."""
    if options.window_days or not reads_logs(record):
        return options.window_days
    days: int | None = record.settings.get("window_days") or record.settings["churn_days"]
    return days


def earliest_window(record: RunRecord, options: Measuring) -> Window:
    """Return the run's window as far as it is known before the logs are read."""
    return window_of(record, window_days(record, options), None)


def _now(record: RunRecord, options: Measuring) -> dt.datetime:
    """Return the present, or the time that --as-of stands for.

    That is what the day would mean to this run: its end where times decide who has churned, and
    otherwise its start.
    """
    now = dt.datetime.now(dt.UTC)
    if options.as_of is None or options.as_of == now.date():
        return now
    return midnight(options.as_of + DAY if record.settings["churn_days"] else options.as_of)


def is_open(
    record: RunRecord, window: Window, options: Measuring, visits: Visits | None = None
) -> bool:
    """Return whether the window has not ended, or ends on the day of --as-of, which a log lacks."""
    if not window.has_end:
        return False
    if _now(record, options) < window.end:
        return True
    lacking = first_gap(visits, window, options) if visits else None
    return lacking is not None and lacking[1].first == options.as_of


def first_gap(visits: Visits, window: Window, options: Measuring) -> tuple[str, Gap] | None:
    """Return the name of a log that lacks days of the window, and those days."""
    if options.complete_log:
        return None
    for name, rows in visits.rows_by_day.items():
        if gap := missing_days(window, rows, visits.events_by_day[name]):
            return name, gap
    return None


def sent_in_series(store: Store, series: str, sent: Sequence[str]) -> list[RunRecord]:
    """Return the result that was sent, for each run of the series that has one and a holdout.

    `sent` names results as `RUN@G`, for the runs that have several.
    """
    names = {campaigns.get_result(store, name).run_id: name for name in sent}
    return [
        campaigns.sent_result(store, names.get(run.run_id, run.run_id), "With --sent, name")
        for run in campaigns.series_of(store, series)
        if run.outcome and run.settings["holdout"]
    ]


def returns_of_run(
    store: Store, record: RunRecord, returned: object, options: Measuring
) -> Returns:
    """Return one run's returns, counted as its series counts them.

    It stops unless the window has closed and the logs have all of it.
    """
    if returned is None or options.window_days:  # otherwise it may be a list, which has no window
        _refuse_open_window(record, earliest_window(record, options), options)
    runs = [record]
    if record.series and record.settings["holdout"]:
        runs = sent_in_series(store, record.series, [*options.sent, record.result_name])
    returns = returns_of(store, [record], runs, returned, options)
    window = returns.windows[record.run_id]
    _refuse_open_window(record, window, options, returns.visits)
    rows_by_day = returns.visits.rows_by_day
    if lacking := first_gap(returns.visits, window, options):
        name, gap = lacking
        shorter = _shorter_window(record, window, midnight(gap.first) + DAY / 2)
        raise InputError(
            f"{name} lacks the rows {gap}, in the window of {record.run_id}: it has none then, or far "
            f"fewer or more than usual. It goes from {min(rows_by_day[name])} to {max(rows_by_day[name])}. "
            f"Give a log with those days{shorter}. If those days are real, give --complete-log."
        )
    if rows_by_day and not window.has_end:
        last_day = max(map(max, rows_by_day.values()))
        note(f"There is no --window-days, so returns count until {last_day}.")
    return returns


def _refuse_open_window(
    record: RunRecord, window: Window, options: Measuring, visits: Visits | None = None
) -> None:
    if is_open(record, window, options, visits):
        now = min(_now(record, options), window.end - DAY)
        raise TooEarlyError(
            f"The window of {record.run_id} is open until {window.closing}, so more friends may still "
            f"come back. Wait until it has ended{_shorter_window(record, window, now)}.",
            {record.run_id: f"its window is open until {window.closing}"},
        )


def _shorter_window(record: RunRecord, window: Window, end: dt.datetime) -> str:
    """Return the advice to measure the whole days up to `end`, if there are any."""
    days = (end - max(window.start, midnight(record.day))).days
    return f", or measure the days before with --window-days {days}" if days > 0 else ""


def returns_of(
    store: Store,
    measured: Sequence[RunRecord],
    runs: Sequence[RunRecord],
    returned: object,
    options: Measuring,
) -> Returns:
    """Return the returns of the `measured` runs.

    `runs` are all those among which a return or an invitation is credited to one, the measured
    included. Both are in the order of their days.
    """
    engine = SparkEngine(store.snapshots)
    planned = store.snapshots.materialize(views.planned_links_of(store.tables, runs))
    links = views.of_results(planned, measured)
    # The runs' other churned users are known too, so that none is taken for a misspelling.
    users = churned_users(store, measured)
    ids = links.select("churned").union(users.select("churned")).toDF("id").distinct()
    whose = f"the series {options.series}" if options.series else f"the run {measured[0].run_id}"
    known = Ids(engine.of(ids).materialize(), whose)

    period = period_of([earliest_window(run, options) for run in measured], runs, options)
    visits = read_visits(engine, measured[-1], period, returned, options, known)
    windows = windows_of(runs, visits, options)
    rows = views.of_results(with_returns(store, planned, runs, windows, visits), measured)
    if options.by:
        with reading_files():
            labels = read_labels(options.reading, options.by, known).frame
        rows = rows.join(labels.toDF("churned", "segment"), "churned", "left")
    else:
        rows = rows.join(users, ["run_id", "churned"], "left")
    rows = rows.select(
        "run_id",
        "active",
        "churned",
        "campaign_group",
        "arm",
        "shared",
        "segment",
        "returned",
        "value",
    )
    if options.sends is None:
        return Returns(store.snapshots.materialize(rows), visits, windows)
    sends = _read_sends(store, measured, known, options)
    # Sends without times cannot be divided among runs, so they are taken for the measured ones.
    has_times = not sends.where("day IS NOT NULL").isEmpty()
    asked = _union([_asked_users(store, run) for run in (runs if has_times else measured)])
    bounds = _window_rows(store, runs, windows)
    asked = store.snapshots.materialize(asked.join(bounds, "run_id", "inner"))
    sent = store.snapshots.materialize(invitations(asked, sends))
    rows = store.snapshots.materialize(with_invited(rows, sent))
    return Returns(rows, visits, windows, funnels(asked, sent, rows))


def _union(frames: Sequence[DataFrame]) -> DataFrame:
    return reduce(DataFrame.union, frames)


def churned_users(store: Store, runs: Sequence[RunRecord]) -> DataFrame:
    """Return `(run_id, churned, segment)` for all churned users of these runs."""
    users = store.tables.read("churned_users").where(run_key_in(run.run_key for run in runs))
    users = users.where("step = 0").select("run_id", "churned", "segment")
    if keys := [run.run_key for run in runs if run.versus]:
        others = store.tables.read("versus_links").where(run_key_in(keys))
        users = users.union(others.select(*users.columns)).distinct()
    return users


def with_returns(
    store: Store,
    planned: DataFrame,
    runs: Sequence[RunRecord],
    windows: Mapping[str, Window],
    visits: Visits,
) -> DataFrame:
    """Add to the `planned` links of the runs whether the friend `returned`, and with what `value`."""
    credited = _credit_visits(planned, _window_rows(store, runs, windows), visits.rows)
    return planned.join(credited, ["run_id", "churned"], "left").withColumns(
        {"returned": F.col("value").isNotNull(), "value": F.coalesce("value", F.lit(0.0))}
    )


def _asked_users(store: Store, record: RunRecord) -> DataFrame:
    lists = store.rows_of(record).read("lists", record.result.generation)
    return lists.select("active").distinct().withColumn("run_id", F.lit(record.run_id))


def windows_of(runs: Sequence[RunRecord], visits: Visits, options: Measuring) -> dict[str, Window]:
    """Return each run's window, for which one job finds the first activity after each input."""
    if not visits.rows_by_day:  # a list of ids counts whole
        return {run.run_id: Window(input_end(run)) for run in runs}
    second = F.col("second")
    firsts = [F.min(F.when(second >= int(input_end(run).timestamp()), second)) for run in runs]
    windows = {}
    for run, first in zip(runs, visits.rows.agg(*firsts).collect()[0], strict=True):
        next_activity = NEVER if first is None else dt.datetime.fromtimestamp(first, dt.UTC)
        windows[run.run_id] = window_of(run, window_days(run, options), next_activity)
    return windows


def _window_rows(
    store: Store, runs: Sequence[RunRecord], windows: Mapping[str, Window]
) -> DataFrame:
    """Return a row for each run, with its window in epoch seconds.

    Its invitations count from `first_day`, the run's own day, to `last_day`.
    """
    rows = []
    for index, run in enumerate(runs):
        window = windows[run.run_id]
        seconds = int(window.start.timestamp()), int(window.end.timestamp())
        churn_days = run.settings["churn_days"] or DEFAULT_CHURN_DAYS
        rows.append((run.run_id, index, *seconds, run.day, window.last_day, churn_days))
    schema = (
        "run_id string, run_index int, start_second bigint, end_second bigint, first_day date, "
        "last_day date, churn_days bigint"
    )
    return F.broadcast(store.spark.createDataFrame(rows, schema))


def _credit_visits(links: DataFrame, bounds: DataFrame, visits: DataFrame) -> DataFrame:
    """Credit each visit to the last run that planned the friend, as `(run_id, churned, value)`.

    It is a return unless the friend came back for an earlier run, and cannot have churned since.
    """
    runs_of_friend = pyspark.sql.Window.partitionBy("churned").orderBy("run_index")
    in_window = "second >= start_second AND second < least(end_second, next_start)"
    return (
        links.select("run_id", "churned")
        .distinct()
        .join(bounds, "run_id", "inner")
        .withColumn("next_start", F.lead("start_second").over(runs_of_friend))
        .join(visits, "churned", "inner")
        .where(f"second IS NULL OR ({in_window})")
        .groupBy("run_id", "run_index", "churned", "churn_days")
        .agg(
            F.sum("value").alias("value"),
            F.min("day").alias("first_visit"),
            F.max("day").alias("last_visit"),
        )
        .withColumn(
            "days_away", F.datediff("first_visit", F.lag("last_visit").over(runs_of_friend))
        )
        .where("days_away IS NULL OR days_away > churn_days")
        .select("run_id", "churned", "value")
    )


def _read_sends(
    store: Store, records: Sequence[RunRecord], churned: Ids, options: Measuring
) -> DataFrame:
    """Read --sends as `(active, churned, day)`, with the ids spelled as the runs have them."""
    engine = SparkEngine(store.snapshots)
    with reading_files():
        sends_log = read_sends(engine, options.sends, options.reading_of_sends)
    sends = sends_log.rows
    name = sends_log.name
    if sends_log.set_aside:
        note(f"Of the rows of {name}, set aside: {format_counts(sends_log.set_aside)}.")
    genes = [store.rows_of(run).active_users(run).toDF("id") for run in records]
    active = Ids(engine.of(_union(genes).distinct()).materialize(), churned.name)
    fix = (
        "Give ids of the kind that the run read, or name the columns: --sends-columns SENDER,FRIEND. "
        "If the log names no friend, write `none` for FRIEND."
    )
    for column, known, kind in (("active", active, "an active"), ("churned", churned, "a churned")):
        ids = sends.where(f"{column} IS NOT NULL").select(f"{column} AS id").distinct("id")
        given = Ids(ids, name)
        matched = match("--sends", IdList(given), known)
        if given.count and not matched.counts["matched"]:
            raise no_id_matches(given, known, f"{kind} user", fix)
        if not given.count and column == "churned":
            note("--sends names no friend, so a sender counts as having invited its whole list.")
        sends = matched.spellings(sends, column)
    frame: DataFrame = sends.frame
    return frame.select("active", "churned", "day")
