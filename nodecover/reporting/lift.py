"""A campaign's lift, in words and as the rows of a chart."""

from dataclasses import dataclass

from nodecover.measuring.inference import Estimate, rate
from nodecover.measuring.lift import Comparison, Lift
from nodecover.reporting.charts import Scale


@dataclass(frozen=True)
class LiftRow:
    name: str
    figures: Comparison
    listed: Estimate
    holdout: Estimate
    lift: Estimate


@dataclass(frozen=True)
class LiftChart:
    rows: list[LiftRow]
    rates: Scale
    lifts: Scale
    verdict: str


def points(share: float) -> str:
    return f"{100 * share:+.2f}"


def _interval(found: Comparison) -> str:
    return f"{points(found.lift)} points; 95% interval {points(found.low)} to {points(found.high)}"


def _extra(found: Comparison) -> str:
    ends = f"{round(found.extra_low):,} to {round(found.extra_high):,}"
    return f"Extra returns: {round(found.extra_returns):,}; 95% interval {ends}."


def _verdict(found: Lift) -> str:
    if found.caveat:
        return found.caveat
    if found.low <= 0 <= found.high:
        return "The interval holds zero, so this campaign has not shown an effect."
    return f"Listed friends came back {'more' if found.low > 0 else 'less'} often than chance explains."


def lift_text(found: Lift) -> str:
    counts = found.id_lists["returned"]
    lines = [
        f"Of the {counts['ids']:,} ids that returned, {counts['matched']:,} are this run's churned users.",
        f"Listed:  {found.listed_returned:,} of {found.listed:,} came back ({found.listed_rate:.2%}).",
        f"Holdout: {found.holdout_returned:,} of {found.holdout:,} came back ({found.holdout_rate:.2%}).",
        f"Lift: {_interval(found)}.",
        *(f"  {name[:80]}: {_interval(part)}." for name, part in found.segments.items()),
        _extra(found),
        _verdict(found),
    ]
    return "\n".join(lines)


def lift_chart(found: Lift) -> LiftChart:
    rows = [
        LiftRow(
            name,
            part,
            rate(part.listed, part.listed_returned),
            rate(part.holdout, part.holdout_returned),
            Estimate(part.lift, part.low, part.high),
        )
        for name, part in [("All friends", found), *found.segments.items()]
    ]
    return LiftChart(
        rows,
        Scale.around([end for row in rows for end in (*row.listed, *row.holdout)]),
        Scale.around([end for row in rows for end in row.lift]),
        f"Lift: {_interval(found)}. {_extra(found)} {_verdict(found)}",
    )
