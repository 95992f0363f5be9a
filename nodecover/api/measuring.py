"""What a run and its campaign achieved."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from nodecover.api.opening import Location, open_store
from nodecover.campaign.lift import Lift, measure_lift
from nodecover.campaign.overwriting import spare_inputs
from nodecover.config import Reading
from nodecover.errors import reading_files
from nodecover.inputs.ids import match, read_ids
from nodecover.inputs.matching import Ids
from nodecover.progress import log
from nodecover.reporting.page import write_report
from nodecover.store import views


def report(
    run_ids: str | Sequence[str],
    out: Location = "report.html",
    *,
    store: Location | None = None,
    spark: SparkSession | None = None,
) -> Path:
    """Write one self-contained page on a run, with any further runs laid beside it."""
    opened = open_store(store, spark)
    names = [run_ids] if isinstance(run_ids, str) else dict.fromkeys(run_ids)
    records = [opened.get(run_id) for run_id in names]
    spare_inputs([place for record in records for place in record.input.places], out)
    return write_report(opened, records, Path(out).expanduser())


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
    record = opened.get(run_id)
    _ = record.result  # refuses a run that has none
    groups = views.query(opened.tables, "campaign_groups").where(F.col("run_id") == run_id)
    # The run's other churned users are known too, so that none is taken for a misspelling.
    others = opened.rows_of(record).read("churned_users").select("churned")
    try:
        with reading_files():
            listed = read_ids(opened.spark, returned, Reading(encoding=encoding), opened.snapshots)
        groups = opened.snapshots.keep(groups)
        everyone = groups.select("churned").union(others).toDF("id").distinct()
        known = Ids(opened.snapshots.keep(everyone), f"the run {run_id}")
        back = match("--returned", listed, known, opened.snapshots)
        found = replace(measure_lift(groups, back.rows), id_lists={"returned": back.counts})
    finally:
        opened.snapshots.clear()
    if found.listed_returned + found.holdout_returned == 0:
        log.warning(
            "Nobody who returned belongs to this run. Check that the ids are spelled alike."
        )
    return found
