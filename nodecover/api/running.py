"""Start, resume, look at and audit a run."""

from typing import Any, Unpack

from pyspark.sql import SparkSession

from nodecover.api.keywords import ExportKeywords, ResumeKeywords, RunKeywords
from nodecover.api.opening import Location, open_as_it_is, open_for_export, open_store, with_config
from nodecover.api.result import Result
from nodecover.config import Exporting, Outputs, Resuming, Settings
from nodecover.config.locations import check_inputs_exist
from nodecover.errors import NO_LINKS, InputError, explaining_platform
from nodecover.pipeline import audit, lifecycle
from nodecover.pipeline.access import acquire_lease
from nodecover.progress import collect_notes
from nodecover.store import campaigns
from nodecover.store.refusals import recording_refusal


@explaining_platform()
def run(
    links: object = None,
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
    given: dict[str, Any] = {"store": store, **options}
    with recording_refusal("run", lambda: given, spark), collect_notes() as notes:
        given = with_config(config, links=links, store=store, **options)
        links, store = given.get("links"), given.get("store")
        settings = Settings.parse(
            {k: v for k, v in given.items() if k not in ("links", "store")}
        ).in_series()
        if links is None:
            raise InputError(NO_LINKS)
        inputs = [links, *settings.sources, config]
        targets = _targets(settings)
        check_inputs_exist(*inputs)
        open_as_it_is(store, spark).check_writable()
        opened = open_for_export(
            store, spark, inputs, *targets, runs=settings.cooldown, opening=open_as_it_is
        )
        run_id, day = lifecycle.name_of(settings), settings.today
        with (
            acquire_lease(opened, "run", notes, run_id=run_id, series=settings.series, day=day),
            explaining_platform(),
        ):
            try:
                record = lifecycle.start(opened, links, settings, run_id, notes)
            finally:
                opened.clear_snapshots()
            Result(opened, record).export(*targets)
    return Result(opened, record.noted(notes))


def _targets(options: Outputs) -> tuple[Location | None, Location | None, Location | None]:
    return options.out, options.lists, options.groups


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
    given = {"store": store, "run_id": run_id}
    with recording_refusal("resume", lambda: given, spark), collect_notes() as notes:
        settings = Resuming.parse(options)
        targets = _targets(settings)
        opened = open_for_export(store, spark, [], *targets, runs=[run_id], opening=open_as_it_is)
        record = opened.get(run_id)
        if any(targets):
            Result(opened, record).check_targets(*targets)
        with (
            acquire_lease(
                opened, "resume", notes, run_id=run_id, series=record.series, day=record.day
            ),
            explaining_platform(),
        ):
            record = lifecycle.resume(opened, run_id, settings, notes)
            Result(opened, record).export(*targets)
    return Result(opened, record.noted(notes))


@explaining_platform()
def show(
    run_id: str, *, store: Location | None = None, spark: SparkSession | None = None
) -> Result:
    """Return a stored run, finished or not; or with `RUN@G`, the result that it had at that generation."""
    opened = open_store(store, spark)
    return Result(opened, campaigns.get_result(opened, run_id))


@explaining_platform()
def export(
    run_id: str,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[ExportKeywords],
) -> Result:
    """Write a run's chosen users to `out`, its friend lists to `lists`, and its `groups`.

    The users of `exclude` are left out of the first two.
    """
    settings = Exporting.parse(options)
    out, lists, groups = targets = _targets(settings)
    if not any(targets):
        raise InputError(
            "Say what to export: --out for the chosen users, --lists for their lists, --groups for "
            "the listed and the held-out friends."
        )
    opened = open_for_export(
        store, spark, [settings.exclude], *targets, runs=[run_id], opening=open_as_it_is
    )
    with acquire_lease(opened, "export"):  # the groups alone are those of the lists that went out
        find = campaigns.get_result if out or lists else campaigns.sent_result
        result = Result(opened, find(opened, run_id))
        result.export(out, lists, groups, exclude=settings.exclude)
    return result


@explaining_platform()
def verify(
    run_id: str, *, store: Location | None = None, spark: SparkSession | None = None
) -> audit.Verification:
    """Recount and replay a run from the store. `.ok` is false, with `.problems`, if it was changed."""
    opened = open_as_it_is(store, spark)
    return audit.verify(opened, opened.get(run_id))
