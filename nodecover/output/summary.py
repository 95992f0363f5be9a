"""A run's record in words. The terminal, a notebook and the report all say the same."""

from typing import Any

import numpy as np

from nodecover.campaign.power import points
from nodecover.config import flag
from nodecover.objectives import DEFAULT_WITH_PROBABILITIES, OBJECTIVES
from nodecover.output.formatting import plural, whole
from nodecover.progress import format_counts, format_gap, format_table
from nodecover.store import Outcome, RunRecord, formats

STOPS = {
    "tolerance": "the result is within --tolerance of the best possible",
    "generations": "that is the last one that --generations allows",
    "patience": "the result had stopped improving",
    "time_limit": "it reached --time-limit",
    "no_choice": "the budget leaves no choice",
}
WAYS = {  # by which the other arm of --versus chooses
    "last-seen": "the friends seen last",
    "degree": "the users with the most friends",
    "table": "your own lists",
}
BASELINE_NAMES = {
    "greedy": "Greedy",
    "degree": "Most friends",
    "random": "Random",
    "compared": "Compared list",
}


def as_dict(record: RunRecord) -> dict[str, Any]:
    outcome = record.outcome.model_dump() if record.outcome else dict.fromkeys(Outcome.model_fields)
    return {
        "run_id": record.run_id,
        "status": record.status,
        "method": record.settings["method"],
        "objective": record.settings["objective"],
        "budget": record.budget,
        "regions": record.settings["regions"],
        "series": record.series,
        "day": record.day.isoformat(),
        **outcome,
        "warnings": record.warnings,
        "probabilities": probabilities(record),
        "series_lift": _series_lift(record),
        "other_arm": record.versus and record.versus.model_dump(exclude={"limits"}),
        "model": record.settings["model"],
        "unseen": record.input.unseen,
        "negative_increments": record.input.negative_increments,
        "graph": record.graph.model_dump(include={"active", "churned", "links", "fingerprint"}),
        "input": record.input.model_dump(
            include={
                "source",
                "rows",
                "set_aside",
                "activity_set_aside",
                "users",
                "id_lists",
                "columns",
            }
        ),
        "seconds": record.seconds,
        "settings": record.settings,
    }


def _series_lift(record: RunRecord) -> dict[str, object] | None:
    """Return the series' total when the run chose, as the view `series_lift` names it."""
    evidence = record.evidence
    if not evidence.runs and not evidence.left_out:
        return None
    total, low, high = evidence.extra_returns or (None, None, None)
    figures = {"total": total, "total_low": low, "total_high": high}
    return {"runs": evidence.runs, **figures, "left_out": evidence.left_out}


def probabilities(record: RunRecord) -> str:
    """Name the source of the probabilities. For a run from before version 0.4, its graph tells."""
    has_own = record.graph.top_probability is not None and not record.input.expects_reach
    older = "model" if record.settings["model"] else "given" if has_own else "none"
    return record.input.probabilities or older


def _counts_extra(record: RunRecord) -> bool:
    if record.input.probabilities == "series":
        return True
    return (
        record.input.uninvited_rate is not None
        and record.settings["objective"] == DEFAULT_WITH_PROBABILITIES.name
    )


def _counts_reunions(record: RunRecord) -> bool:
    is_any = OBJECTIVES[record.settings["objective"]].is_smooth
    return is_any and record.input.probabilities in ("history", "formula")


def measure(record: RunRecord) -> str:
    """Name what the fitness counts."""
    weighted = record.is_weighted
    if record.input.expects_reach:
        return "Expected worth reached" if weighted else "Expected reach"
    if _counts_extra(record):
        if record.shown_lift is None or record.input.probabilities == "series":
            return "Score"  # it orders the choices, but is no measured number of friends
        return "Extra worth expected" if weighted else "Friends gained"
    if _counts_reunions(record):
        return "Worth of reunions" if weighted else "Reunions expected"
    return OBJECTIVES[record.settings["objective"]].measures[weighted]


def percent(share: float) -> str:
    return f"{share:.2%}" if abs(share) < 0.1 else f"{share:.1%}"


