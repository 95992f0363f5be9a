"""The rows of the view `runs` with no Java: its own SQL, on DuckDB."""

import datetime as dt
import re

import duckdb
import pyarrow as pa

from nodecover.store.ledger import Ledger, Row
from nodecover.store.shipped import shipped

# From Spark's way to write a type to that of DuckDB's `from_json`, in this order.
_TYPES = (
    (r"map<string, (\w+)>", r'"MAP(STRING,\1)"'),
    (r"(\w+):? (?=[\w\"])", r'"\1": '),
    (r": (\w+)\b(?!<)", r': "\1"'),
    *[(r"struct<([^<>]*)>", r"{\1}"), (r"array<([^<>]*)>", r"[\1]")] * 2,
)


def list_runs(ledger: Ledger) -> list[Row]:
    """Oldest first."""
    if not (events := ledger.latest_events()):
        return []
    sql = re.sub(r"(?s)(from_json\(record, ')(.*?)'", _for_duckdb, shipped("views")["runs"])
    with duckdb.connect(config={"temp_directory": "", "autoinstall_known_extensions": False}) as db:
        db.execute("CREATE MACRO get_json_object(text, path) AS json_extract_string(text, path)")
        in_utc = [{**e, "at": e["at"].astimezone(dt.UTC).replace(tzinfo=None)} for e in events]
        db.register("run_events", pa.Table.from_pylist(in_utc))
        found = db.sql(f"SELECT * FROM ({sql.replace('`', chr(34))}) ORDER BY started_at")
        return [dict(zip(found.columns, map(_local, row), strict=True)) for row in found.fetchall()]


def _for_duckdb(call: re.Match[str]) -> str:
    types = call[2]
    for spark, duck in _TYPES:
        types = re.sub(spark, duck, types)
    return f"{call[1]}{{{types}}}'"


def _local(value: object) -> object:
    """As Spark gives a timestamp to Python."""
    if isinstance(value, dt.datetime):
        return value.replace(tzinfo=dt.UTC).astimezone().replace(tzinfo=None)
    return value
