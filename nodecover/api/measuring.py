"""What a run and its campaign achieved."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from nodecover.api.opening import Location, open_for_export, open_store
from nodecover.api.result import Result
from nodecover.exporting.overwriting import spare_inputs
from nodecover.exporting.targets import export
from nodecover.measuring import returns
from nodecover.measuring.lift import Lift
from nodecover.progress import phase
from nodecover.reporting.page import write_report


def report(
    run_ids: str | Sequence[str],
    out: Location = "report.html",
    *,
    returned: Any = None,
    encoding: str | None = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
) -> Path:
    """Write one self-contained page on a run, with any further runs laid beside it.

    Given the ids of those who `returned`, it shows the first run's lift too.
    """
    opened = open_store(store, spark, returned)
    names = [run_ids] if isinstance(run_ids, str) else dict.fromkeys(run_ids)
    records = [opened.get(run_id) for run_id in names]
    spare_inputs([returned, *(place for record in records for place in record.input.places)], out)
    found = None
    if records and returned is not None:
        found = lift(
            records[0].run_id, returned, encoding=encoding, store=store, spark=opened.spark
        )
    return write_report(opened, records, Path(out).expanduser(), found)


def lift(
    run_id: str,
    returned: Any,
    *,
    encoding: str | None = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
) -> Lift:
    """Compare a run's listed friends with its holdout, given the ids of those who `returned`."""
    opened = open_store(store, spark, returned)
    try:
        return returns.lift(opened, opened.get(run_id), returned, encoding)
    finally:
        opened.snapshots.clear()


def outcomes(
    run_id: str,
    returned: Any,
    *,
    out: Location | None = None,
    links: Any = None,
    encoding: str | None = None,
    store: Location | None = None,
    spark: SparkSession | None = None,
) -> DataFrame:
    """A run's planned links and who `returned`, as a log for `train`; also written to `out` if given.

    `links` adds their other columns, as features. The rows last until the process ends.
    """
    opened = open_for_export(store, spark, [returned, links], out)
    record = opened.get(run_id)
    if out is not None:
        Result(opened, record).check_targets(out)
    rows = returns.next_log(opened, record, returned, links, encoding)
    if out is not None:
        with phase("Exporting the log"):
            export(rows, out, ["active", "churned"])
    return rows
