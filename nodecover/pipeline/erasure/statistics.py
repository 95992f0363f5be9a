"""Ids outside a table's rows: statistics hold the least and the greatest value of a column.

Our tables ask for none on their ids. But format 1 had them, and a catalog may choose for itself.
"""

from collections.abc import Sequence
from functools import reduce

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config.locations import unglobbed
from nodecover.pipeline.erasure.renaming import HOLDING, Renaming
from nodecover.store.schema import JOURNAL
from nodecover.store.tables import SchemaTables, Tables

COLUMNS = HOLDING | {JOURNAL: {"id": "string"}}
_KEPT = 32  # Delta cuts a longer text in its statistics
_ACTIONS = "add struct<stats: string>, remove struct<stats: string>"
_ENDS = "minValues map<string, string>, maxValues map<string, string>"


def in_logs(tables: Tables, names: Sequence[str], renaming: Renaming) -> list[str] | None:
    """The tables whose Delta logs have one of the users. None if the platform hides the logs."""
    if not names:
        return []
    try:
        actions = reduce(DataFrame.union, (_actions(tables, name) for name in names))
        stats = actions.select(
            "name", F.from_json(F.coalesce("add.stats", "remove.stats"), _ENDS).alias("s")
        )
        cells = stats.selectExpr(
            "name", "inline(concat(map_entries(s.minValues), map_entries(s.maxValues)))"
        )
        is_id = F.col("key").isin([*{column for name in names for column in COLUMNS[name]}])
        found = cells.where(is_id & F.left("value", F.lit(_KEPT)).isin([*_values(renaming)]))
        return sorted(row.name for row in found.select("name").distinct().collect())
    except (PySparkException, Py4JError):
        return None


def _actions(tables: Tables, table: str) -> DataFrame:
    log = unglobbed(f"{tables.location(table)}/_delta_log")
    commits, checkpoints = (
        tables.spark.read.load(log, kind, _ACTIONS, pathGlobFilter=f"*.{kind}")
        for kind in ("json", "parquet")
    )
    return commits.union(checkpoints).withColumn("name", F.lit(table))


def in_catalog(tables: Tables, names: Sequence[str], renaming: Renaming) -> list[str]:
    """The tables for which the catalog shows one of the users, as after `ANALYZE TABLE`."""
    if not isinstance(tables, SchemaTables):
        return []
    values = _values(renaming)

    def shows_one(table: str, column: str) -> bool:
        shown = tables.spark.sql(f"DESCRIBE EXTENDED {tables.sql_name(table)} `{column}`").collect()
        return any(row[0] in ("min", "max") and str(row[1])[:_KEPT] in values for row in shown)

    return [table for table in names if any(shows_one(table, column) for column in COLUMNS[table])]


def _values(renaming: Renaming) -> set[str]:
    return {str(each)[:_KEPT] for each in [*renaming.ids, *renaming.keys]}
