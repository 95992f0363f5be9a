"""A run from which users were erased cannot be replayed, since their ids decided its draws and ties.

So it is audited once before, and what the erasure leaves is sealed: a digest for each stored step.
"""

import hashlib
from collections.abc import Iterator
from functools import reduce

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.store import RunRecord, Store
from nodecover.store.schema import PER_GENERATION, RUN_TABLES, columns, step_column

_SEALED = [table for table in RUN_TABLES if table != "run_exports"]


def seals_of(store: Store, record: RunRecord) -> dict[str, str]:
    """By `TABLE at step N`. The order of the rows, and a column that is added later, change none."""
    rows, digests = store.rows_of(record), []
    for table in filter(store.tables.exists, _SEALED):
        cells = F.xxhash64(*(name for name, _ in columns(table)[2:]))
        name = F.concat(F.lit(f"{table} at step "), step_column(table))
        digests.append(rows.read(table).select(name.alias("name"), cells.alias("digest")))
    sums = reduce(DataFrame.union, digests).groupBy("name").agg(F.count("*"), F.bit_xor("digest"))
    figures = record.model_dump_json(include={"outcome", "graph", "limits"}, exclude_defaults=True)
    return {"its record": hashlib.sha256(figures.encode()).hexdigest()[:16]} | {
        name: f"{count}:{digest:x}" for name, count, digest in sums.collect()
    }


def check_seals(store: Store, record: RunRecord) -> Iterator[str]:
    assert record.erasure is not None
    yield from record.erasure.problems
    if not (sealed := record.erasure.seals):
        yield "an erasure was cut off: run `nodecover forget` again"
        return
    found = seals_of(store, record)
    for name in sorted(sealed.keys() | found.keys()):
        table, _, step = name.partition(" at step ")
        is_pruned = table in PER_GENERATION and int(step) < record.first_kept
        if sealed.get(name) != found.get(name) and not is_pruned:
            yield f"{name} has changed since users were erased"
