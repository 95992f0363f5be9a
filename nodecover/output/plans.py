"""One plan, or several side by side, in words for the terminal and for a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodecover.campaign.power import Power
from nodecover.output import summary
from nodecover.output.charts import Series, line_chart
from nodecover.progress import format_gap, format_table
from nodecover.solver.compiled import Floats
from nodecover.store.records import RunRecord

_NARROWEST = 7  # characters of a column
_TITLES = {
    "selected": "Chosen",
    "degree_fitness": "Most friends",
    "added": "Adds",
    "added_per_user": "Per added user",
}


@dataclass
class PlanFigures:
    record: RunRecord  # as a run would have it, so that both are described in the same words
    budget: int
    spend: float | None
    power: Power | None  # with a holdout
    net: float | None = None  # with `unit_value`: the fitness in money, less all costs
    best_budget: int | None = None  # and the number of users at which asking more stops paying


class _Parts(NamedTuple):
    before: list[str]
    rows: Sequence[dict[str, object]]
    after: list[str]


def best_of(plans: Sequence[PlanFigures]) -> int:
    """Return the position of the plan with the highest net or, without one, of the last."""
    if plans[0].net is None:
        return len(plans) - 1
    return max(range(len(plans)), key=lambda at: plans[at].net or 0)


def increments(plans: Sequence[PlanFigures]) -> list[dict[str, float | None]]:
    """Return what each plan adds to the one before, in all and for each added user."""
    steps, fitness, users = [], 0.0, 0
    for plan in plans:
        outcome = plan.record.result
        added, more = outcome.fitness - fitness, outcome.selected - users
        steps.append({"added": added, "added_per_user": added / more if more > 0 else None})
        fitness, users = outcome.fitness, outcome.selected
    return steps


def table_rows(plans: Sequence[PlanFigures]) -> list[dict[str, float | None]]:
    """Return a row for each plan, with only the columns in which some plan has a value."""
    rows = []
    for plan, step in zip(plans, increments(plans), strict=True):
        outcome = plan.record.result
        row: dict[str, float | None] = {"budget": plan.budget}
        if plan.spend is not None:
            row = {"spend": plan.spend, "spent": outcome.spent, "selected": outcome.selected}
        row |= {"fitness": outcome.fitness, "upper_bound": outcome.upper_bound, "gap": outcome.gap}
        rows.append(
            row | {"degree_fitness": outcome.baselines["degree"]} | step | {"net": plan.net}
        )
    names = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    return [{name: row[name] for name in names} for row in rows]


def _parts(plans: Sequence[PlanFigures]) -> _Parts:
    record = plans[-1].record
    power = plans[best_of(plans)].power
    after = [*_what_pays(plans), *([power.sentence()] if power else []), *summary.of_input(record)]
    if len(plans) == 1:
        rows = summary.comparison_rows(record, "This plan")
        return _Parts(summary.opening(record), rows, [*summary.findings(record), *after])
    titles = _TITLES | {"fitness": summary.measure(record)}
    rows = []
    for row in table_rows(plans):
        cells: dict[str, object] = {}
        for name, value in row.items():
            title = titles.get(name, name.replace("_", " ").capitalize()).rjust(_NARROWEST)
            cells[title] = _cell(name, value).rjust(len(title))
        rows.append(cells)
    whole = f"Of {record.graph.active:,} active users and {record.graph.churned:,} churned friends:"
    return _Parts([whole], rows, after)


def _cell(name: str, value: float | None) -> str:
    if value is None:
        return ""
    if name in ("spend", "spent"):
        return f"{value:,.15g}"
    return format_gap(value) if name == "gap" else summary.rounded(value)


def _what_pays(plans: Sequence[PlanFigures]) -> list[str]:
    best = plans[best_of(plans)]
    if best.net is None:
        return []
    lines = []
    if len(plans) == 1:
        lines.append(f"The plan's value minus its costs is {summary.rounded(best.net)}.")
    if not best.record.limits.rules:
        if not best.best_budget:
            return [*lines, "No budget pays: even the best user brings less than it costs to ask."]
        return [*lines, f"Asking more stops paying at a budget of {best.best_budget:,}."]
    if len(plans) == 1:
        return [*lines, "To see where asking more stops paying, give several budgets or spends."]
    if not best.best_budget:
        return ["None of these pays."]
    size = (
        f"a budget of {best.budget:,}" if best.spend is None else f"a spend of {best.spend:,.15g}"
    )
    beyond = "A larger one may pay more." if best is plans[-1] else "Asking more does not pay."
    return [f"Of these, {size} pays best, with {best.record.result.selected:,} users. {beyond}"]


def as_text(plans: Sequence[PlanFigures], command: str) -> str:
    before, rows, after = _parts(plans)
    paragraphs = [before, [format_table(rows)], after, ["To make the campaign:", f"  {command}"]]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def as_html(plans: Sequence[PlanFigures], command: str, gains: Floats) -> str:
    """`gains` are those of the last plan's users, for the budget curve."""
    from nodecover.output.templating import templates

    before, rows, after = _parts(plans)
    points = [(0.0, 0.0), *enumerate(np.cumsum(gains).tolist(), 1)]
    curve = line_chart([Series("", points, "")], "Users asked", from_zero=True)
    page = templates().get_template("plan.html")
    return page.render(before=before, rows=rows, after=after, curve=curve, command=command)