def rounded(number: float, digits: int = 3) -> str:
    """Write a number to so many significant digits, but with all of its whole part: 699, 5.93."""
    if abs(number) >= 10 ** (digits - 1):
        return f"{number:,.0f}"
    return np.format_float_positional(number, digits, fractional=False, trim="-")


def headline(record: RunRecord) -> str:
    """Say who is asked and who is listed, and then what is expected of it."""
    outcome = record.outcome
    if outcome is None:
        return "This run has not finished."
    lead = (
        f"{outcome.selected:,} of {record.graph.active:,} active users are asked, and "
        f"{outcome.covered:,} of {record.graph.churned:,} churned friends are on their lists"
    )
    if record.versus:
        lead = f"In nodecover's arm, {lead}"
    fitness = outcome.fitness if outcome.listed_fitness is None else outcome.listed_fitness
    value = rounded(fitness, 2)
    weighted = record.is_weighted
    subject = f"Friends worth about {value}" if weighted else f"About {value} of them"
    if record.input.expects_reach:
        return (
            f"{lead}. {subject} are expected to get an invitation, since not all users will send."
        )
    if _counts_reunions(record):
        return f"{lead}. {subject} are expected to come back and meet their inviter."
    if _counts_extra(record):
        if record.shown_lift is None:
            return (
                f"{lead}. They are chosen for extra returns, but the control group has not shown an "
                "effect, so none is forecast."
            )
        return (
            f"{lead}. At the lift that the control group has shown, about "
            f"{rounded(record.shown_lift * outcome.covered, 2)} of them are expected back who would "
            "otherwise stay away."
        )
    objective = OBJECTIVES[record.settings["objective"]]
    if objective.name == DEFAULT_WITH_PROBABILITIES.name:
        return f"{lead}. {subject} are expected back."
    return f"{lead}{objective.endings[weighted].format(rounded(fitness))}."


def verdict(record: RunRecord) -> str:
    """State the gain over top degree, and the distance from the best possible."""
    outcome = record.outcome
    parts = []
    if outcome is None:
        return "`nodecover resume` continues it."
    if (degree := outcome.baselines["degree"]) > 0 and record.settings["method"] != "degree":
        change = outcome.fitness / degree - 1
        amount = f"{percent(abs(change))} {'more' if change > 0 else 'less'} than"
        parts.append(
            f"{amount if abs(change) > 1e-9 else 'the same as'} choosing those with the most friends"
        )
    if outcome.gap is not None and outcome.gap < 1e-9:
        parts.append("proven the best possible")
    elif outcome.gap is not None:
        parts.append(f"within {format_gap(outcome.gap)} of the best possible")
    subject = "Counting the control group too, that" if outcome.held_out else "That"
    return f"{subject} is {', and '.join(parts)}." if parts else ""


def notes(record: RunRecord) -> list[str]:
    outcome = record.outcome
    if outcome is None:
        return []
    lines = []
    if outcome.selected == record.graph.active:
        lines.append("The budget covers all active users, so all of them are chosen.")
    first, second, third = outcome.prefixes.items()
    lines.append(
        f"The first {first[1]:,} users give {first[0]} of the result, "
        f"{second[1]:,} give {second[0]} and {third[1]:,} give {third[0]}."
    )
    if outcome.idle:
        advice = (
            ""
            if record.graph.required or record.limits.rules
            else ": a smaller budget does as well"
        )
        lines.append(f"{outcome.idle:,} of the chosen users add nothing{advice}.")
    if negative := record.input.negative_increments:
        lines.append(
            f"The model predicts a negative uplift for {negative:,} links, which counts as zero."
        )
    return lines


