"""Lists of users: those to include, exclude or compare with, and those who returned."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Reading, locations
from nodecover.errors import InputError
from nodecover.input.cleaning.flags import refuse_flags
from nodecover.input.cleaning.matching import (
    APART,
    DOUBT,
    SAME,
    Ids,
    Respelling,
    examples,
    judged,
    near_misses,
)
from nodecover.input.cleaning.words import ID
from nodecover.input.formats import memory, values
from nodecover.input.formats.opening import is_table, read_table
from nodecover.input.formats.table import NO_ROW, Table
from nodecover.progress import log
from nodecover.session.snapshots import Snapshots

_NAMES = [*ID, "ids", "users", "userids", "active", "churned"]
RESPELL = "If they are the same users, spell them alike. If not, take them off the list."


@dataclass(frozen=True)
class IdList:
    ids: Ids
    header: str | None = None  # of a file's only column, where it could also be an id
    table: Table | None = None  # that it was read from
    cells: str = ""  # SQL for the ids of a row of that table


@dataclass(frozen=True)
class Matched:
    rows: DataFrame  # the rows of the known ids that the list names
    strangers: DataFrame  # `(id)`, as listed
    counts: dict[str, int]  # ids, matched
    spellings: Respelling = Respelling()  # noqa: RUF009

    def respelled(self, rows: DataFrame) -> DataFrame:
        """With each `id` as the known have it."""
        return self.spellings(rows, "id")


def read_ids(
    spark: SparkSession,
    source: Any,
    options: Reading,
    snapshots: Snapshots | None = None,
    beside: Callable[[Table], list[int | None]] = lambda table: [],
) -> IdList:
    """From a table, a file, a Python collection or `a,b,c`.

    A table with both `active` and `churned`, such as exported lists, gives the ids of both.
    `beside` finds other columns that the caller will read.
    """
    if isinstance(source, Integral) or (
        isinstance(source, str) and not names_a_source(spark, source)
    ):
        source = [part.strip() for part in str(source).split(",") if part.strip()]
    is_lazy = hasattr(type(source), "collect_schema")
    if isinstance(source, Iterable) and not (
        isinstance(source, str) or is_table(source) or is_lazy
    ):
        table = _listed(spark, list(source))
    else:
        table = _opened(spark, source, options)
    others = [at for at in beside(table) if at is not None]
    snapshots, columns = snapshots or Snapshots(spark), _id_columns(table, others)
    named = table.find("", None, ID) if len(columns) > 1 else None  # `active` may then be a flag
    refuse_flags(table, others + (columns if named is None else [named]))
    table = table.using(columns + others, snapshots)
    cells = f"explode(array({', '.join(values.identifier(table, at) for at in columns)}))"

    def parse(rows: DataFrame) -> DataFrame:
        rows = rows.withColumn("id", F.expr(cells))
        missing = r"""CASE WHEN id IS NULL THEN 'the id is missing or is no exact number'
            WHEN id LIKE '{"%}' THEN 'an object stands in the place of an id' END"""
        return rows.withColumn("problem", F.expr(f"coalesce(problem, {missing})"))

    if broken := parse(table.rows).where(F.col("problem") != NO_ROW).count():
        raise table.refuse(parse, broken, "Mend them: a rule is never applied in part.")
    ids = parse(table.rows).where("problem IS NULL").select("id").distinct()
    if table.stamps:  # a list is read many times, and its file must not change in between
        ids = snapshots.keep(ids)
    is_bare = table.delimiter is not None and len(table.types) == 1
    return IdList(Ids(ids, table.name), table.names[0] or None if is_bare else None, table, cells)


def _listed(spark: SparkSession, given: list[Any]) -> Table:
    for one in given:
        if not memory.is_id(one):
            raise InputError(
                f"A list of ids should hold integers or text, and has {one!r:.60}. Give one "
                "column's values, without gaps."
            )
    ids = pa.array([memory.as_text(one) for one in given], pa.string())
    return memory.columns_table(spark, "the list", ["id"], [ids])


def _opened(spark: SparkSession, source: Any, options: Reading) -> Table:
    plain = Reading(encoding=options.encoding, adjacency=False)
    try:
        return read_table(spark, source, plain, _NAMES, fewest=1)
    except InputError:  # --header may be meant for the links alone, so it only settles a doubt
        if options.header is None:
            raise
        told = plain.model_copy(update={"header": options.header})
        return read_table(spark, source, told, _NAMES, fewest=1)


def _id_columns(table: Table, taken: list[int]) -> list[int]:
    ends = [table.find("", None, [name]) for name in ("active", "churned")]
    if None not in ends:
        return [at for at in ends if at is not None]
    if (named := table.find("", None, _NAMES)) is not None:
        return [named]
    if len(table.types) == 1:
        return [0]
    # Beside a name that we do not know, `index` or a folder's key may be the id.
    others = [name for at, name in enumerate(table.names) if at not in table.own]
    own = [at for at in table.own if at not in taken]
    if len(own) != 1 or (table.has_header and "index" in others):
        raise InputError(
            f"{table.name} should have one column, or one named id, and only the rows that count. "
            f"{table.columns()}"
        )
    return own


def names_a_source(spark: SparkSession, text: str) -> bool:
    """A path is never taken for an id, even if nothing is there: a typo must not void a rule."""
    if parts := locations.table_parts(text):
        return len(parts) > 2 or (not text.isdecimal() and _is_table(spark, parts))
    return locations.looks_like_a_path(text)


def _is_table(spark: SparkSession, parts: list[str]) -> bool:
    if len(parts) == 2 and spark.catalog.databaseExists(locations.quoted(parts[0])):
        return True
    return spark.catalog.tableExists(locations.quoted(*parts))


def match(
    option: str,
    listed: IdList,
    known: Ids,
    snapshots: Snapshots,
    *,
    is_ban: bool = False,
    fix: str = RESPELL,
) -> Matched:
    """Find a list's users among the `known`, or stop where a spelling leaves it in doubt.

    A ban takes in every sure spelling of an id. Any other list means one user by each id.
    """
    ids, strangers = listed.ids, listed.ids.without(known)
    _check_header(option, listed, known)
    named, spellings = ids.rows.select("id"), Respelling()
    pairs = near_misses(ids if is_ban else strangers, strangers, known, snapshots)
    if pairs is not None:
        pairs = _judged_for_ban(pairs, named, known) if is_ban else judged(pairs)
        said = examples(pairs, option, known.name)
        if DOUBT in said:
            raise InputError(f"Some ids differ only by their spelling: {said[DOUBT]}. {fix}")
        if APART in said:
            log.warning("%s too. These count as other users, who are not left out.", said[APART])
        if SAME in said:
            sure = snapshots.keep(pairs.where(F.col("verdict") == SAME))
            spellings = Respelling(sure.selectExpr("id AS spelled", "other AS meant"))
            named = named.union(sure.select("other"))
            strangers = Ids(strangers.rows.join(sure, "id", "left_anti"), strangers.name)
    if not strangers.is_simple:
        _refuse_rounded(option, strangers.rows)
    counts = {"ids": ids.count, "matched": ids.count - strangers.count}
    return Matched(known.rows.join(named, "id", "left_semi"), strangers.rows, counts, spellings)


def _judged_for_ban(pairs: DataFrame, named: DataFrame, known: Ids) -> DataFrame:
    """A user who is on the list anyway is in no danger. An id that has its user is not in doubt."""
    listed = named.selectExpr("id AS other", "true AS is_listed")
    exact = known.rows.join(pairs, "id", "left_semi").selectExpr("id", "true AS is_known")
    verdict = f"""CASE WHEN is_sure THEN '{SAME}'
        WHEN is_listed OR bool_or(is_sure) OVER (PARTITION BY other) THEN NULL
        WHEN is_known OR bool_or(is_sure) OVER (PARTITION BY id) THEN '{APART}' ELSE '{DOUBT}' END"""
    marked = pairs.join(listed, "other", "left").join(exact, "id", "left")
    return marked.select("id", "other", F.expr(verdict).alias("verdict"))


def _check_header(option: str, listed: IdList, known: Ids) -> None:
    if listed.header and not known.rows.where(F.col("id") == listed.header).isEmpty():
        raise InputError(
            f"{option}: {listed.ids.name} starts with {listed.header!r}, which could be the column's "
            f"name or a user of {known.name}. Put `user_id` above it if it is a user, else in its place."
        )


def _refuse_rounded(option: str, strangers: DataFrame) -> None:
    for row in strangers.where(values.is_rounded("id")).orderBy("id").take(1):
        raise InputError(
            f"{option} has ids like {row.id}, which a spreadsheet or a float has rounded, so they "
            "name nobody. Export the ids again, as text."
        )
