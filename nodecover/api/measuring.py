"""What a run and its campaign achieved."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from pyspark.sql import DataFrame, SparkSession

from nodecover.api.keywords import Column, Count, Names
from nodecover.api.opening import Location, open_for_export, open_store
from nodecover.api.result import Result
from nodecover.campaign.campaigns import run_lift, series_lift
from nodecover.campaign.lift import Lift
from nodecover.campaign.outcomes import next_log
from nodecover.config import Measuring, Returning, flag
from nodecover.errors import InputError
from nodecover.output.exports.overwriting import spare_inputs
from nodecover.output.exports.targets import export
from nodecover.output.page import MOST_RUNS, write_report
from nodecover.progress import phase
from nodecover.store import campaigns


class ReturnKeywords(TypedDict, total=False):
    window_days: Count
    time_column: Column
    encoding: str | None
    date_order: Literal["dmy", "mdy"] | None


class LiftKeywords(ReturnKeywords, total=False):
    series: str | None
    sent: Names
    as_of: dt.date | str | None
    value_column: Column
    decimal: Literal["point", "comma"] | None
    users: Any
    user_column: Column
    by: Column


def report(
    run_ids: str | Sequence[str] = (),
    out: Location = "report.html",
    *,
    returned: Any = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[LiftKeywords],
) -> Path:
    """Write one self-contained page on a run, with any further runs laid beside it.

    Given who `returned`, it shows the first run's lift too, or that of a whole `series`. The runs are
    then by default the series' latest.
    """
    opened = open_store(store, spark, returned, options.get("users"))
    names, series = [run_ids] if isinstance(run_ids, str) else [*run_ids], options.get("series")
    records = [campaigns.named(opened, name) for name in dict.fromkeys(names)]
    if series and not records:
        records = [run for run in campaigns.series_of(opened, series) if run.outcome][::-1][
            :MOST_RUNS
        ]
    places = (place for record in records for place in record.input.places)
    spare_inputs([returned, options.get("users"), *places], out)
    found = None
    if returned is not None and (series or names):
        found = lift(
            None if series else names[0], returned, store=store, spark=opened.spark, **options
        )
    elif unused := [name for name in ("window_days", "value_column", "by") if options.get(name)]:
        raise InputError(f"{flag(unused[0])} is for the lift: give --returned too.")
    return write_report(
        opened, [opened.get(r.run_id) for r in records], Path(out).expanduser(), found
    )


def lift(
    run_id: str | None = None,
    returned: Any = None,
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[LiftKeywords],
) -> Lift:
    """Compare listed friends with the holdout, in one run or a whole `series`, given who `returned`.

    That is a list of ids, or a log with times, of which only those from a run's day on count.
    """
    given = Measuring.parse(options)
    if (run_id is None) == (given.series is None):
        raise InputError("Say what to measure: either a run, or --series NAME.")
    if returned is None:
        raise InputError("--returned is required: a file or table of those who came back.")
    opened = open_store(store, spark, returned, given.users)
    try:
        if run_id is None:
            return series_lift(opened, returned, given)
        return run_lift(opened, run_id, returned, given)
    finally:
        opened.snapshots.clear()


def outcomes(
    run_id: str,
    returned: Any,
    *,
    out: Location | None = None,
    links: Any = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
    **options: Unpack[ReturnKeywords],
) -> DataFrame:
    """A run's planned links and who `returned`, as a log for `train`; also written to `out` if given.

    `links` adds their other columns, as features. The rows last until the process ends.
    """
    given = Measuring(**dict(Returning.parse(options)))
    opened = open_for_export(store, spark, [returned, links], out)
    if out is not None:
        Result(opened, campaigns.named(opened, run_id)).check_targets(out)
    rows = next_log(opened, run_id, returned, links, given)
    if out is not None:
        with phase("Exporting the log"):
            export(rows, out, ["active", "churned"])
    return rows
