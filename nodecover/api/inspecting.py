"""How an input reads, without a run."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any, Unpack, cast

from nodecover.config import Reading, locations
from nodecover.errors import explaining_platform, reading_files
from nodecover.input.census import census, columns_of, note_ids, rows_set_aside
from nodecover.input.reading import read_links
from nodecover.progress import note
from nodecover.session import is_frame
from nodecover.session.on_duckdb import OnDuckDB, TooLargeError

if TYPE_CHECKING:
    from nodecover.api.keywords import ReadingKeywords
    from nodecover.session.rows import Engine


@explaining_platform()
def inspect(links: Any, *, spark: Any = None, **options: Unpack[ReadingKeywords]) -> dict[str, Any]:
    """How the input reads, without a run: its rows, users, self-loops and distinct friendships.

    With `users` or `churn_days`, also what a run would set aside. Local files and frames that fit in
    memory need no Java.
    """
    reading = Reading.parse(options)
    for reason in reading.unused():
        note(reason)
    sources = links, *reading.sources
    here = OnDuckDB(session_of(spark, *sources))
    if not any(map(_needs_spark, sources)):
        with suppress(TooLargeError):
            return _inspected(here, links, reading)
    on_spark = cast(Any, here.on_spark())
    try:
        return _inspected(on_spark, links, reading)
    finally:
        on_spark.snapshots.clear()


def _needs_spark(source: Any) -> bool:
    text = os.fspath(source) if isinstance(source, str | os.PathLike) else "."
    return is_frame(source) or locations.names_a_table(text) or not locations.local_path(text)


def session_of(spark: Any, *places: Any) -> Callable[[], Any]:
    """`spark` is a session, what starts one, or None. Nothing starts until the result is called."""

    def session() -> Any:
        from nodecover.api.opening import session_for

        return spark() if callable(spark) else session_for(spark, *places)

    return cache(session)


def _inspected(engine: Engine, links: Any, reading: Reading) -> dict[str, Any]:
    with reading_files():
        read = read_links(engine, links, reading)
        found: dict[str, Any] = census(read)
        note_ids(read)
        if read.users or read.sieve.cells:
            found["set_aside"] = rows_set_aside(read)
        if read.users:
            found["users_table"] = read.users.counts
        if None not in read.tallies:
            note("No link leads from an active to a churned user, so a run would stop.")
        read.check_unchanged()
    return found | {"columns": columns_of(read)}
