"""Show how an input is read, without a run."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any, Unpack

from nodecover.config import Reading, locations
from nodecover.errors import explaining_platform, reading_files
from nodecover.input import reporting
from nodecover.input.pairs import rows_set_aside
from nodecover.input.reading import read_links
from nodecover.input.users import Needs
from nodecover.progress import note
from nodecover.session import is_frame
from nodecover.session.duckdb_engine import DuckDBEngine, TooLargeError

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from nodecover.api.keywords import ReadingKeywords
    from nodecover.session.rows import Engine

    SparkOrFactory = SparkSession | Callable[[], SparkSession] | None


@explaining_platform()
def inspect(
    links: object, *, spark: SparkOrFactory = None, **options: Unpack[ReadingKeywords]
) -> dict[str, Any]:
    """Count an input's rows, users, self-loops and distinct friendships, without a run.

    With `users` or `churn_days`, it also counts what a run would set aside, and for a log each kind
    of event and each day's active users. Local files and frames that fit in memory need no Java.
    """
    reading = Reading.parse(options)
    for reason in reading.unused():
        note(reason)
    sources = links, *reading.sources
    here = DuckDBEngine(session_of(spark, *sources))
    if not any(map(_needs_spark, sources)):
        with suppress(TooLargeError):
            return _inspect_on(here, links, reading)
    on_spark = here.on_spark()
    try:
        return _inspect_on(on_spark, links, reading)
    finally:
        on_spark.snapshots.clear()


def _needs_spark(source: object) -> bool:
    text = os.fspath(source) if isinstance(source, str | os.PathLike) else "."
    return is_frame(source) or locations.names_a_table(text) or not locations.local_path(text)


def session_of(spark: SparkOrFactory, *places: object) -> Callable[[], SparkSession]:
    """Return a function that gives the session. Nothing starts until that function is called."""

    def session() -> SparkSession:
        from nodecover.api.opening import session_for

        return session_for(spark, *places)

    return cache(session)


def _inspect_on(engine: Engine, source: object, reading: Reading) -> dict[str, Any]:
    with reading_files():
        links = read_links(engine, source, reading, Needs(all_rows=True))
        facts: dict[str, Any] = reporting.graph_statistics(links)
        reporting.note_ids(links)
        if links.users or links.source.row_filter.cells:
            facts["set_aside"] = rows_set_aside(links.tallies)
        if links.activity_logs:
            facts["activity_set_aside"] = reporting.activity_set_aside(links)
        if links.users:
            facts["users_table"] = links.users.counts
        if kinds := reporting.event_kinds(links):
            facts["events"] = kinds
        if links.acts is not None:
            facts["active_users_by_day"] = reporting.active_users_by_day(links, reading.today)
        if None not in links.tallies:
            note("No link leads from an active to a churned user, so a run would stop.")
        links.check_unchanged()
    return facts | {"columns": reporting.columns_of(links)}
