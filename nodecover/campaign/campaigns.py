"""The lift of a stored run, or of a series of them."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from nodecover.campaign.arm_lift import with_arms
from nodecover.campaign.comparability import caveat_of
from nodecover.campaign.inference import (
    Estimate,
    Totals,
    Z,
    effect_per_invited,
    sequential_z,
    total_effect,
)
from nodecover.campaign.lift import (
    Lift,
    RunLift,
    RunTotals,
    SegmentTotals,
    SeriesLift,
    largest_segments,
    lift_of,
    segment_totals,
    without_estimates,
)
from nodecover.campaign.returns import (
    Returns,
    earliest_window,
    first_gap,
    is_open,
    returns_of,
    returns_of_run,
    sent_in_series,
    window_days,
)
from nodecover.campaign.sends import Funnel, sum_of_funnels
from nodecover.campaign.visits import Visits
from nodecover.campaign.window import DAY, Window, midnight
from nodecover.config import Measuring
from nodecover.errors import InputError, TooEarlyError
from nodecover.progress import note
from nodecover.store import RunRecord, Store, campaigns

# Where a window usually has so many returns, hardly any has none by chance.
FEWEST_USUAL_RETURNS = 10
_GIVE_THOSE_DAYS = "Give a log with those days. If nobody came back on them, give --complete-log."


class Measured(NamedTuple):
    """A run of a series whose groups are comparable."""

    record: RunRecord
    returns: Totals
    extra: Estimate  # its extra returns
    total: Estimate  # those of this run and the earlier ones
    z: float  # of the total's interval


def run_lift(store: Store, name: str, returned: object, options: Measuring) -> Lift:
    record = campaigns.sent_result(store, name)
    if not record.settings["holdout"]:
        raise InputError(
            f"The run {record.run_id} has no control group, so it has no lift. Next time give "
            "--holdout 20%."
        )
    returns = returns_of_run(store, record, returned, options)
    totals = _totals(returns, options)
    if not _has_both_groups(totals, record):
        raise InputError(
            "The lift needs both listed and held-out friends, and this run lacks one of the two groups. "
            "Next time choose enough users for both groups."
        )
    if caveat := caveat_of(store, record, totals[None][record.run_id][0].counts):
        note(caveat)
        groups = without_estimates(totals[None][record.run_id][0])
        lift = Lift(**vars(groups), comparable=False, caveat=caveat)
        return _with_input(lift, [record], returns)
    return _lift([record], returns, totals, options)


def series_lift(store: Store, series: str, returned: object, options: Measuring) -> SeriesLift:
    """Measure the runs whose windows have closed, and add them up.

    Each run's lift is unbiased given the runs before it, so extra returns and variances add up. That
    holds even if its lists were learned from their outcomes, since its holdout is drawn anew.
    """
    records, left_out = _runs_of_series(store, series, options)
    earliest = {record.run_id: earliest_window(record, options) for record in records}
    waiting = open_windows(records, earliest, options)
    if len(waiting) == len(records):
        raise TooEarlyError(_nothing_to_measure(series, left_out | waiting), left_out | waiting)

    returns = returns_of(store, records, records, returned, options)
    if not returns.visits.rows_by_day:
        raise InputError(
            "A series needs the time of each return. Give --returned a log with times."
        )
    waiting = open_windows(records, returns.windows, options, returns.visits)
    closed = {run_id: each for run_id, each in returns.windows.items() if run_id not in waiting}
    lacking = incomplete_windows(returns.visits, closed, options)
    if lacking:
        note(f"The log of returns lacks days of some runs, which are left out. {_GIVE_THOSE_DAYS}")
    left_out |= waiting | lacking

    totals = _totals(returns, options)
    measured, unfit = add_up(store, [r for r in records if r.run_id not in left_out], totals)
    left_out |= unfit
    runs = [
        RunLift(
            **vars(_lift([each.record], returns, totals, options)),
            run_id=each.record.run_id,
            day=each.record.day,
            total=each.total.value,
            total_low=each.total.low,
            total_high=each.total.high,
        )
        for each in measured
    ]
    if not runs and lacking:
        raise InputError(_nothing_to_measure(series, left_out, _GIVE_THOSE_DAYS))
    if not runs:
        message = _nothing_to_measure(series, left_out)
        raise TooEarlyError(message, left_out) if waiting else InputError(message)
    whole = _lift([each.record for each in measured], returns, totals, options, measured[-1].z)
    return SeriesLift(**vars(whole), series=series, runs=runs, left_out=left_out)


def add_up(
    store: Store, records: Sequence[RunRecord], totals: SegmentTotals
) -> tuple[list[Measured], dict[str, str]]:
    """Return the runs that have a lift, with the running total, and why each other run has none."""
    measured: list[Measured] = []
    left_out = {}
    for record in records:
        if not _has_both_groups(totals, record):
            left_out[record.run_id] = "it lacks either listed or held-out friends"
            continue
        returns = totals[None][record.run_id][0]
        if caveat := caveat_of(store, record, returns.counts):
            note(caveat)
            left_out[record.run_id] = "its groups are not comparable"
            continue
        so_far = [*(each.returns for each in measured), returns]
        z = sequential_z([each.counts for each in so_far])
        extra = total_effect([returns])
        measured.append(Measured(record, returns, extra, total_effect(so_far, z), z))
    return measured, left_out


def incomplete_windows(
    visits: Visits, windows: Mapping[str, Window], options: Measuring
) -> dict[str, str]:
    """Return what the logs lack for each run whose window they do not cover.

    That is days, or the churned users' ids: a feed may change its kind of id in one window alone.
    """
    if options.complete_log or not windows:
        return {}
    known = {run_id: visits.known_within(window) for run_id, window in windows.items()}
    returns_are_usual = median(known.values()) >= FEWEST_USUAL_RETURNS
    reasons = {}
    for run_id, window in windows.items():
        if lacking := first_gap(visits, window, options):
            name, gap = lacking
            reasons[run_id] = f"{name} lacks the rows {gap}"
        elif returns_are_usual and not known[run_id]:
            reasons[run_id] = f"the log of returns lacks the ids of churned users {window.days}"
    return reasons


def _runs_of_series(
    store: Store, series: str, options: Measuring
) -> tuple[list[RunRecord], dict[str, str]]:
    """Return the results that were sent with a holdout, and why each other run is left out."""
    runs = campaigns.series_of(store, series)
    if not runs:
        others = sorted({r.series for r in store.records() if r.series and r.status != "pruned"})
        advice = (
            f"It has {', '.join(others)}." if others else "`nodecover run --series` starts one."
        )
        raise InputError(f"The store {store.name} has no series {series}. {advice}")
    records = sent_in_series(store, series, options.sent)
    sent = {record.run_id for record in records}
    left_out = {
        run.run_id: "it has no holdout" if run.outcome else "it has no result"
        for run in runs
        if run.run_id not in sent
    }
    if not records:
        raise InputError(_nothing_to_measure(series, left_out))
    if not all(window_days(record, options) for record in records):
        raise InputError(
            f"The series {series} has runs that read no activity log, so give --window-days: for how "
            "long a return counts for a run."
        )
    return records, left_out


def open_windows(
    records: Sequence[RunRecord],
    windows: Mapping[str, Window],
    options: Measuring,
    visits: Visits | None = None,
) -> dict[str, str]:
    return {
        record.run_id: f"its window is open until {windows[record.run_id].closing}"
        for record in records
        if is_open(record, windows[record.run_id], options, visits)
    }


def _totals(returns: Returns, options: Measuring) -> SegmentTotals:
    links = returns.links.withColumn("segment", largest_segments(returns.links, bool(options.by)))
    return segment_totals(links, ["returned", "value"] if options.value_column else ["returned"])


def _has_both_groups(totals: SegmentTotals, record: RunRecord) -> bool:
    of_run = totals.get(None, {}).get(record.run_id)
    return of_run is not None and of_run[0].has_both_groups


def _lift(
    records: Sequence[RunRecord],
    returns: Returns,
    totals: SegmentTotals,
    options: Measuring,
    z: float = Z,
) -> Lift:
    """Return the lift of these runs together, whose groups are comparable."""
    run_ids = [record.run_id for record in records]
    lift = lift_of(totals, run_ids, bool(options.by), z)
    lift = lift.with_spend([record.spent for record in records])
    if any(record.versus for record in records):
        lift = with_arms(lift, records, returns.arms, is_sequential=z > Z)
    if returns.funnels is not None:
        funnels = {run_id: returns.funnels.get(run_id, Funnel()) for run_id in run_ids}
        lift = _with_sends(lift, funnels, totals[None], z)
    return _with_input(lift, records, returns)


def _with_input(lift: Lift, records: Sequence[RunRecord], returns: Returns) -> Lift:
    """Add what was read, and the time from the first run's window to the last one's."""
    visits = returns.visits
    lift = replace(
        lift, logs=visits.names, set_aside=visits.set_aside, id_lists={"returned": visits.counts}
    )
    if not visits.rows_by_day:
        return lift
    window = Window(
        returns.windows[records[0].run_id].start, returns.windows[records[-1].run_id].end
    )
    if not window.has_end:
        last_day: dt.date = max(map(max, visits.rows_by_day.values()))
        window = Window(window.start, midnight(last_day + DAY))
    return replace(
        lift,
        window_start=window.start,
        window_end=window.end,
        first_day=window.start.date(),
        last_day=window.last_day,
    )


def _with_sends(lift: Lift, funnels: Mapping[str, Funnel], totals: RunTotals, z: float) -> Lift:
    """Add the funnel and the effect on an invited friend.

    A run that the log of sends lacks is skipped, or its extra returns would be credited to the other
    runs' invitations.
    """
    lift = replace(lift, **sum_of_funnels(list(funnels.values()))._asdict())
    runs = []
    extra_invited = 0.0  # beyond those whom the holdout's share of invited friends predicts
    for run_id, funnel in funnels.items():
        if not funnel.invited:
            note(f"--sends has no invitation to a listed friend of {run_id} within its window.")
            continue
        returns = totals[run_id][0]
        runs.append(returns)
        listed_per_held_out = returns.counts.listed / returns.counts.holdout
        extra_invited += funnel.invited - funnel.holdout_invited * listed_per_held_out
    if extra_invited <= 0:
        return lift
    value, low, high = effect_per_invited(total_effect(runs, z), extra_invited)
    return replace(lift, lift_per_invited=value, per_invited_low=low, per_invited_high=high)


def _nothing_to_measure(
    series: str,
    left_out: dict[str, str],
    advice: str = "A run needs --holdout, and its window must have closed.",
) -> str:
    reasons = "; ".join(f"{run_id}: {reason}" for run_id, reason in list(left_out.items())[-5:])
    return f"No run of the series {series} can be measured yet ({reasons}). {advice}"
