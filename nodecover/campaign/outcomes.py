"""A campaign's links and returns as the next log to train on."""

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.comparability import caveat_of
from nodecover.campaign.inference import Counts
from nodecover.campaign.returns import returns_of_run
from nodecover.config import Measuring, Reading
from nodecover.config.locations import quoted
from nodecover.config.measuring import ReturnsLog
from nodecover.errors import InputError, reading_files
from nodecover.input.links import Links
from nodecover.input.reading import read_links
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import CellParser, Table
from nodecover.input.users import Needs
from nodecover.model.features import learnable
from nodecover.model.history.effect import LEARNED_INPUTS
from nodecover.model.history.link_features import FEATURES
from nodecover.progress import note
from nodecover.session.spark_engine import SparkEngine
from nodecover.store import RunRecord, Store, campaigns, formats
from nodecover.store.runs import without_erased

_LINK = ["active", "churned"]
_LEADING_COLUMNS = [*_LINK, "campaign_group", "returned"]


def next_log(
    store: Store, name: str, returned: object, links: object, options: Measuring
) -> DataFrame:
    """Return one row per planned link, with the features that its logs gave on the run's day.

    `links` are read as the run read its own, and add their columns.
    """
    record = campaigns.sent_result(store, name)
    returns = returns_of_run(store, record, returned, options)
    friends = returns.links.select("churned", "campaign_group").distinct()
    sizes = {row[0]: row[1] for row in friends.groupBy("campaign_group").count().collect()}
    counts = Counts(sizes.get("listed", 0), 0, sizes.get("holdout", 0), 0)
    if caveat := caveat_of(store, record, counts):
        note(caveat)
    columns = [F.col(column) for column in _LEADING_COLUMNS]
    if returns.funnels is not None:
        columns.append(F.col("invited").cast("int"))
    rows = without_erased(returns.links.select(*columns), *_LINK)
    if record.input.has_history:
        history = store.rows_of(record).read("link_history", 0)
        rows = rows.join(history.select(*_LINK, *FEATURES, *LEARNED_INPUTS), _LINK, "left")
    is_log = record.input.has_history and formats.is_on_a_log(record)
    if links is not None and not is_log:  # a log's columns describe single events
        with reading_files():
            needs = Needs(features=_feature_cells)
            table = read_links(
                SparkEngine(store.snapshots), links, _reading_of_links(record), needs
            )
            rows = with_link_columns(store, rows, table)
            table.check_unchanged()
    active_type, churned_type = record.input.id_types
    rows = rows.select(
        F.col("active").cast(active_type),
        F.col("churned").cast(churned_type),
        "campaign_group",
        F.col("returned").cast("int"),
        *(rows[quoted(column)] for column in rows.columns if column not in _LEADING_COLUMNS),
    )
    return rows if record.settings["holdout"] else rows.drop("campaign_group")


def _reading_of_links(record: RunRecord) -> Reading:
    """Return the run's options for the layout of its links, without those for times and users."""
    names = ReturnsLog.model_fields.keys() - {"time_column", "match_column"} | {
        "probability_column"
    }
    return Reading.parse({name: record.settings.get(name) for name in names})


def _feature_cells(table: Table, taken: set[int]) -> dict[str, CellParser]:
    """Return cells that pass on, unchanged, each free column that could be a feature."""
    free = (index for index in learnable(table) if index not in taken)
    return {f"c{i}": CellParser((i,), table.types[i], pa.array, f"c{i}") for i in free}


def with_link_columns(store: Store, rows: DataFrame, links: Links) -> DataFrame:
    """Add the columns that were read from `links` beside the ids. A friendship may run either way."""
    table = links.table
    taken = set(map(plain_name, rows.columns))
    names = {
        f"c{index}": table.names[index]
        for index in links.read
        if f"c{index}" in links.rows.columns and plain_name(table.names[index]) not in taken
    }
    if not names:
        note(f"--links adds nothing: {table.name} has no column that could be a feature.")
        return rows
    both_ways = links.eligible.frame.selectExpr(
        "posexplode(array(array(active, churned), array(churned, active))) AS (is_reversed, ends)",
        *names,
    ).selectExpr(
        "ends[0] AS active",
        "ends[1] AS churned",
        f"struct(is_reversed, {', '.join(names)}) AS link",
    )
    # The least struct is that of a row in the link's own direction, if there is one.
    features = (
        both_ways.join(rows, _LINK, "left_semi").groupBy(_LINK).agg(F.min("link").alias("link"))
    )
    joined = store.snapshots.materialize(rows.join(features, _LINK, "left"))
    # A later file lacks just those who came back, which a model would learn.
    if missing := joined.where("link IS NULL").count():
        raise InputError(
            f"{table.name} lacks {missing:,} of the run's links. Give the file that the run read, or "
            "leave --links out."
        )
    return joined.select(
        *rows.columns, *(F.col(f"link.{cell}").alias(name) for cell, name in names.items())
    )
