"""A run that fails before it has a lease still gets its row in `run_health`."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from nodecover.config import DEFAULT_STORE
from nodecover.errors import SetupError
from nodecover.session import find_session, needs_local_session
from nodecover.store.attempts import Attempt, AttemptRecord
from nodecover.store.reader import StoreReader

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

IS_RECORDED = "is_recorded"  # the attribute that marks an error which has its row already


@contextmanager
def recording_refusal(
    command: str, get_options: Callable[[], Mapping[str, Any]], spark: SparkSession | None = None
) -> Iterator[None]:
    """Record an error of the block, if the store exists and can be reached without starting Spark.

    `get_options` returns the user's options, unchecked and as far as they have been read.
    """

    def existing_session() -> SparkSession:
        if spark is None and needs_local_session():
            raise SetupError("There is no session.")
        return spark or find_session()

    try:
        yield
    except Exception as error:
        with suppress(Exception):
            if not getattr(error, IS_RECORDED, False):
                setattr(error, IS_RECORDED, True)
                options = get_options()
                store = StoreReader(options.get("store") or DEFAULT_STORE, existing_session)
                if store.exists():
                    store.check_format()
                    Attempt(store, _record_of(command, options), [], {}).end(error)
        raise


def _record_of(command: str, options: Mapping[str, object]) -> AttemptRecord:
    try:
        day = dt.date.fromisoformat(str(options.get("as_of")))
    except ValueError:
        day = dt.datetime.now(dt.UTC).date()
    series = str(options["series"]) if options.get("series") else None
    run_id = str(options["run_id"]) if options.get("run_id") else None
    if series and not run_id:
        run_id = f"{series}-{day}"
    return AttemptRecord(command=command, run_id=run_id, series=series, day=day)
