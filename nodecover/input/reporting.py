"""Report what was read and what was set aside, in figures."""

import datetime as dt
from collections.abc import Collection

from nodecover.errors import InputError
from nodecover.input.cells import ids, times
from nodecover.input.cells.ids import PLACEHOLDERS, Traits
from nodecover.input.cells.meanings import DECLARED, NOT_ACTIVITY
from nodecover.input.links import UNKNOWN, Links
from nodecover.input.matching import note_twins
from nodecover.input.pairs import LATER, rows_set_aside
from nodecover.input.parsing import BROKEN
from nodecover.input.report import InputReport
from nodecover.input.row_filter import KINDS, SET_ASIDE
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Table
from nodecover.progress import format_counts, note

MOST_KINDS = 100


def input_report(links: Links) -> InputReport:
    """Return the report on the input, or stop if no link is left."""
    table, tallies = links.table, links.tallies
    if None not in tallies:
        raise _no_links(links)
    note_ids(links)
    eligible = tallies[None]
    if eligible.loops:
        note(
            f"{eligible.loops:,} links have the same id at both ends, and count as links between two "
            "users. If the rows are friendships, give --users."
        )
    has_words = Traits.WORD in links.traits()
    return InputReport(
        source=table.name,
        rows=sum(row.n for row in tallies.values()),
        set_aside=rows_set_aside(tallies),
        activity_set_aside=activity_set_aside(links),
        users=links.users.counts if links.users else {},
        id_types=_id_types(links),
        text_ids=links.traits().has_text or (has_words and not links.has_whole_ids),
        is_log=links.columns.is_log,
        read_from=_first_day_read(links),
        columns=columns_of(links),
    )


def activity_set_aside(links: Links) -> dict[str, dict[str, int]]:
    """Return the rows that keep nobody active, by the reason, for each --activity log that has some."""
    reported = (*NOT_ACTIVITY, BROKEN, LATER, PLACEHOLDERS)
    by_log: dict[str, dict[str, int]] = {}
    for number, log in enumerate(links.activity_logs, 1):
        if counts := {reason: n for reason, n in log.set_aside.items() if reason in reported}:
            by_log[_unique(log.table.name, by_log, number)] = counts
    return by_log


def columns_of(links: Links) -> dict[str, dict[str, list[str]]]:
    """Return, for each table, the columns that were read and those that were passed over."""
    tables: list[tuple[Table, Collection[int]]] = [(links.table, links.read)]
    if links.users and links.users.source:
        tables.append((links.users.source.table, links.users.read))
    tables += [(log.table, log.source.parsing.columns) for log in links.activity_logs]
    by_table: dict[str, dict[str, list[str]]] = {}
    for number, (table, read) in enumerate(tables, 1):
        roles = _roles(links) if number == 1 and not table.has_header else {}
        by_table[_unique(table.name, by_table, number)] = {
            "read": [table.label(position) + roles.get(position, "") for position in read],
            "passed_over": [
                table.label(position) for position in table.data_columns if position not in read
            ],
        }
    return by_table


def _unique(name: str, taken: Collection[str], number: int) -> str:
    return f"{name} {number}" if name in taken else name


def _id_types(links: Links) -> tuple[str, str]:
    if links.users is not None:  # each user may be at either end
        both = "bigint" if links.has_whole_ids else "string"
        return both, both
    active, churned = (
        "bigint"
        if position is not None and ids.is_integer_column(links.table, position)
        else "string"
        for position in links.columns.ends
    )
    return active, churned


def _roles(links: Links) -> dict[int | None, str]:
    """Return what each column was taken for, which its number alone does not say."""
    columns = links.columns
    if columns.is_log:
        ends = "who", "whom"
    elif links.users:
        ends = "user", "friend"
    else:
        ends = "active", "churned"
    positions = (*columns.ends, columns.probability, columns.time, columns.match)
    roles = (*ends, "probability", "time", "match")
    return {position: f" as {role}" for position, role in zip(positions, roles, strict=True)}


