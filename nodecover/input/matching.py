"""Find the ids that two inputs would share, but for their spelling.

Python sees distinct ids only, and none at all where both inputs have plain integers.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.errors import InputError
from nodecover.input import spelling
from nodecover.input.tables import arrow
from nodecover.progress import log, note
from nodecover.session.rows import Batches, Rows

SAME, DOUBT, APART = "same", "doubt", "apart"
_KEYED = pa.schema({"id": pa.string(), "key": pa.string()})
_IS_UUID = "length(id) = 36 AND regexp_like(id, '^[0-9a-f]+(-[0-9a-f]+)+$')"
# No rewriting leads from one such id to another.
_SIMPLE = f"""length(id) != 32 AND NOT contains(id, chr(10))
    AND (regexp_like(id, '^(0|-?[1-9][0-9]*|[a-z][a-z0-9_]*)$') OR {_IS_UUID})"""
_LONG = "length(id) BETWEEN 16 AND 38 AND regexp_like(id, '^[0-9]+$')"


@dataclass(frozen=True)
class Ids:
    """The distinct ids of one input."""

    rows: Rows  # `id`, and perhaps more
    name: str

    @cached_property
    def _profile(self) -> SimpleNamespace:
        """Count the ids, in one job on first use."""
        odd = f"count_if(NOT ({_SIMPLE}))"
        return self.rows.total(ids="count(1)", odd=odd, long=f"count_if({_LONG})")

    @property
    def count(self) -> int:
        return int(self._profile.ids)

    @cached_property
    def is_rounded(self) -> bool:
        """Return whether the long numbers went through a float. Any one may end in zeros, but not most."""
        if not self._profile.long:
            return False
        sample = self.rows.where(_LONG).first(1000, "id DESC")
        return sum(spelling.looks_rounded(row.id) for row in sample) >= 0.75 * len(sample)

    @property
    def is_simple(self) -> bool:
        return not self._profile.odd and not self.is_rounded

    def without(self, other: "Ids") -> "Ids":
        return Ids(self.rows.join(other.rows, "id", "anti"), self.name)

    def keyed(self, seeking: bool, is_rounded: bool) -> Rows:
        return self.rows.select("id").map_batches(partial(_keyed, seeking, is_rounded), _KEYED)


def _keyed(seeking: bool, is_rounded: bool, batches: Batches) -> Batches:
    for batch in batches:
        keys = [spelling.keys(text, is_rounded)[seeking] for text in batch["id"].to_pylist()]
        column = pa.array(keys, pa.list_(pa.string()))
        ids = batch["id"].take(column.value_parent_indices())
        yield pa.record_batch({"id": ids, "key": column.flatten()})


def near_misses(ours: Ids, strangers: Ids, theirs: Ids) -> Rows | None:
    """Return `(id, other, is_sure)`: our ids, and theirs that are or may be other spellings of them.

    `strangers` are ours that they lack. Of the ids that one rounded number could mean, two stand
    for all.
    """
    if not ours.count or (ours.is_simple and strangers.is_simple and theirs.is_simple):
        return None
    # A rounded number stands for very many. Any other key is shared by few, and all are wanted.
    offered = theirs.keyed(False, theirs.is_rounded).sql("""
        SELECT key, min(id) AS least, max(id) AS most FROM {rows}
        GROUP BY key, IF(key LIKE 'whole %' OR key LIKE 'damaged %', NULL, id)""")
    candidates = ours.keyed(True, strangers.is_rounded).join(offered, "key", "inner").materialize()
    candidates = candidates.sql(f"""
        SELECT id, other, bool_or(startswith(key, '{spelling.SURE}')) AS is_sure
        FROM (SELECT id, key, least AS other FROM {{rows}} UNION ALL SELECT id, key, most FROM {{rows}}) t
        WHERE id != other GROUP BY id, other""")
    return candidates if candidates.count() else None


def with_relation(pairs: Rows) -> Rows:
    """Add `relation`: SAME for an id's only sure partner, and DOUBT if it has none or several."""
    partners = "sum(IF(is_sure, 1, 0)) OVER (PARTITION BY id)"
    return pairs.with_columns(
        relation=f"CASE WHEN {partners} != 1 THEN '{DOUBT}' WHEN is_sure THEN '{SAME}' END"
    )


