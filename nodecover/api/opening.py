"""What every public function does first: settle its options, its session and its store.

The session starts only when it is needed. So a mistake that shows without Spark, such as a missing
file or run, is refused at once.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

from pyspark.sql import SparkSession

from nodecover.config import DEFAULT_STORE, read_config
from nodecover.config.locations import names_a_table
from nodecover.output.exports.checks import check_target
from nodecover.output.exports.overwriting import protect_input_files, protect_inputs
from nodecover.output.exports.targets import check_remote
from nodecover.pipeline.access import recover_if_needed
from nodecover.session import clouds_named, find_session
from nodecover.store import Store, campaigns

Location = str | os.PathLike[str]
Session = SparkSession | Callable[[], SparkSession] | None  # the command line gives a function


def with_config(config: Location | None, **options: object) -> dict[str, Any]:
    """Return the file's options, overridden by those that are given."""
    given = {name: value for name, value in options.items() if value is not None}
    return (read_config(config) if config else {}) | given


def session_for(spark: Session, *sources: object) -> SparkSession:
    """Return the caller's session, or else one that can read and write these sources."""
    if callable(spark):
        return spark()
    tables = any(map(names_a_table, sources))
    return spark or find_session(*sources, tables=tables, clouds=clouds_named(*sources))


def open_store(store: Location | None, spark: Session, *sources: object) -> Store:
    """Open a store with no erasure half done, so that a command reads whole runs and no erased id."""
    opened = open_as_it_is(store, spark, *sources)
    recover_if_needed(opened)
    return opened


def open_as_it_is(store: Location | None, spark: Session, *sources: object) -> Store:
    return Store(lambda: session_for(spark, store, *sources), store or DEFAULT_STORE)


def open_for_export(
    store: Location | None,
    spark: Session,
    inputs: Sequence[object],
    *targets: Location | None,
    runs: Sequence[str] = (),
    opening: Callable[..., Store] = open_store,
) -> Store:
    """Open a store that must have these `runs`, and refuse a bad target before any work."""
    check_target(*targets)
    protect_inputs(inputs, *targets)
    opened = opening(store, spark, *inputs, *targets)
    for name in runs:
        campaigns.get_result(opened, name)
    opened.refuse_own_tables(*targets)
    protect_input_files(opened.spark, inputs, *targets)
    check_remote(opened.spark, *targets)
    return opened
