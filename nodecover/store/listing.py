"""List a store's runs without Java, by running the SQL of the view `runs` on DuckDB."""

import datetime as dt
import re

import duckdb
import pyarrow as pa

from nodecover.store.reader import Row, StoreReader
from nodecover.store.shipped import shipped

_INNERMOST = ((r"struct<([^<>]*)>", r"{\1}"), (r"array<([^<>]*)>", r"[\1]"))
# Applied in order, these turn a Spark schema into the structure that DuckDB's `from_json` takes.
_TYPES = (
    (r"map<string, (\w+)>", r'"MAP(STRING,\1)"'),
    (r"(\w+):? (?=[\w\"])", r'"\1": '),
    (r": (\w+)\b(?!<)", r': "\1"'),
    *_INNERMOST,
    *_INNERMOST,  # again, for the types that enclose them
)


def list_runs(store: StoreReader) -> list[Row]:
    """Return the rows of the view `runs`, oldest first."""
    events = store.latest_events()
    if not events:
        return []
    sql = re.sub(r"(?s)(from_json\(record, ')(.*?)'", _translate_schema, shipped("views")["runs"])
    with duckdb.connect(config={"temp_directory": "", "autoinstall_known_extensions": False}) as db:
        db.execute("CREATE MACRO get_json_object(text, path) AS json_extract_string(text, path)")
        in_utc = [{**e, "at": e["at"].astimezone(dt.UTC).replace(tzinfo=None)} for e in events]
        db.register("run_events", pa.Table.from_pylist(in_utc))
        sql = sql.replace("`", '"')
        runs = db.sql(f"SELECT * FROM ({sql}) ORDER BY started_at")
        return [
            dict(zip(runs.columns, map(_in_local_time, row), strict=True))
            for row in runs.fetchall()
        ]


def _translate_schema(call: re.Match[str]) -> str:
    types = call[2]
    for spark, duck in _TYPES:
        types = re.sub(spark, duck, types)
    return f"{call[1]}{{{types}}}'"


def _in_local_time(value: object) -> object:
    """Convert a UTC timestamp to naive local time, which is how Spark returns one."""
    if isinstance(value, dt.datetime):
        return value.replace(tzinfo=dt.UTC).astimezone().replace(tzinfo=None)
    return value
