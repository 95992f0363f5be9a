"""Refuse input that reads well, but from which no run can be made. This precedes the search."""

from collections.abc import Callable

import pyarrow as pa

from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.genetic.gene_table.table import MOST_LINKS_PER_USER, GraphFacts
from nodecover.input.parsing import SKIP
from nodecover.input.users import Users
from nodecover.pipeline.ingest.intake import Input
from nodecover.solver.limits import Limits

IN_AN_ARM = "These are the figures of one arm, which under --versus has half of each limit."


def check_segments(users: Users | None, settings: Settings) -> None:
    """Refuse a quota on a segment that no active user has."""
    if not settings.quota or users is None:
        return
    segments = users.rows.where("is_active AND segment IS NOT NULL").distinct("segment")
    named = users.rows.engine.rows(pa.table({"segment": [*settings.quota]}))
    unknown = [row.segment for row in named.join(segments, "segment", "anti").first(12, "segment")]
    if not unknown:
        return
    known = [row.segment for row in segments.first(13, "segment")]
    if not known:
        fix = "Fill in the users table's segment column."
    elif len(known) > 12:
        fix = f"The segments are: {', '.join(known[:12])} and others."
    else:
        fix = f"The segments are: {', '.join(known)}."
    raise InputError(
        f"--quota names {', '.join(unknown)}, but no active user has that segment. {fix}"
    )


def check_conflicts(given: Input, conflicts: int) -> None:
    if conflicts and not given.settings.skip_bad_rows:
        pairs = given.eligible.sql("""
            SELECT active, churned, min(probability) AS low, max(probability) AS high
            FROM {rows} GROUP BY active, churned""")
        first = pairs.where("low < high").first(3, "active, churned")
        shown = "".join(f"  {r.active} to {r.churned}: {r.low} and {r.high}\n" for r in first)
        cause = f"{given.report.source} repeats links with another probability ({conflicts:,} rows)"
        raise InputError(
            f"{cause}:\n{shown}{SKIP} The lowest probability then stays.", reason=cause
        )


def check_graph(name: str, settings: Settings, facts: GraphFacts, most_friends: int) -> None:
    budget = settings.users_to_choose(facts.active)
    if (most := max(most_friends, facts.most_inviters)) > MOST_LINKS_PER_USER:
        raise InputError(
            f"A user in {name} has {most:,} links, and the limit is {MOST_LINKS_PER_USER:,}. "
            "Leave that user out with --exclude."
        )
    check_included(facts.required, budget)


def check_included(included: int, budget: int) -> None:
    if included > budget:
        raise InputError(
            f"--include names {included:,} users, but the budget is {budget:,}. "
            "Raise --budget or include fewer."
        )


def check_rules(
    limits: Limits, conflict_of_rules: Callable[[], str | None], is_an_arm: bool = False
) -> None:
    if limits.rules and (why := limits.empty_quota() or conflict_of_rules()):
        raise InputError(f"{why} {IN_AN_ARM}" if is_an_arm else why)
