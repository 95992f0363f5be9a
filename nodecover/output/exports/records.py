"""Make JSON Lines from rows in this process, in the form in which Spark writes a run's."""

import datetime as dt
import json

import pyarrow as pa


def records_of(lists: pa.Table, day: dt.date) -> pa.Table:
    """Return a plan's lists in the form of `Result.records`. `lists` must be in the order of rank."""
    ids = pa.table({name: lists[name].cast(pa.string()) for name in ("active", "churned")})
    rows = ids.group_by("active", use_threads=False).aggregate([("churned", "list")])
    return pa.table(
        {
            "active": rows["active"],
            "friends": rows["churned_list"],
            "run_id": pa.nulls(len(rows), pa.string()),  # a plan has no run
            "day": pa.repeat(day.isoformat(), len(rows)),
        }
    ).sort_by("active")


def json_lines(rows: pa.Table) -> bytes:
    records = (record for batch in rows.to_batches(65_536) for record in batch.to_pylist())
    return "".join(
        json.dumps(record, ensure_ascii=False, separators=(",", ":"), default=str) + "\n"
        for record in records
    ).encode()
