"""Where two inputs meet by id: find the ids that miss each other only by their spelling.

Python sees distinct ids only, and none at all where both inputs have plain integers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.errors import InputError
from nodecover.input.cleaning import spelling
from nodecover.progress import log
from nodecover.session.snapshots import Snapshots

Batches = Iterator[pa.RecordBatch]
SAME, DOUBT, APART = "same", "doubt", "apart"
# No rewriting leads from one such id to another.
_SIMPLE = r"""length(id) != 32 AND
    id RLIKE r'^(0|-?[1-9][0-9]*|[a-z][a-z0-9_]*|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})\z'"""
_LONG = r"id RLIKE '^[0-9]{16,38}$'"
_LOOKS_ROUNDED = """substr(id, 16) RLIKE '^0+$' OR length(id) > 16 AND id IN (
    string(try_cast(try_cast(id AS DOUBLE) AS BIGINT)),
    string(try_cast(try_cast(id AS DOUBLE) AS DECIMAL(38, 0))))"""


@dataclass(frozen=True)
class Ids:
    """The distinct ids of one input."""

    rows: DataFrame  # `id`, and perhaps more
    name: str

    @cached_property
    def _profile(self) -> tuple[int, int, bool]:
        count, odd, rounded = self.rows.selectExpr(
            "count(1)",
            f"count_if(NOT ({_SIMPLE}))",
            f"avg(IF({_LONG}, int(coalesce({_LOOKS_ROUNDED}, false)), NULL)) >= 0.75",
        ).collect()[0]
        return count, odd, bool(rounded)

    @property
    def count(self) -> int:
        return self._profile[0]

    @property
    def is_rounded(self) -> bool:
        """Any long number may end in zeros. If most do, they have been through a float."""
        return self._profile[2]

    @property
    def is_simple(self) -> bool:
        return not self._profile[1] and not self.is_rounded

    def without(self, other: "Ids") -> "Ids":
        return Ids(self.rows.join(other.rows, "id", "left_anti"), self.name)

    def keyed(self, seeking: bool, is_rounded: bool) -> DataFrame:
        def explode(batches: Batches) -> Batches:
            for batch in batches:
                texts = batch["id"].to_pylist()
                keys = [spelling.keys(text, is_rounded)[seeking] for text in texts]
                column = pa.array(keys, pa.list_(pa.string()))
                ids = batch["id"].take(column.value_parent_indices()).cast(pa.string())
                yield pa.record_batch({"id": ids, "key": column.flatten()})

        return self.rows.select("id").mapInArrow(explode, "id string, key string")


def near_misses(ours: Ids, strangers: Ids, theirs: Ids, snapshots: Snapshots) -> DataFrame | None:
    """`(id, other, is_sure)`: our ids, and theirs that are or may be other spellings of them.

    `strangers` are ours that they lack. Of the ids that one rounded number could mean, two stand
    for all.
    """
    if not ours.count or (ours.is_simple and strangers.is_simple and theirs.is_simple):
        return None
    is_sure = F.col("key").startswith(spelling.SURE)
    # A rounded number stands for very many. Any other key is shared by few, and all are wanted.
    is_wide = F.col("key").rlike("^(whole|damaged) ")
    offered = (
        theirs.keyed(False, theirs.is_rounded)
        .groupBy("key", F.when(~is_wide, F.col("id")))
        .agg(F.array(F.min("id"), F.max("id")).alias("others"))
        .select("key", F.explode(F.array_distinct("others")).alias("other"))
    )
    pairs = (
        ours.keyed(True, strangers.is_rounded).join(offered, "key", "inner").where("id != other")
    )
    found = snapshots.keep(pairs.groupBy("id", "other").agg(F.bool_or(is_sure).alias("is_sure")))
    return None if found.isEmpty() else found


def judged(pairs: DataFrame) -> DataFrame:
    """Add a `verdict`: SAME for an id's only sure partner, and DOUBT if it has none or several."""
    partners = "count_if(is_sure) OVER (PARTITION BY id)"
    verdict = f"CASE WHEN {partners} != 1 THEN '{DOUBT}' WHEN is_sure THEN '{SAME}' END"
    return pairs.withColumn("verdict", F.expr(verdict))


