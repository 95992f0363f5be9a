"""The commands that check and make links."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter

import nodecover
from nodecover.cli.commands.arguments import LINKS, shown_options, target_of
from nodecover.cli.registry import Call, Output, command
from nodecover.config import Generating, Reading, describe
from nodecover.progress import format_counts

CHART_DAYS = 91
_BARS = ".▁▂▃▄▅▆▇█"


@command(LINKS, model=Reading, stored=False, first="churn-days as-of users")
def inspect(call: Call, links: str) -> Output:
    """Check how an input is read, without starting a run.

    It counts the rows, users and friendships of LINKS, and names the columns that are used. Of a log,
    it also shows each kind of event with its meaning, and the active users of each day.
    """
    from nodecover.output.summary import columns_read

    session = call.lazy_session(links)
    facts = nodecover.inspect(links, spark=session, **call.options)
    lines = [f"{name.replace('_', ' ')}: {n:,}" for name, n in facts.items() if isinstance(n, int)]
    if "set_aside" in facts:
        lines.append(f"set aside: {format_counts(facts['set_aside']) or 'none'}")
    for name, counts in facts.get("activity_set_aside", {}).items():
        lines.append(f"set aside in {name}: {format_counts(counts)}")
    if "users_table" in facts:
        lines.append(f"users by status: {format_counts(facts['users_table']) or 'none'}")
    lines += columns_read(facts["columns"])
    lines += _event_lines(facts.get("events", []))
    for name, users in facts.get("active_users_by_day", {}).items():
        lines += _chart_lines(name, users)
    return facts, "\n".join(lines)


def _event_lines(events: Sequence[Mapping[str, str | int]]) -> list[str]:
    lines = []
    for (table, column), group in groupby(events, itemgetter("table", "column")):
        # A log's text must not steer the terminal.
        kinds = [(repr(event["kind"])[1:-1], event["rows"], event["meaning"]) for event in group]
        width = max(len(kind) for kind, _, _ in kinds)
        lines.append(f"Kinds of events in {table}, by {column}:")
        lines += [f"  {kind:<{width}}  {rows:>11,}  {meaning}" for kind, rows, meaning in kinds]
    return lines


def _chart_lines(name: str, users_by_day: Mapping[str, int]) -> list[str]:
    """Draw a bar for each of the last days, and a dot for a day on which nobody acted."""
    days = list(users_by_day)[-CHART_DAYS:]
    users = [users_by_day[day] for day in days]
    most = max(users)
    bars = "".join(_BARS[math.ceil((len(_BARS) - 1) * n / (most or 1))] for n in users)
    return [
        f"Active users on each day in {name}, from {days[0]} to {days[-1]} ({min(users):,} to {most:,}):",
        f"  {bars}",
    ]


@command(model=Generating, stored=False, unlike_run=["links", "out"])
def generate(call: Call) -> Output:
    """Make a simulated social graph or activity log."""
    kinds = {"links": "out", "events": "events_out"}
    targets = {kind: call.options[name] for kind, name in kinds.items() if name in call.options}
    if not targets:
        target_of(call)
    spark = call.lazy_session(small=False)
    from nodecover.api.data import count_written_links
    from nodecover.simulation.game import CHURN_DAYS
    from nodecover.simulation.world import AS_OF

    nodecover.generate(spark=spark, **call.options)
    counts = {kind: count_written_links(spark(), target) for kind, target in targets.items()}
    lines = [
        f"Wrote {counts[kind]:,} simulated {kind} to {describe(target)}."
        for kind, target in targets.items()
    ]
    if "events" in counts:
        lines.append(f"Read the log with --churn-days {CHURN_DAYS} --as-of {AS_OF}.")
    return {**shown_options(call), "links": None, **counts}, "\n".join(lines)
