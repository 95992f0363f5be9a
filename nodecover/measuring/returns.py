"""A finished run beside the ids of those who came back. Nothing here writes to the run."""

from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.cleaning.ids import match, read_ids
from nodecover.cleaning.links import read_links
from nodecover.cleaning.matching import Ids
from nodecover.cleaning.users import Needs
from nodecover.config import Reading
from nodecover.errors import reading_files
from nodecover.measuring import outcomes
from nodecover.measuring.lift import Lift, measure_lift
from nodecover.model.features import learnable
from nodecover.objectives import OBJECTIVES
from nodecover.progress import log
from nodecover.store import RunRecord, Store, views

_LAYOUT = ("active_column", "churned_column", "probability_column", "header", "skip_bad_rows")


def lift(store: Store, record: RunRecord, returned: Any, encoding: str | None) -> Lift:
    links, counts = _returns(store, record, returned, encoding)
    caveat = _caveat(store, record)
    found = replace(
        measure_lift(links), id_lists={"returned": counts}, comparable=not caveat, caveat=caveat
    )
    if found.listed_returned + found.holdout_returned == 0:
        _warn_of_nobody()
    return found


def next_log(
    store: Store, record: RunRecord, returned: Any, links: Any, encoding: str | None
) -> DataFrame:
    """One row per planned link. `links` are read as the run read its own."""
    rows = _returns(store, record, returned, encoding)[0].drop("segment")
    if rows.where("returned").isEmpty():
        _warn_of_nobody()
    _caveat(store, record)
    if links is not None:
        layout = {name: record.settings.get(name) for name in (*_LAYOUT, "delimiter", "encoding")}
        with reading_files():
            needs = Needs(features_in=learnable)
            read = read_links(store.spark, links, Reading.parse(layout), needs, store.snapshots)
            rows = outcomes.with_link_columns(rows, read)
            read.check_unchanged()
    return outcomes.as_log(rows, record.input.id_types, bool(record.settings["holdout"]))


def _returns(
    store: Store, record: RunRecord, returned: Any, encoding: str | None
) -> tuple[DataFrame, dict[str, int]]:
    """`(active, churned, campaign_group, returned, segment)`, and how many ids matched."""
    _ = record.result  # refuses a run that has none
    snapshots, users = store.snapshots, store.rows_of(record).read("churned_users", 0)
    with reading_files():
        listed = read_ids(store.spark, returned, Reading(encoding=encoding), snapshots)
    links = views.query(store.tables, "campaign_links", record.run_key)
    links = snapshots.keep(links.select("active", "churned", "campaign_group"))
    # The run's other churned users are known too, so that none is taken for a misspelling.
    everyone = links.select("churned").union(users.select("churned")).toDF("id").distinct()
    known = Ids(snapshots.keep(everyone), f"the run {record.run_id}")
    back = match("--returned", listed, known, snapshots)
    rows = (
        links.join(back.rows.selectExpr("id AS churned", "true AS returned"), "churned", "left")
        .join(users.select("churned", "segment"), "churned", "left")
        .fillna(False, "returned")
    )
    return snapshots.keep(rows), back.counts


def _warn_of_nobody() -> None:
    log.warning("Nobody who returned belongs to this run. Check that the ids are spelled alike.")


def _caveat(store: Store, record: RunRecord) -> str | None:
    """Format 1 planned without the held-out friends, so whatever favoured a friend passed them by."""
    if not record.held_out_first:
        return None
    settings, causes = record.settings, []
    weighs = (
        OBJECTIVES[settings["objective"]].needs_probability or record.graph.top_worth is not None
    )
    chooses = settings["method"] not in ("degree", "random")
    if weighs and chooses and record.result.stop_reason != "no_choice":
        causes.append("its choice of users")
    if size := settings["list_size"]:
        genes = store.rows_of(record).read("genes", 0)
        causes += ["its pages"] * (not genes.where(F.col("degree") > size).isEmpty())
    if not causes:
        return None
    caveat = (
        f"The groups of {record.run_id} are not comparable, so its lift is biased, perhaps by "
        f"far. An earlier release made the run, in which {' and '.join(causes)} favoured some of "
        "the listed friends and none of the held-out ones. A new run has comparable groups."
    )
    log.warning("%s", caveat)
    return caveat
