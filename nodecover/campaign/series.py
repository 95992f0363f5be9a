"""Before a run of a series chooses: measure its earlier runs, store that, and learn from it.

The returns are counted in the events that the run has read anyway, as `lift --series` counts them.
Each run counts them again, so a late event corrects an outcome. An outcome that today's events do not
cover stays as it was stored.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.campaigns import add_up, incomplete_windows, open_windows
from nodecover.campaign.inference import Counts
from nodecover.campaign.lift import SegmentTotals, segment_totals
from nodecover.campaign.returns import (
    DEFAULT_CHURN_DAYS,
    churned_users,
    earliest_window,
    window_days,
    windows_of,
    with_returns,
)
from nodecover.campaign.visits import Visits, visits_in_events
from nodecover.campaign.window import DAY, Window
from nodecover.config import Measuring, Settings
from nodecover.errors import InputError
from nodecover.input.cells import times
from nodecover.input.daily import Days
from nodecover.model.effect_training import learn_effect
from nodecover.model.history.effect import INPUTS, EffectModel
from nodecover.store import RunRecord, Store, campaigns, views
from nodecover.store.records import Evidence
from nodecover.store.runs import without_erased
from nodecover.store.schema import LIFTS, OUTCOMES, run_key_in

_LINK = ["run_id", "active", "churned"]


@dataclass(frozen=True)
class Activity:
    """The events that a run has read."""

    events: DataFrame  # `(who, second, log)`
    logs: Mapping[int, Days]  # the daily counts of each log

    @property
    def first_day(self) -> dt.date:
        """The first day that all logs have."""
        return times.day_of(times.DAY * max(map(min, self.logs.values())))


def measure_series(store: Store, settings: Settings, activity: Activity) -> Evidence:
    """Store the outcomes and lifts of the series' earlier runs, and return what they show."""
    options = Measuring(as_of=settings.today, complete_log=settings.complete_log)
    runs, left_out = _earlier_runs(store, settings)
    earliest = {run.run_id: earliest_window(run, options) for run in runs}
    left_out |= open_windows(runs, earliest, options)
    closed = [run for run in runs if run.run_id not in left_out]
    if not closed:
        return Evidence(left_out=left_out)

    not_counted = _count_returns(store, runs, closed, activity, options)
    outcomes = views.of_results(store.tables.read(OUTCOMES), closed)
    totals = segment_totals(outcomes.withColumn("segment", F.expr("string(NULL)")), ["returned"])
    stored = [run for run in closed if run.run_id in totals.get(None, {})]
    left_out |= {run.run_id: not_counted[run.run_id] for run in closed if run not in stored}
    measured, unfit = add_up(store, stored, totals)
    left_out |= unfit
    if stored:
        lifts = [
            (
                each.record.run_key,
                each.record.run_id,
                each.record.result.generation,
                *map(int, each.returns.counts),
                *each.extra,
                *each.total,
                dt.datetime.now(dt.UTC),
            )
            for each in measured
        ]
        no_rows = store.tables.read(LIFTS).limit(0)
        _replace(store, LIFTS, store.tables.frame(LIFTS, lifts) if lifts else no_rows, stored)
    if not measured:
        return Evidence(left_out=left_out)

    effect = _learn(outcomes, [each.record for each in measured], totals, settings.seed)
    return Evidence(
        runs=len(measured),
        listed=int(sum(each.returns.counts.listed for each in measured)),
        extra_returns=measured[-1].total,
        left_out=left_out,
        effect=effect.model_dump() if effect else None,
    )


def _earlier_runs(store: Store, settings: Settings) -> tuple[list[RunRecord], dict[str, str]]:
    """Return the results that were sent with a holdout, and why some others cannot be measured."""
    assert settings.series is not None
    runs = []
    left_out = {}
    for run in campaigns.series_of(store, settings.series):
        if run.day >= settings.today or not (run.outcome and run.settings["holdout"]):
            continue
        if window_days(run, Measuring()) is None:
            left_out[run.run_id] = "it has no window, which takes a log and --churn-days"
            continue
        try:
            runs.append(campaigns.sent_result(store, run.run_id))
        except InputError:
            left_out[run.run_id] = "it is not known which of its results was sent"
    return runs, left_out


