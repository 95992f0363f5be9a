"""What was read and what was set aside, in figures and warnings."""

from nodecover.errors import InputError
from nodecover.input.cleaning.links import BROKEN, UNKNOWN, Links
from nodecover.input.cleaning.matching import warn_of_twins
from nodecover.input.cleaning.report import InputReport, warn_of_loops
from nodecover.input.formats import values
from nodecover.input.formats.table import NO_ROW
from nodecover.progress import log, tally


def audit(links: Links) -> InputReport:
    """Stop if no link is left. It takes no pass, unless a rule has changed the rows since the last."""
    table, found = links.table, links.tallies
    set_aside = rows_set_aside(links)
    if None not in found:
        why = f" Set aside: {tally(set_aside)}." if set_aside else ""
        if links.users:
            why += " Users: {active:,} active, {churned:,} churned.".format(**links.users.counts)
        raise InputError(
            f"{table.name} has no link from an active to a churned user.{why} {_advice(links)}"
        )
    warn_of_ids(links)
    warn_of_loops(found[None].loops)
    kinds = ["bigint" if table.types[at] in values.WHOLE else "string" for at in links.columns[:2]]
    if links.users is not None and not links.has_whole_ids:
        kinds = ["string", "string"]
    return InputReport(
        source=table.name,
        rows=sum(row.rows for row in found.values()),
        set_aside=set_aside,
        users=links.users.counts if links.users else {},
        id_types=(kinds[0], kinds[1]),
        text_ids=links.traits().has_text,
    )


def rows_set_aside(links: Links) -> dict[str, int]:
    return {reason: links.tallies[reason].rows for reason in sorted(filter(None, links.tallies))}


def _advice(links: Links) -> str:
    if links.users is None or UNKNOWN not in links.tallies:
        return "Check the input."
    ours = links.ends.join(links.users.rows, "id", "left_anti").agg({"id": "min"}).collect()[0][0]
    theirs = links.users.rows.agg({"id": "min"}).collect()[0][0]
    return (
        f"It has ids like {ours!r:.80}, and {links.users.name} has ids like {theirs!r:.80}. Check "
        "--user-column, and that both spell their ids alike."
    )


def warn_of_ids(links: Links) -> None:
    name, traits = links.table.name, links.traits()
    values.warn_of_rounded(links.table, sum(row.rounded for row in links.tallies.values()))
    if traits.words:
        log.warning(
            "%s has the id %s, which counts as a user. If it stands for a missing id, empty those "
            "cells.", name, traits.words[0],
        )  # fmt: skip
    if traits.may_have_twins:
        warn_of_twins(links.ends, name, not traits.needs_unicode)


def census(links: Links) -> dict[str, int]:
    """The input as a friendship graph, whoever is active or churned."""
    sound = {reason: row for reason, row in links.tallies.items() if reason != BROKEN}
    pairs = links.rows.where(f"coalesce(aside, '') NOT IN ('{BROKEN}', '{NO_ROW}')")
    pairs = pairs.where("active != churned").selectExpr(
        "least(active, churned)", "greatest(active, churned)"
    )
    return {
        "rows": sum(row.rows for row in sound.values()),
        "self_loops": sum(row.loops for row in sound.values()),
        "friendships": pairs.distinct().count(),
        "users": links.ends.select("id").distinct().count(),
        "broken_rows": links.tallies[BROKEN].rows if BROKEN in links.tallies else 0,
    }
