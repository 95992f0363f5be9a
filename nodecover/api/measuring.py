"""What a run and its campaign achieved."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from pyspark.sql import DataFrame, SparkSession

from nodecover.api.keywords import LiftKeywords, ReturnKeywords
from nodecover.api.opening import Location, open_for_export, open_store, session_for
from nodecover.api.result import Result
from nodecover.campaign.campaigns import run_lift, series_lift
from nodecover.campaign.lift import Lift
from nodecover.campaign.outcomes import next_log
from nodecover.campaign.run_logs import log_names, reads_logs
from nodecover.config import DEFAULT_STORE, Measuring, Returning
from nodecover.config.locations import check_inputs_exist, check_writable
from nodecover.errors import InputError
from nodecover.output.exports.overwriting import protect_inputs
from nodecover.output.exports.targets import export
from nodecover.output.lift import printable
from nodecover.output.page import MOST_RUNS, write_report
from nodecover.progress import collect_notes, phase
from nodecover.store import Store, campaigns
from nodecover.store.reader import StoreReader

# These options do not ask `report` for a lift. The last two may come from a run's config file.
_NOT_FOR_THE_LIFT = {"series", "as_of", "users", "user_column"}


def report(
    run_ids: str | Sequence[str] = (),
    out: Location = "report.html",
    *,
    returned: object = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[LiftKeywords],
) -> Path:
    """Write one self-contained page on a run, with any further runs laid beside it.

    The page leads with the lift of the first run, or of a whole `series`, whose latest runs are then
    the default. If no option of `lift` is given and the lift cannot be measured yet, it says why.
    """
    settings = Measuring.parse(options)
    names = [run_ids] if isinstance(run_ids, str) else list(dict.fromkeys(run_ids))
    if not names and not settings.series:
        raise InputError("Say what to report on: a run, or --series NAME.")
    if "://" in str(out):
        raise InputError(f"--out {out}: a report is written on this machine. Give a path.")
    check_writable(Path(out).expanduser(), is_file=True)
    run_id = None if settings.series else names[0]
    inputs = _inputs(store, spark, run_id, returned, settings)
    opened = open_store(store, spark, *inputs)
    records = [campaigns.get_result(opened, name) for name in names]
    if settings.series and not records:
        finished = [run for run in campaigns.series_of(opened, settings.series) if run.outcome]
        records = finished[::-1][:MOST_RUNS]
    protect_inputs([*inputs, *(place for record in records for place in record.input.places)], out)

    measured = why_no_lift = None
    if not records or returned is not None or settings.model_fields_set - _NOT_FOR_THE_LIFT:
        measured = _measure(opened, run_id, returned, settings)
    elif records[0].settings["holdout"] and reads_logs(records[0]):
        try:
            measured = _measure(opened, run_id, None, settings)
        except InputError as error:
            why_no_lift = str(error)
    if measured and run_id:  # the page shows the lists that were measured
        records[0] = campaigns.sent_result(opened, run_id)
    return write_report(opened, records, Path(out).expanduser(), measured, why_no_lift)


def lift(
    run_id: str | None = None,
    returned: object = None,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[LiftKeywords],
) -> Lift:
    """Compare the listed friends with the holdout, in one run or a whole `series`.

    `returned` says who came back: a log, a list of logs, or a list of ids. It defaults to the logs
    that the run read. With a log of `sends` the result also has the funnel, and the effect on each
    friend who was really invited.
    """
    settings = Measuring.parse(options)
    if (run_id is None) == (settings.series is None):
        raise InputError("Say what to measure: either a run, or --series NAME.")
    opened = open_store(store, spark, *_inputs(store, spark, run_id, returned, settings))
    return printable(_measure(opened, run_id, returned, settings))


def outcomes(
    run_id: str,
    returned: object = None,
    *,
    out: Location | None = None,
    links: object = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[ReturnKeywords],
) -> DataFrame:
    """Return a run's planned links and who came back, as a log for `train`, and write it to `out`.

    `returned` is as for `lift`. `links` adds their other columns, as features. The rows last until
    the process ends.
    """
    Returning.parse(options)  # refuses the options that only `lift` has
    settings = Measuring.parse(options)
    inputs = [*_inputs(store, spark, run_id, returned, settings, links, out), links]
    opened = open_for_export(store, spark, inputs, out)
    if out is not None:
        Result(opened, campaigns.get_result(opened, run_id)).check_targets(out)
    rows = next_log(opened, run_id, returned, links, settings)
    if out is not None:
        with phase("Exporting the log"):
            export(rows, out, ["active", "churned"])
    return rows


def _inputs(
    store: Location | None,
    spark: SparkSession | None,
    run_id: str | None,
    returned: object,
    settings: Measuring,
    *others: object,
) -> list[object]:
    """Return all that a measurement reads, since a new session must be set up for it.

    A store that is not on a local disk starts the session here, which must also serve the `others`.
    """
    given = [settings.users, settings.sends]
    check_inputs_exist(*given)
    if isinstance(returned, str) and "," not in returned:
        check_inputs_exist(returned)
    store_reader = StoreReader(
        store or DEFAULT_STORE, lambda: session_for(spark, store, *given, *others)
    )
    return [*log_names(store_reader, run_id, settings.series, returned), *given]


def _measure(store: Store, run_id: str | None, returned: object, settings: Measuring) -> Lift:
    try:
        with collect_notes() as notes, phase("Measuring the lift"):
            if run_id is not None:
                measured = run_lift(store, run_id, returned, settings)
            else:
                assert settings.series is not None
                measured = series_lift(store, settings.series, returned, settings)
        return replace(measured, warnings=notes)
    finally:
        store.clear_snapshots()
