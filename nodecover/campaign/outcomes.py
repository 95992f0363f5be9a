"""A campaign's links and returns as the next log to train on."""

from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.campaigns import caveat_of
from nodecover.campaign.returns import returns_of_run
from nodecover.config import Measuring, Reading
from nodecover.config.locations import quoted
from nodecover.errors import InputError, reading_files
from nodecover.input.links import Links
from nodecover.input.reading import read_links
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Cell, Table
from nodecover.input.users import Needs
from nodecover.model.features import learnable
from nodecover.model.history.past import FEATURES
from nodecover.progress import note
from nodecover.session.on_spark import OnSpark
from nodecover.session.rows import Rows
from nodecover.store import Store, campaigns, formats
from nodecover.store.runs import without_erased

GROUP = "campaign_group"
_OWN = ("active", "churned", GROUP, "returned")
_LAYOUT = ("active_column", "churned_column", "probability_column", "header", "skip_bad_rows")


def next_log(store: Store, name: str, returned: Any, links: Any, options: Measuring) -> DataFrame:
    """One row per planned link, with the features that its logs gave on the run's day.

    `links` are read as the run read its own, and add their columns.
    """
    record = campaigns.sent_result(store, name)
    returns = returns_of_run(store, record, returned, options)
    caveat_of(store, record, returns)
    invited = [F.col("invited").cast("int")] * (returns.funnels is not None)
    rows = without_erased(returns.links.select(*_OWN, *invited), "active", "churned")
    if record.input.has_history:
        history = store.rows_of(record).read("link_history", 0)
        rows = rows.join(history.select(*_OWN[:2], *FEATURES), [*_OWN[:2]], "left")
    is_log = record.input.has_history and formats.is_on_a_log(record)
    if links is not None and not is_log:  # a log's columns are of single events
        layout = {name: record.settings.get(name) for name in (*_LAYOUT, "delimiter", "encoding")}
        layout["where"] = record.settings.get("where", [])
        with reading_files():
            needs = Needs(features=_as_they_are)
            read = read_links(OnSpark(store.snapshots), links, Reading.parse(layout), needs)
            rows = with_link_columns(rows, read)
            read.check_unchanged()
    return rows.select(
        *(F.col(end).cast(kind) for end, kind in zip(_OWN, record.input.id_types, strict=False)),
        *[GROUP] * bool(record.settings["holdout"]),
        F.col("returned").cast("int"),
        *(rows[quoted(name)] for name in rows.columns if name not in _OWN),
    )


def _as_they_are(table: Table, taken: set[int]) -> dict[str, Cell]:
    own = (at for at in learnable(table) if at not in taken)
    return {f"c{at}": Cell((at,), table.types[at], pa.array, f"c{at}") for at in own}


def with_link_columns(rows: DataFrame, links: Links) -> DataFrame:
    """Add the columns that were read of `links` beside the ids. A friendship may run either way."""
    table, taken = links.table, {*map(plain_name, rows.columns)}
    columns = {
        at: table.names[at]
        for at in links.read
        if f"c{at}" in links.rows.columns and plain_name(table.names[at]) not in taken
    }
    if not columns:
        note(f"--links adds nothing: {table.name} has no column that could be a feature.")
        return rows
    cells = ", ".join(f"c{at}" for at in columns)
    both_ways = links.kept.frame.selectExpr(
        "posexplode(array(array(active, churned), array(churned, active))) AS (turned, ends)",
        *cells.split(", "),
    ).selectExpr("ends[0] AS active", "ends[1] AS churned", f"struct(turned, {cells}) AS link")
    found = (
        both_ways.join(rows, ["active", "churned"], "left_semi")
        .groupBy("active", "churned")
        .agg(F.min("link").alias("link"))
    )
    joined: DataFrame = (
        Rows(links.rows.engine, rows.join(found, ["active", "churned"], "left")).kept().frame
    )
    if lacking := joined.where("link IS NULL").count():
        raise InputError(  # a later file lacks just those who came back, which a model would learn
            f"{table.name} lacks {lacking:,} of the run's links. Give the file that the run read, or "
            "leave --links out."
        )
    return joined.select(
        *rows.columns, *(F.col(f"link.c{at}").alias(name) for at, name in columns.items())
    )
