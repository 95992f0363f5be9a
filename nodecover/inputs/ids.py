"""Lists of users: those to include or exclude, and those who returned."""

from collections.abc import Iterable
from numbers import Integral
from pathlib import PurePath
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.inputs.users import ID
from nodecover.session import is_frame
from nodecover.sources import locations, read_table, values
from nodecover.sources.text import NO_ROW


def read_ids(spark: SparkSession, source: Any, options: Reading) -> DataFrame:
    """`(id)`, distinct, from a table, a file, a Python collection or `a,b,c`.

    A table with both `active` and `churned`, such as exported lists, gives the ids of both.
    """
    if isinstance(source, int) or (isinstance(source, str) and not _names_a_source(spark, source)):
        source = [part.strip() for part in str(source).split(",") if part.strip()]
    is_table = isinstance(source, str | PurePath) or is_frame(source)
    if isinstance(source, Iterable) and not is_table:
        given = list(source)
        if hasattr(source, "columns") or not all(isinstance(i, str | Integral) for i in given):
            raise InputError(
                "A list of ids should hold integers or text. Give one column's values."
            )
        ids = pa.array(sorted({str(one) for one in given}), pa.string())
        return spark.createDataFrame(pa.table({"id": ids}))
    known = [*ID, "ids", "users", "active", "churned"]
    reading = Reading(encoding=options.encoding)
    try:
        table = read_table(spark, source, reading, known, fewest=1)
    except InputError:  # --header may be meant for the links alone, so it only settles a doubt
        reading = Reading(encoding=options.encoding, header=options.header)
        table = read_table(spark, source, reading, known, fewest=1)
    columns = [table.find("", None, names) for names in (["active"], ["churned"])]
    if None in columns:
        columns = [table.find("", None, known)]
    if columns == [None] and len(table.types) > 1:
        raise InputError(f"{table.name} should have one column, or one named id. {table.columns()}")
    if table.find("", None, ["returned", "exclude", "excluded", "include"]) is not None:
        raise InputError(f"{table.name} has a yes-or-no column. Give only the rows that count.")

    def parse(rows: DataFrame) -> DataFrame:
        cells = ", ".join(values.identifier(table, at or 0) for at in columns)
        rows = rows.withColumn("id", F.expr(f"explode(array({cells}))"))
        return rows.withColumn(
            "problem", F.expr("coalesce(problem, IF(id IS NULL, 'no id', NULL))")
        )

    tests = (f"count_if(problem != '{NO_ROW}')", f"count_if({values.is_rounded('id')})")
    broken, rounded = parse(table.rows).selectExpr(*tests).collect()[0]
    if broken:
        raise table.refuse(parse, broken, "Mend them: a rule is never applied in part.")
    values.warn_of_rounded(table, rounded)
    return parse(table.rows).where("problem IS NULL").select("id").distinct()


def _names_a_source(spark: SparkSession, text: str) -> bool:
    """A path is never taken for an id, even if nothing is there: a typo must not void a rule."""
    if parts := locations.table_parts(text):
        return len(parts) > 2 or (not text.isdecimal() and _is_table(spark, parts))
    path = locations.local_path(text[:250])
    ending = text.rpartition(".")[2].lower()
    return (
        "/" in text
        or ("." in text and ending in locations.FILE_ENDINGS)
        or bool(path and path.exists())
    )


def _is_table(spark: SparkSession, parts: list[str]) -> bool:
    if len(parts) == 2 and spark.catalog.databaseExists(locations.quoted(parts[0])):
        return True
    return spark.catalog.tableExists(locations.quoted(*parts))