def holdout(record: RunRecord) -> list[str]:
    """Describe the control group, and what it can show."""
    outcome = record.outcome
    if outcome is None or outcome.detectable_lift is None:
        return []
    refills = f"; other friends fill {outcome.refills:,} of their places" if outcome.refills else ""
    lines = [
        f"The control group has {outcome.held_out:,} friends, who are kept off the lists{refills}."
    ]
    if outcome.all_held_out:
        lines.append(
            f"{outcome.all_held_out:,} of the {outcome.selected:,} chosen users have nobody to invite, as "
            "their whole list is held out. The view `empty_lists` names them."
        )
    power = (
        f"With groups of this size, the campaign can detect a lift of {points(outcome.detectable_lift)} "
        "percentage points in the return rate"
    )
    if formats.knows_uninvited_rate(record):
        return [*lines, f"{power}."]
    if outcome.predicted_lift is None:
        return [*lines, f"{power}, or a smaller lift if few friends come back."]
    return [*lines, f"{power}. The probabilities predict {points(outcome.predicted_lift)}."]


def series_verdict(record: RunRecord) -> str:
    """Say what the earlier runs of the series have shown, if any of them is measured."""
    evidence = record.evidence
    if evidence.extra_returns is None:
        return ""
    total, low, high = evidence.extra_returns
    runs = plural(evidence.runs, "measured run")
    interval = f"95% interval {whole(low)} to {whole(high)}"
    if low > 0:
        return (
            f"The series brings friends back: {whole(total)} extra returns in {runs} ({interval})."
        )
    difference = f"in {runs}, the difference from the control group is {whole(total)} returns"
    if high < 0:
        return f"The series keeps friends away: {difference} ({interval})."
    return f"The series has not shown an effect so far: {difference} ({interval})."


def other_arm(record: RunRecord) -> str:
    """Describe the other arm of --versus, of which the run's figures say nothing."""
    if (arm := record.versus) is None:
        return ""
    spent = "" if arm.spent is None else f", who cost {arm.spent:,.15g}"
    return (
        f"The other arm chooses by {WAYS[arm.way]}, and asks {arm.selected:,} of its {arm.active:,} "
        f"active users{spent}. Each arm has half of every limit, and the other figures here are those "
        "of nodecover's arm. `lift` compares the two."
    )


def against_compared(record: RunRecord) -> str:
    """State what this run gains over the list that the team would have sent."""
    outcome = record.outcome
    if outcome is None or (theirs := outcome.baselines.get("compared")) is None:
        return ""
    change, what = outcome.fitness - theirs, measure(record)
    if abs(change) <= 1e-9 * theirs:
        return f"{what}: the same as with the compared list."
    amount = (
        f"{rounded(abs(change))} {'more' if change > 0 else 'fewer' if what[0] == 'F' else 'less'}"
    )
    sentence = f"{what}: {amount} than the compared list's {rounded(theirs)}."
    if outcome.compared_breaks:
        sentence += f" That list breaks {' and '.join(outcome.compared_breaks)}."
    return sentence


def rule_use(record: RunRecord) -> list[tuple[str, float, str]]:
    """Return for the spend and for each quota its name, the share that is used, and that in words."""
    outcome, settings = record.outcome, record.settings
    if outcome is None:
        return []
    rows = []
    if outcome.spent is not None:
        use = f"{outcome.spent:,.15g} of {settings['spend']:,.15g}"
        rows.append(("Spent", outcome.spent / settings["spend"], use))
    for segment, count in outcome.per_segment.items():
        use = f"{count:,} chosen, where the quota is {settings['quota'][segment]}"
        rows.append((f"Quota {segment}", count / outcome.selected, use))
    return rows


def comparison(record: RunRecord) -> list[tuple[str, float, str]]:
    """Return the paper's Table 2: each choice, its fitness, and this run's gain over it."""
    outcome = record.outcome
    if outcome is None:
        return []
    rows = [] if outcome.upper_bound is None else [("Upper bound", outcome.upper_bound, "")]
    rows.append((f"This run ({record.settings['method']})", outcome.fitness, ""))
    for name, label in BASELINE_NAMES.items():
        if (other := outcome.baselines.get(name)) is not None:
            rows.append((label, other, f"{outcome.fitness / other - 1:+.2%}" if other else ""))
    return rows


def stop(record: RunRecord) -> list[str]:
    """Say why the search ended, unless the method has no generations."""
    outcome = record.result
    why = STOPS.get(outcome.stop_reason)
    return [f"The search stopped at generation {outcome.generation}, because {why}."] if why else []


