"""What every public function does first: settle its options, its session and its store."""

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
from nodecover.store import Store

Location = str | os.PathLike[str]


def with_config(config: Location | None, **options: Any) -> dict[str, Any]:
    """The file's options, overridden by those that are given."""
    given = {name: value for name, value in options.items() if value is not None}
    return (read_config(config) if config else {}) | given


def session_for(spark: SparkSession | None, *sources: Any) -> SparkSession:
    tables = any(map(names_a_table, sources))
    return spark or find_session(*sources, tables=tables, clouds=clouds_named(*sources))


def open_store(store: Location | None, spark: SparkSession | None, *sources: Any) -> Store:
    """With no erasure half done, so that the command reads whole runs and no erased id."""
    recover_if_needed(opened := open_as_it_is(store, spark, *sources))
    return opened


def open_as_it_is(store: Location | None, spark: SparkSession | None, *sources: Any) -> Store:
    return Store(session_for(spark, store, *sources), store or DEFAULT_STORE)


def open_for_export(
    store: Location | None,
    spark: SparkSession | None,
    inputs: Sequence[Any],
    *targets: Any,
    opening: Callable[..., Store] = open_store,
) -> Store:
    """Refuse a bad target before any work, and if it can be told, before Spark starts."""
    check_target(*targets)
    protect_inputs(inputs, *targets)
    opened = opening(store, spark, *inputs, *targets)
    opened.refuse_own_tables(*targets)
    protect_input_files(opened.spark, inputs, *targets)
    check_remote(opened.spark, *targets)
    return opened
