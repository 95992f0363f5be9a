"""Export the result of a run or of a plan: which rows go to which target, and how they are written."""

from __future__ import annotations

import gzip
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Literal, NamedTuple

import pyarrow as pa
from pyarrow import parquet

from nodecover.config import locations
from nodecover.output.exports.checks import FORMULA, format_of
from nodecover.output.exports.records import json_lines
from nodecover.session.scratch import temporary_folder

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

Target = str | os.PathLike[str]


class Export(NamedTuple):
    rows: Literal["chosen", "lists", "records", "groups"]  # the attribute of the result
    target: Target
    order: list[str]  # of the rows in a file
    title: str


def exports(out: Target | None, lists: Target | None, groups: Target | None) -> Iterator[Export]:
    if out is not None:
        yield Export("chosen", out, ["rank"], "the chosen users")
    if lists is not None and format_of(os.fspath(lists)) == "jsonl":
        yield Export("records", lists, ["active"], "the lists")
    elif lists is not None:
        yield Export("lists", lists, ["active", "rank"], "the lists")
    if groups is not None:
        yield Export("groups", groups, ["churned"], "the groups")


def write_arrow(rows: pa.Table, export: Export, spark: Callable[[], SparkSession]) -> None:
    """Write rows of this process, whole or not at all. Only a table or a URI needs Spark."""
    name = os.fspath(export.target)
    path, kind = locations.local_path(name), format_of(name)
    if path is None or kind == "delta":
        from nodecover.output.exports import targets

        targets.export(spark().createDataFrame(rows), name, export.order)
        return
    with temporary_folder("export", path.parent) as scratch:
        if kind == "parquet":
            parquet.write_table(rows, scratch / "rows")
        elif kind == "jsonl":
            (scratch / "rows").write_bytes(json_lines(rows))
        else:
            text = _as_csv(rows)
            is_compressed = name.lower().endswith(".gz")
            (scratch / "rows").write_bytes(gzip.compress(text) if is_compressed else text)
        (scratch / "rows").replace(path)


def _as_csv(rows: pa.Table) -> bytes:
    frame = rows.to_pandas()
    for name in rows.column_names:
        if rows[name].type == pa.string():
            frame[name] = frame[name].str.replace(FORMULA, "'", regex=True)
    text: str = frame.to_csv(index=False, lineterminator="\n")
    return text.encode()
