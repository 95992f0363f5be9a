"""Checksums that stand in for the audit of a run from which users were erased.

Such a run cannot be replayed, since the ids decided its random draws and ties. So it is audited once
before the erasure, and each stored step gets a checksum afterwards. The record has them as `seals`.
"""

import hashlib
from collections.abc import Iterator
from functools import reduce

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.store import RunRecord, Store
from nodecover.store.schema import LIFTS, OUTCOMES, PER_GENERATION, RUN_TABLES, columns, step_column

# The other tables may still change after an erasure.
_CHECKED_TABLES = [table for table in RUN_TABLES if table not in ("run_exports", OUTCOMES, LIFTS)]


def compute_checksums(store: Store, record: RunRecord) -> dict[str, str]:
    """Return a checksum for each step, keyed like `lists at step 3`, and one for the record.

    They depend neither on the order of the rows nor on columns that a later format adds.
    """
    rows = store.rows_of(record)
    digests = []
    for table in filter(store.tables.exists, _CHECKED_TABLES):
        cells = F.xxhash64(*(name for name, _ in columns(table)[2:]))
        name = F.concat(F.lit(f"{table} at step "), step_column(table))
        digests.append(rows.read(table).select(name.alias("name"), cells.alias("digest")))
    sums = reduce(DataFrame.union, digests).groupBy("name").agg(F.count("*"), F.bit_xor("digest"))
    figures = record.model_dump_json(
        include={"outcome", "graph", "limits", "versus"}, exclude_defaults=True
    )
    return {"its record": hashlib.sha256(figures.encode()).hexdigest()[:16]} | {
        name: f"{count}:{digest:x}" for name, count, digest in sums.collect()
    }


def verify_checksums(store: Store, record: RunRecord) -> Iterator[str]:
    assert record.erasure is not None
    yield from record.erasure.problems
    expected = record.erasure.seals
    if not expected:
        yield "an erasure was cut off: run `nodecover forget` again"
        return
    actual = compute_checksums(store, record)
    for name in sorted(expected.keys() | actual.keys()):
        table, _, step = name.partition(" at step ")
        is_pruned = table in PER_GENERATION and int(step) < record.first_kept
        if expected.get(name) != actual.get(name) and not is_pruned:
            yield f"{name} has changed since users were erased"
