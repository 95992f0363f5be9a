"""Find ids in a table's statistics, which hold the least and the greatest value of a column.

Our tables ask for no statistics on their ids. But format 1 had them, and a catalog may choose its
own whatever the table's properties say, as Unity Catalog's predictive optimization may.
"""

from collections.abc import Sequence
from functools import reduce

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config.locations import unglobbed
from nodecover.pipeline.erasure.renaming import ID_COLUMNS, Renaming
from nodecover.store.schema import JOURNAL
from nodecover.store.tables import SchemaTables, Tables

COLUMNS = ID_COLUMNS | {JOURNAL: {"id": "string"}}
_PREFIX_LENGTH = 32  # Delta truncates longer text in its statistics.
_MIN_MAX = "minValues map<string, string>, maxValues map<string, string>"


def in_logs(tables: Tables, names: Sequence[str], renaming: Renaming) -> list[str] | None:
    """Return the tables whose Delta logs have one of the users, or None if the logs are hidden."""
    if not names:
        return []
    id_columns = {column for name in names for column in COLUMNS[name]}
    try:
        matches = (
            reduce(DataFrame.union, (_file_statistics(tables, name) for name in names))
            .select("name", F.from_json("stats", _MIN_MAX).alias("s"))
            .selectExpr(
                "name", "inline(concat(map_entries(s.minValues), map_entries(s.maxValues)))"
            )
            .where(F.col("key").isin(list(id_columns)))
            .where(F.left("value", F.lit(_PREFIX_LENGTH)).isin(list(_prefixes(renaming))))
        )
        return sorted(row.name for row in matches.select("name").distinct().collect())
    except (PySparkException, Py4JError):
        return None


def _file_statistics(tables: Tables, table: str) -> DataFrame:
    """Return `(name, stats)`, with the JSON statistics of each action in the table's log.

    A checkpoint may have them only as the struct `stats_parsed`, if the table's properties say so.
    """
    scalars = ", ".join(
        f"{name}: {kind}" for name, kind in COLUMNS[table].items() if not kind.startswith("array")
    )
    parsed = f"struct<minValues: struct<{scalars}>, maxValues: struct<{scalars}>>"
    schema = f"add struct<stats: string, stats_parsed: {parsed}>, remove struct<stats: string>"
    log = unglobbed(f"{tables.location(table)}/_delta_log")
    commits = tables.spark.read.load(log, "json", schema, pathGlobFilter="*.json")
    checkpoints = tables.spark.read.load(log, "parquet", schema, pathGlobFilter="*.parquet")
    stats = F.coalesce("add.stats", F.to_json("add.stats_parsed"), "remove.stats")
    return commits.union(checkpoints).select(F.lit(table).alias("name"), stats.alias("stats"))


def in_catalog(tables: Tables, names: Sequence[str], renaming: Renaming) -> list[str]:
    """Return the tables for which the catalog shows one of the users, as after `ANALYZE TABLE`."""
    if not isinstance(tables, SchemaTables):
        return []
    prefixes = _prefixes(renaming)

    def shows_user(table: str, column: str) -> bool:
        rows = tables.spark.sql(f"DESCRIBE EXTENDED {tables.sql_name(table)} `{column}`").collect()
        extremes = [str(row[1]) for row in rows if row[0] in ("min", "max")]
        return any(value[:_PREFIX_LENGTH] in prefixes for value in extremes)

    return [table for table in names if any(shows_user(table, name) for name in COLUMNS[table])]


def _prefixes(renaming: Renaming) -> set[str]:
    return {str(value)[:_PREFIX_LENGTH] for value in [*renaming.ids, *renaming.keys]}
