"""A campaign's lift, in words and as the rows of a chart."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass

from nodecover.campaign.inference import Estimate, wilson_interval
from nodecover.campaign.lift import Comparison, Lift, SeriesLift, estimate_of
from nodecover.output.charts import Chart, Scale, Series, line_chart
from nodecover.output.formatting import amount, points, rate, whole
from nodecover.output.verdict import verdict_of
from nodecover.output.versus import versus_lines
from nodecover.progress import format_counts


@dataclass(frozen=True, repr=False)
class PrintedLift(Lift):
    """A lift that prints as its summary, also in a notebook."""

    def __repr__(self) -> str:
        return lift_text(self)


@dataclass(frozen=True, repr=False)
class PrintedSeriesLift(PrintedLift, SeriesLift):
    """The lift of a series, which prints as its summary."""


def printable(lift: Lift) -> Lift:
    kind = PrintedSeriesLift if isinstance(lift, SeriesLift) else PrintedLift
    return kind(**vars(lift))


def lift_text(lift: Lift) -> str:
    lines = _input_lines(lift)
    if isinstance(lift, SeriesLift):
        for run in lift.runs:
            lines.append(f"  {run.run_id}: {_in_points(run)}. So far: {whole(run.total)} extra.")
        lines += [f"Left out: {run_id}, as {reason}." for run_id, reason in lift.left_out.items()]
    lines += [
        f"Listed:  {lift.listed_returned:,} of {lift.listed:,} came back ({rate(lift.listed_rate)}).",
        f"Holdout: {lift.holdout_returned:,} of {lift.holdout:,} came back ({rate(lift.holdout_rate)}).",
    ]
    if lift.comparable:
        lines.append(f"Lift: {_in_points(lift)}.")
        lines += [f"  {name[:80]}: {_in_points(part)}." for name, part in lift.segments.items()]
        lines.append(f"Extra returns: {_with_interval(lift.extra_estimate, whole)}.")
    verdict = verdict_of(lift)
    lines += [*_value_lines(lift), *_sends_lines(lift), *other_warnings(lift)]
    return "\n".join([*lines, verdict.reason, verdict.next_step, *versus_lines(lift)])


def window_text(lift: Lift, write_day: Callable[[dt.date], str] = str) -> str | None:
    """Return "from ... to ...", with times of day unless the window has whole days."""
    start, end = lift.window_start, lift.window_end
    if start is None or end is None or lift.last_day is None:
        return None
    if start.time() == end.time() == dt.time():
        return f"from {write_day(start.date())} to {write_day(lift.last_day)}"
    return (
        f"from {write_day(start.date())} {start:%H:%M} to {write_day(end.date())} {end:%H:%M} UTC"
    )


def other_warnings(lift: Lift) -> list[str]:
    """Return the warnings without the caveat, which the verdict gives."""
    return [warning for warning in lift.warnings if warning != lift.caveat]


def _with_interval(estimate: Estimate, write: Callable[[float], str], unit: str = "") -> str:
    value, low, high = map(write, estimate)
    return f"{value}{unit}; 95% interval {low} to {high}"


def _in_points(comparison: Comparison) -> str:
    return _with_interval(comparison.lift_estimate, points, " points")


def _input_lines(lift: Lift) -> list[str]:
    counts = lift.id_lists["returned"]
    whose = "series'" if isinstance(lift, SeriesLift) else "run's"
    lines = [
        f"Of the {counts['ids']:,} ids in {' and '.join(lift.logs)}, {counts['matched']:,} are this "
        f"{whose} churned users."
    ]
    if any(lift.set_aside.values()):
        lines.append(f"Rows set aside: {format_counts(lift.set_aside)}.")
    if window := window_text(lift):
        lines.append(f"Returns count {window}.")
    return lines


def _value_lines(lift: Lift) -> list[str]:
    if lift.extra_value is None:
        return []
    value = estimate_of(lift.extra_value, lift.value_low, lift.value_high)
    lines = [f"Their value: {_with_interval(value, amount)}."]
    if lift.return_on_spend is not None:
        ratio = estimate_of(lift.return_on_spend, lift.return_low, lift.return_high)
        lines.append(
            f"Value per unit of the {lift.spent:,.15g} spent: {_with_interval(ratio, amount)}."
        )
    return lines


def _sends_lines(lift: Lift) -> list[str]:
    if lift.asked is None:
        return []
    lines = [
        f"Asked: {lift.asked:,} users. Sent: {lift.sent:,}. Listed friends invited: "
        f"{lift.invited:,}, of whom {lift.invited_returned:,} came back."
    ]
    if lift.holdout_invited:
        lines.append(f"Held-out friends who were invited all the same: {lift.holdout_invited:,}.")
    if lift.lift_per_invited is not None:
        effect = estimate_of(lift.lift_per_invited, lift.per_invited_low, lift.per_invited_high)
        lines.append(
            f"Lift among the friends who were invited: {_with_interval(effect, points, ' points')}."
        )
    return lines


@dataclass(frozen=True)
class LiftRow:
    """All friends or one segment, with the intervals of both return rates."""

    name: str
    figures: Comparison
    listed: Estimate
    holdout: Estimate


@dataclass(frozen=True)
class LiftChart:
    rows: list[LiftRow]
    rates: Scale
    lifts: Scale
    total: Chart | None  # in a series, the extra returns so far


def lift_chart(lift: Lift) -> LiftChart | None:
    """Return the data of the report's charts, or None if the groups are not comparable."""
    if not lift.comparable:
        return None
    rows = [
        LiftRow(
            name,
            part,
            wilson_interval(part.listed, part.listed_returned),
            wilson_interval(part.holdout, part.holdout_returned),
        )
        for name, part in [("All", lift), *lift.segments.items()]
    ]
    return LiftChart(
        rows,
        Scale.around([end for row in rows for end in (*row.listed, *row.holdout)]),
        Scale.around([end for row in rows for end in row.figures.lift_estimate]),
        _running_total(lift) if isinstance(lift, SeriesLift) and len(lift.runs) > 1 else None,
    )


def _running_total(lift: SeriesLift) -> Chart:
    def line(name: str, totals: list[float], style: str) -> Series:
        return Series(name, [(0, 0), *enumerate(totals, 1)], style)

    lines = [
        line("Extra returns", [run.total for run in lift.runs], "run0"),
        line("At most", [run.total_high for run in lift.runs], "bound"),
        line("At least", [run.total_low for run in lift.runs], "bound"),
    ]
    return line_chart(lines, "Runs", from_zero=True)
