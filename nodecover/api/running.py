"""Start, resume, look at and audit a run."""

from typing import Any, Unpack

from pyspark.sql import SparkSession

from nodecover.api.keywords import OutputKeywords, ResumeKeywords, RunKeywords
from nodecover.api.opening import Location, open_for_export, open_store, with_config
from nodecover.api.result import Result
from nodecover.config import Outputs, Resuming, Settings
from nodecover.errors import NO_LINKS, InputError, explaining_platform
from nodecover.pipeline import audit, lifecycle
from nodecover.store import campaigns


@explaining_platform()
def run(
    links: Any = None,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    config: Location | None = None,
    **options: Unpack[RunKeywords],
) -> Result:
    """Choose `budget` active users from `links`: a Spark, pandas or Arrow table, a name or a path.

    The options are those of `nodecover run`, with underscores; docs/options.md lists them. If the
    store already has `run_id`, that run is resumed, unless its graph or its settings differ.
    """
    given = with_config(config, links=links, store=store, **options)
    links, store = given.pop("links", None), given.pop("store", None)
    settings = Settings.parse(given)
    if links is None:
        raise InputError(NO_LINKS)
    inputs = [links, *settings.sources, config]
    opened = open_for_export(store, spark, inputs, settings.out, settings.lists)
    try:
        result = Result(opened, lifecycle.start(opened, links, settings))
    finally:
        opened.snapshots.clear()
    result.export(settings.out, settings.lists)
    return result


@explaining_platform()
def resume(
    run_id: str,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[ResumeKeywords],
) -> Result:
    """Finish a run, or extend it with new `generations`, `patience`, `tolerance` or `time_limit`.

    It needs only the store, and gives what a run that was never stopped gives.
    """
    settings = Resuming.parse(options)
    opened = open_for_export(store, spark, [], settings.out, settings.lists)
    if settings.out is not None or settings.lists is not None:
        Result(opened, opened.get(run_id)).check_targets(settings.out, settings.lists)
    result = Result(opened, lifecycle.resume(opened, run_id, settings))
    result.export(settings.out, settings.lists)
    return result


@explaining_platform()
def show(
    run_id: str, *, store: Location | None = None, spark: SparkSession | None = None
) -> Result:
    """A stored run, finished or not; or with `RUN@G`, the result that it had at that generation."""
    opened = open_store(store, spark)
    return Result(opened, campaigns.named(opened, run_id))


@explaining_platform()
def export(
    run_id: str,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[OutputKeywords],
) -> Result:
    """Write a run's chosen users to `out` and its friend lists to `lists`."""
    targets = Outputs.parse(options)
    if targets.out is None and targets.lists is None:
        raise InputError("Say what to export: --out for the chosen users, --lists for their lists.")
    opened = open_for_export(store, spark, [], targets.out, targets.lists)
    result = Result(opened, campaigns.named(opened, run_id))
    result.export(targets.out, targets.lists)
    return result


@explaining_platform()
def verify(
    run_id: str, *, store: Location | None = None, spark: SparkSession | None = None
) -> audit.Verification:
    """Recount and replay a run from the store. `.ok` is false, with `.problems`, if it was changed."""
    opened = open_store(store, spark)
    return audit.verify(opened, opened.get(run_id))