def examples(pairs: Rows, ours: str, theirs: str) -> dict[str, str]:
    """Return examples for each `relation`, such as `a.csv has '007' where b.csv has '7'`."""
    placed = pairs.with_columns(
        place="row_number() OVER (PARTITION BY relation ORDER BY id, other)"
    )
    first = placed.where("place <= 3 AND relation IS NOT NULL").first(9, "relation, place")
    by_relation = {}
    for relation, group in groupby(first, lambda row: row.relation):
        rows = list(group)
        left, right = (", ".join(_shown(getattr(r, end)) for r in rows) for end in ("id", "other"))
        by_relation[relation] = f"{ours} has {left} where {theirs} has {right}"
    if SAME in by_relation:
        log.info("Ids that are spelled in two ways are taken as one: %s", by_relation[SAME])
    return by_relation


def _shown(text: str) -> str:
    """Quote an id, with escapes if it would otherwise look like its other spelling."""
    return repr(text[:80]) if spelling.restored(text) == text else ascii(text[:80])


@dataclass(frozen=True)
class Respelling:
    """One spelling for each id that two inputs spell differently."""

    changes: Rows | None = None  # spelled, meant

    def __call__(self, rows: Rows, *columns: str) -> Rows:
        if self.changes is None:
            return rows
        for column in columns:
            changes = self.changes.select(f"spelled AS {column}", "meant")
            meant = rows.join(changes, column, "left").with_columns(
                **{column: f"coalesce(meant, {column})"}
            )
            rows = meant.select(*rows.columns)
        return rows

    def then(self, later: "Respelling") -> "Respelling":
        """Return one mapping that does what this and the later one do, so that a plan stays shallow."""
        if self.changes is None or later.changes is None:
            return later if self.changes is None else self
        first = later(self.changes.select("spelled AS original", "meant AS id"), "id")
        return Respelling(
            later.changes.join(self.changes, "spelled", "anti").union(first).materialize()
        )


def reconcile(ours: Ids, theirs: Ids, is_lenient: bool) -> Respelling:
    """Return the mapping to apply to both inputs of a join. If `is_lenient`, ids in doubt stay apart."""
    strangers = ours.without(theirs)
    if (pairs := near_misses(strangers, strangers, theirs)) is None:
        return Respelling()
    pairs = with_relation(pairs)
    by_relation = examples(pairs, ours.name, theirs.name)
    if DOUBT in by_relation and not is_lenient:
        raise InputError(
            f"Some ids differ only by their spelling: {by_relation[DOUBT]}. If they are the same users, spell "
            "them alike in both. If they are not, give --skip-bad-rows to leave them unmatched.",
            reason="Some ids differ only by their spelling",
        )
    if DOUBT in by_relation:
        log.info(
            "Ids that differ only by their spelling are left unmatched: %s", by_relation[DOUBT]
        )
        note(
            f"Ids of {ours.name} and {theirs.name} that differ by their spelling count as two users."
        )
    if SAME not in by_relation:
        return Respelling()
    sure = pairs.where(f"relation = '{SAME}'")
    # The plainest spelling stays, 7 and not 7.0, so that an integer column's ids remain integers.
    spellings = sure.select("other", "id").union(sure.select("other", "other AS id")).distinct()
    order = f"PARTITION BY other ORDER BY ({_SIMPLE}) DESC, length(id), id"
    changes = spellings.select("id AS spelled", f"first_value(id) OVER ({order}) AS meant")
    return Respelling(changes.where("spelled != meant").materialize())


def note_twins(ids: Rows, name: str) -> None:
    """Tell the user if ids of one input differ only by case or Unicode form. They stay distinct."""
    twins = (
        ids.distinct("id")
        .map_batches(_folded, _KEYED)
        .sql("""
        SELECT min(id) AS one, max(id) AS other FROM {rows} GROUP BY key HAVING count(1) > 1""")
    )
    for row in twins.first(1, "one"):
        log.info("%s has both %s and %s", name, _shown(row.one), _shown(row.other))
        note(
            f"{name} has ids that differ only by letter case, Unicode form or notation. They count "
            "as different users."
        )


def _folded(batches: Batches) -> Batches:
    for batch in batches:
        ids = batch["id"].cast(pa.string())
        is_odd = ~arrow.matches(ids, r"^[A-Za-z][\w@.-]{0,30}$")
        fold = partial(arrow.map_distinct, function=spelling.folded, result_type=pa.string())
        keys = arrow.replace_where(pc.ascii_lower(ids), is_odd, lambda _: fold(ids.filter(is_odd)))  # noqa: B023
        yield pa.record_batch({"id": ids, "key": keys})