def _count_returns(
    store: Store,
    runs: Sequence[RunRecord],
    closed: Sequence[RunRecord],
    activity: Activity,
    options: Measuring,
) -> dict[str, str]:
    """Bring the outcomes of the `closed` runs up to date. Return why some could not be counted."""
    earliest = {run.run_id: earliest_window(run, options) for run in runs}
    reasons = {
        run.run_id: "its window begins before the events that were read"
        for run in closed
        if earliest[run.run_id].days.first < activity.first_day
    }
    due = [run for run in closed if run.run_id not in reasons]
    if not due:
        return reasons
    # A return is credited to one of the runs whose windows reach into the events.
    runs = [run for run in runs if earliest[run.run_id].last_day >= activity.first_day]
    since = min(earliest[run.run_id].start for run in runs) - DAY
    events = activity.events.where(F.col("second") >= int(since.timestamp()))
    visits = visits_in_events(events, activity.logs, churned_users(store, due))
    windows = windows_of(runs, visits, options)

    lacking = incomplete_windows(visits, {run.run_id: windows[run.run_id] for run in due}, options)
    for run_id, reason in lacking.items():
        reasons[run_id] = f"{reason}. If those days are real, give --complete-log from now on"
    reasons |= open_windows(due, windows, options, visits)
    stored = {row["run_id"] for row in store.rows(LIFTS, ["run_id"])}
    due = [
        run
        for run in due
        if run.run_id not in reasons
        and (run.run_id not in stored or _can_correct(run, windows[run.run_id], activity, visits))
    ]
    if due:
        planned = store.snapshots.materialize(views.planned_links_of(store.tables, runs))
        links = views.of_results(with_returns(store, planned, runs, windows, visits), due)
        _store_changed_outcomes(store, store.snapshots.materialize(links), due)
    return {run.run_id: reasons.get(run.run_id, "it planned no friend") for run in closed}


def _can_correct(run: RunRecord, window: Window, activity: Activity, visits: Visits) -> bool:
    """Return whether the events may replace a stored outcome.

    They need the churn period before the window, in which a friend may have come back for an earlier
    run. If none of the churned users came back, the log has probably changed its ids.
    """
    churn_period = (run.settings["churn_days"] or DEFAULT_CHURN_DAYS) * DAY
    has_period = (window.start - churn_period).date() >= activity.first_day
    return has_period and visits.known_within(window) > 0


def _store_changed_outcomes(store: Store, links: DataFrame, runs: Sequence[RunRecord]) -> None:
    """Store the new and the corrected outcomes, with what was known of each link on its run's day."""
    stored = views.of_results(store.tables.read(OUTCOMES), runs)
    differing = links.join(stored, [*_LINK, "returned"], "left_anti")
    changed_ids = {row.run_id for row in differing.select("run_id").distinct().collect()}
    changed = [run for run in runs if run.run_id in changed_ids]
    if not changed:
        return
    keys = store.spark.createDataFrame(
        pa.table({"run_id": [r.run_id for r in changed], "run_key": [r.run_key for r in changed]})
    )
    # A link's stored probability is its score times the probability that its inviter sends.
    send = "least(1D, try_divide(probability, coalesce(pull * (1 - uninvited), chance))) AS send"
    history = store.tables.read("link_history").where(run_key_in(run.run_key for run in changed))
    rows = links.join(F.broadcast(keys), "run_id", "inner").join(
        history.selectExpr(*_LINK, send, *INPUTS), _LINK, "left"
    )
    _replace(store, OUTCOMES, rows, changed)


def _replace(store: Store, table: str, rows: DataFrame, runs: Sequence[RunRecord]) -> None:
    store.tables.replace(table, rows, run_key_in(run.run_key for run in runs))


def _learn(
    outcomes: DataFrame, runs: Sequence[RunRecord], totals: SegmentTotals, seed: int
) -> EffectModel | None:
    """Fit the effect to the outcomes of these runs. That of an erased friend is not known."""
    sums = [Counts(*totals[None][run.run_id][0].clusters.sums) for run in runs]  # over the links
    rows = without_erased(views.of_results(outcomes, runs), "churned").selectExpr(
        "xxhash64(run_id, churned) AS friend",
        "IF(campaign_group = 'listed', coalesce(send, 1D), 0D) AS send",
        "returned",
        *INPUTS,
    )
    return learn_effect(rows, sum(links.listed + links.holdout for links in sums), seed)
