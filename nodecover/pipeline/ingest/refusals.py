"""Input that reads well, but from which no run can be made. All of it is found before the search."""

from collections.abc import Callable

from pyspark.sql import Row
from pyspark.sql import functions as F

from nodecover.errors import InputError
from nodecover.genetic.gene_table.build import MOST_LINKS_PER_USER
from nodecover.input.formats.table import SKIP
from nodecover.pipeline.ingest.intake import Input
from nodecover.solver.limits import Limits


def check_segments(given: Input) -> None:
    if not given.settings.quota or given.links.users is None:
        return
    segments = given.links.users.rows.where("is_active").select("segment").dropna().distinct()
    known = segments.where(F.col("segment").isin([*given.settings.quota])).collect()
    if unknown := sorted(given.settings.quota.keys() - {row.segment for row in known}):
        some = [row.segment for row in segments.orderBy("segment").limit(13).collect()]
        listed = ", ".join(some[:12]) + " and others" * (len(some) > 12)
        raise InputError(
            f"--quota names {', '.join(unknown)}, but no active user has that segment. "
            + (f"Theirs are: {listed}." if some else "Fill in the users table's segment column.")
        )


def check_graph(given: Input, found: Row, most_inviters: int) -> None:
    name, budget = given.report.source, given.settings.users_to_choose(found.active)
    if found.conflicts and not given.settings.skip_bad_rows:
        pairs = given.kept.groupBy("active", "churned").agg(
            F.min("probability").alias("low"), F.max("probability").alias("high")
        )
        first = pairs.where("low < high").orderBy("active", "churned").limit(3).collect()
        shown = "".join(
            f"  {row.active} to {row.churned}: {row.low} and {row.high}\n" for row in first
        )
        raise InputError(
            f"{name} repeats links with another probability ({found.conflicts:,} rows):\n{shown}"
            f"{SKIP} The lowest probability then stays."
        )
    if (most := max(found.most_friends, most_inviters)) > MOST_LINKS_PER_USER:
        raise InputError(
            f"A user in {name} has {most:,} links, and the limit is {MOST_LINKS_PER_USER:,}. "
            "Leave that user out with --exclude."
        )
    if found.required > budget:
        raise InputError(
            f"--include names {found.required:,} users, but the budget is {budget:,}. "
            "Raise --budget or include fewer."
        )


def check_rules(limits: Limits, collision: Callable[[], str | None]) -> None:
    if limits.rules and (why := limits.empty_quota() or collision()):
        raise InputError(why)