def _no_links(links: Links) -> InputError:
    sentences = [f"{links.table.name} has no link from an active to a churned user."]
    if set_aside := rows_set_aside(links.tallies):
        sentences.append(f"Set aside: {format_counts(set_aside)}.")
    if links.users:
        sentences.append(
            "Users: {active:,} active, {churned:,} churned.".format(**links.users.counts)
        )
    if links.source.row_filter.filters or "--users-where" in links.tallies:
        sentences.append("Check the values that the filter names.")
    elif links.users is None or UNKNOWN not in links.tallies:
        sentences.append("Check the input.")
    else:
        ours = links.ends.join(links.users.rows, "id", "anti").total(id="min(id)").id
        theirs = links.users.rows.total(id="min(id)").id
        sentences.append(
            f"It has ids like {ours!r:.80}, and {links.users.name} has ids like {theirs!r:.80}. Check "
            "--user-column, and that both spell their ids alike."
        )
    reason = "The input has no link from an active to a churned user"
    return InputError(" ".join(sentences), reason=reason)


def note_ids(links: Links) -> None:
    if links.traits().may_have_variants:
        note_twins(links.ends, links.table.name)


def graph_statistics(links: Links) -> dict[str, int]:
    """Count the input as a friendship graph, whoever is active or churned. It takes two jobs."""
    unbroken = [row for reason, row in links.tallies.items() if reason != BROKEN]
    pairs = links.valid.where("active != churned")
    pairs = pairs.distinct("least(active, churned) AS a", "greatest(active, churned) AS b")
    return {
        "rows": sum(row.n for row in unbroken),
        "self_loops": sum(row.loops for row in unbroken),
        "friendships": pairs.count(),
        "users": links.ends.distinct("id").count(),
        "broken_rows": links.tallies[BROKEN].n if BROKEN in links.tallies else 0,
    }


def event_kinds(links: Links) -> list[dict[str, str | int]]:
    """Count the commonest kinds of event in each log, with their meanings. Each column takes a job."""
    declared_as = {reason: meaning for meaning, reason in DECLARED.items()}
    tables = [(links.source, links.rows), *((log.source, log.rows) for log in links.activity_logs)]
    kinds: list[dict[str, str | int]] = []
    for source, rows in tables:
        for number, rule in enumerate(source.row_filter.rules):
            if rule.type not in KINDS:
                continue
            labelled = rows.where(f"problem IS NULL AND length(label{number}) > 1")
            counts = labelled.with_columns(label=f"label{number}").grouped("label", n="sum(n)")
            for row in counts.first(MOST_KINDS, "n DESC, label"):
                kind = row.label[1:]
                reason = rule.words[plain_name(kind)] if row.label[0] == SET_ASIDE else ""
                kinds.append(
                    {
                        "table": source.table.name,
                        "column": source.table.label(rule.position),
                        "kind": kind,
                        "rows": int(row.n),
                        "meaning": declared_as.get(reason, reason),
                    }
                )
    return kinds


def _first_day_read(links: Links) -> dt.date | None:
    """Return the look-back's first day if the log has events in that week, and so likely before it."""
    since = links.source.since
    firsts = [row.first for row in links.tallies.values() if row.first is not None]
    if since is None or not firsts or min(firsts) >= since + 7 * times.DAY:
        return None
    return times.day_of(since)


def active_users_by_day(links: Links, today: dt.date) -> dict[str, dict[str, int]]:
    """Count, for each log, the users who acted on each day from its first to `today`, in two jobs."""
    assert links.acts is not None
    names = [links.table.name, *(log.table.name for log in links.activity_logs)]
    by_log: dict[str, dict[str, int]] = {}
    for number, days in links.acts.count_days().items():
        by_log[_unique(names[number], by_log, number)] = {
            str(times.day_of(day * times.DAY)): days[day].users if day in days else 0
            for day in range(min(days), times.day_number(today) + 1)
        }
    return by_log