def opening(record: RunRecord) -> list[str]:
    """Return the lines above the comparison."""
    lines = [
        headline(record),
        verdict(record),
        other_arm(record),
        against_compared(record),
        series_verdict(record),
    ]
    return [line for line in lines if line]


def comparison_rows(record: RunRecord, subject: str) -> list[dict[str, object]]:
    """Return the comparison as the rows of a table, with `subject` in place of "This run"."""
    return [
        {
            "": name.replace("This run", subject),
            measure(record): rounded(value, 4).rjust(len(measure(record))),
            f"{subject} gains": gain.rjust(len(f"{subject} gains")),
        }
        for name, value, gain in comparison(record)
    ]


def findings(record: RunRecord) -> list[str]:
    """Return the lines below the comparison that a run and a plan share."""
    return [*(f"{name}: {use}." for name, _, use in rule_use(record)), *notes(record)]


def as_text(record: RunRecord) -> str:
    lines = [f"Run {record.run_id}", *opening(record)]
    if record.outcome is not None:
        lines += ["", format_table(comparison_rows(record, "This run")), ""]
        lines += [*findings(record), *holdout(record), *stop(record)]
    return "\n".join([*lines, *of_input(record)])


def probability_notes(record: RunRecord) -> list[str]:
    """Say where a log's probabilities come from, and what they do not show."""
    if not (counts := record.input.learned_from):
        return []
    if record.input.probabilities == "series":
        return [
            "The probabilities are learned from the log and from the series' outcomes. They favour "
            "friends who would not come back anyway, and invitations like those that have worked. "
            "--no-learn chooses by the log alone."
        ]
    days = _days(counts["days"], "earlier day")
    source = (
        f"The probabilities are learned from {days} of the log, on which {counts['reunions']:,} of "
        f"{counts['links']:,} links led to a reunion: the friend came back and met the inviter."
    )
    if record.input.probabilities == "formula":
        lack = f"has only {counts['reunions']:,} reunions" if counts["days"] else "is too short"
        source = (
            f"The log {lack} to learn from, so the probabilities come from a formula. It favours pairs "
            "who met often and lately, and friends who left lately."
        )
    window = _days(counts["window_days"])
    return [
        source,
        f"They predict a reunion within {window} from days on which nobody was invited, so they show "
        "whom to ask. Only a control group measures what inviting adds.",
    ]


def of_input(record: RunRecord) -> list[str]:
    """Say what was read and what was not, and add the warnings."""
    report = record.input
    lines = [
        f"{'The cool-down' if option == 'cooldown' else flag(option)} matched "
        f"{counts['matched']:,} of its {counts['ids']:,} ids."
        for option, counts in report.id_lists.items()
    ]
    if report.rested:
        runs = ", ".join(dict.fromkeys(name.rpartition("@")[0] for name in report.rested))
        lines.append(f"The cool-down leaves out the users of {runs}.")
    for run_id, reason in list(record.evidence.left_out.items())[-5:]:
        lines.append(f"The run {run_id} is not measured: {reason}.")
    if report.set_aside:
        lines.append(f"Of {report.rows:,} rows, set aside: {format_counts(report.set_aside)}.")
    for name, counts in report.activity_set_aside.items():
        if counts:
            lines.append(f"Of the rows of {name}, set aside: {format_counts(counts)}.")
    if report.read_from:
        lines.append(f"Only the events from {report.read_from} on count. --look-back changes that.")
    return [*probability_notes(record), *lines, *columns_read(report.columns), *record.warnings]


def columns_read(columns: dict[str, dict[str, list[str]]]) -> list[str]:
    lines = []
    for table, names in columns.items():
        ignored = f"; ignored {_some(names['passed_over'])}" if names["passed_over"] else ""
        lines.append(f"Columns of {table}: read {_some(names['read'])}{ignored}.")
    return lines


def _some(names: list[str]) -> str:
    shown = ", ".join(names[:12])
    return f"{shown} and {len(names) - 12:,} more" if len(names) > 12 else shown


def _days(count: int, kind: str = "day") -> str:
    return f"1 {kind}" if count == 1 else f"{count:,} {kind}s"
