"""JSON Lines from rows in this process, as `targets.py` writes them from Spark's."""

import datetime as dt
import json

import pyarrow as pa


def records_of(lists: pa.Table, day: dt.date) -> pa.Table:
    """`Result.records` of a plan, which has no run. `lists` is in the order of its ranks."""
    ids = pa.table({end: lists[end].cast(pa.string()) for end in ("active", "churned")})
    rows = ids.group_by("active", use_threads=False).aggregate([("churned", "list")])
    return pa.table(
        {
            "active": rows["active"],
            "friends": rows["churned_list"],
            "run_id": pa.nulls(len(rows), pa.string()),
            "day": pa.repeat(day.isoformat(), len(rows)),
        }
    ).sort_by("active")


def json_lines(rows: pa.Table) -> bytes:
    each = (row for batch in rows.to_batches(65_536) for row in batch.to_pylist())
    return "".join(
        json.dumps(row, ensure_ascii=False, separators=(",", ":"), default=str) + "\n"
        for row in each
    ).encode()
