"""A campaign's links and returns as the next log to train on."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.cleaning.links import Links
from nodecover.formats.names import plain_name
from nodecover.locations import quoted
from nodecover.progress import log

GROUP = "campaign_group"
_OWN = ("active", "churned", GROUP, "returned")


def as_log(links: DataFrame, id_types: tuple[str, str], has_holdout: bool) -> DataFrame:
    """Columns that `with_link_columns` added come last."""
    others = (name for name in links.columns if name not in _OWN)
    return links.select(
        F.col("active").cast(id_types[0]),
        F.col("churned").cast(id_types[1]),
        *[GROUP] * has_holdout,
        F.col("returned").cast("int"),
        *(links[quoted(name)] for name in others),
    )


def with_link_columns(rows: DataFrame, links: Links) -> DataFrame:
    """Add the columns that were read of `links` beside the ids. A friendship may run either way."""
    table, taken = links.table, {*map(plain_name, _OWN)}
    columns = {
        at: table.names[at]
        for at in table.used or ()
        if at not in links.columns and plain_name(table.names[at]) not in taken
    }
    if not columns:
        log.warning("--links adds nothing: %s has no column that could be a feature.", table.name)
        return rows
    cells = ", ".join(f"c{at}" for at in columns)
    both_ways = links.kept.selectExpr(
        "posexplode(array(array(active, churned), array(churned, active))) AS (turned, ends)",
        *cells.split(", "),
    ).selectExpr("ends[0] AS active", "ends[1] AS churned", f"struct(turned, {cells}) AS link")
    found = (
        both_ways.join(rows, ["active", "churned"], "left_semi")
        .groupBy("active", "churned")
        .agg(F.min("link").alias("link"))
    )
    joined = links.snapshots.keep(rows.join(found, ["active", "churned"], "left"))
    if lacking := joined.where("link IS NULL").count():
        log.warning(
            "%s lacks %s of the run's links, whose columns stay empty. Give the file that the run "
            "read.", table.name, f"{lacking:,}",
        )  # fmt: skip
    return joined.select(
        *rows.columns, *(F.col(f"link.c{at}").alias(name) for at, name in columns.items())
    )