def examples(pairs: DataFrame, ours: str, theirs: str) -> dict[str, str]:
    """For each `verdict`, such as `a.csv has '007' where b.csv has '7'`."""
    place = "row_number() OVER (PARTITION BY verdict ORDER BY id, other) AS place"
    first = pairs.selectExpr("verdict", "id", "other", place).where(
        "place <= 3 AND verdict IS NOT NULL"
    )
    said = {}
    for verdict, group in groupby(sorted(first.collect()), lambda row: row.verdict):
        rows = list(group)
        left, right = (", ".join(_shown(row[end]) for row in rows) for end in ("id", "other"))
        said[verdict] = f"{ours} has {left} where {theirs} has {right}"
    if SAME in said:
        log.warning("Ids that are spelled in two ways are taken as one: %s.", said[SAME])
    return said


def _shown(text: str) -> str:
    """With escapes, if it would otherwise look like its twin."""
    return repr(text[:80]) if spelling.restored(text) == text else ascii(text[:80])


@dataclass(frozen=True)
class Respelling:
    """One spelling for each id that two inputs spell differently."""

    changes: DataFrame | None = None  # spelled, meant

    def __call__(self, rows: DataFrame, *columns: str) -> DataFrame:
        if self.changes is None:
            return rows
        names = rows.columns
        for column in columns:
            changes = self.changes.selectExpr(f"spelled AS {column}", "meant")
            rows = rows.join(changes, column, "left")
            rows = rows.withColumn(column, F.coalesce("meant", column)).select(*names)
        return rows


def reconcile(ours: Ids, theirs: Ids, snapshots: Snapshots, is_lenient: bool) -> Respelling:
    """For a join. Apply it to both inputs. If `is_lenient`, ids in doubt are left apart."""
    strangers = ours.without(theirs)
    if (pairs := near_misses(strangers, strangers, theirs, snapshots)) is None:
        return Respelling()
    pairs = judged(pairs)
    said = examples(pairs, ours.name, theirs.name)
    if DOUBT in said and not is_lenient:
        raise InputError(
            f"Some ids differ only by their spelling: {said[DOUBT]}. If they are the same users, spell "
            "them alike in both. If they are not, give --skip-bad-rows to leave them unmatched."
        )
    if DOUBT in said:
        log.warning("Ids that differ only by their spelling are left unmatched: %s.", said[DOUBT])
    if SAME not in said:
        return Respelling()
    sure = pairs.where(F.col("verdict") == SAME)
    # The plainest spelling stays, 7 and not 7.0, so that an integer column's ids remain integers.
    spellings = sure.selectExpr("other", "explode(array(id, other)) AS id").distinct()
    plainest = f"first(id) OVER (PARTITION BY other ORDER BY ({_SIMPLE}) DESC, length(id), id)"
    changes = spellings.selectExpr("id AS spelled", f"{plainest} AS meant")
    return Respelling(snapshots.keep(changes.where("spelled != meant")))


def warn_of_twins(ids: DataFrame, name: str, is_ascii: bool) -> None:
    """Ids of one input that differ only by letter case or Unicode form stay distinct."""

    def fold(batches: Batches) -> Batches:
        for batch in batches:
            texts = batch["id"].to_pylist()
            keys = pa.array(map(spelling.folded, texts), pa.string(), size=len(texts))
            yield pa.record_batch({"id": pa.array(texts, pa.string()), "key": keys})

    if is_ascii:
        keyed = ids.selectExpr("id", "lower(id) AS key")
    else:
        keyed = ids.select("id").distinct().mapInArrow(fold, "id string, key string")
    # Numbers are grouped much faster than text, and the text is needed only for an example.
    hashes = keyed.selectExpr("xxhash64(key) AS key", "xxhash64(id) AS id").groupBy("key")
    shared = hashes.agg(F.expr("min(id) != max(id) AS differ")).where("differ").orderBy("key")
    for row in shared.take(1):
        twins = keyed.where(F.xxhash64("key") == row.key).select("id").distinct().orderBy("id")
        log.warning(
            "%s has ids that differ only by letter case, Unicode form or notation, such as %s. They "
            "count as different users. If they are not, spell them alike.",
            name, " and ".join(_shown(twin.id) for twin in twins.take(2)),
        )  # fmt: skip
