"""Write rows to a file, a Delta folder or a named table, whole or not at all."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import locations
from nodecover.config.locations import PORTABLE
from nodecover.errors import InputError, first_line
from nodecover.input.tables.remote import is_delta, remote_files
from nodecover.output.exports.checks import FORMULA, check_target, format_of, no_delta, table_of
from nodecover.output.exports.scratch import scratch_in


def check_remote(spark: SparkSession, *targets: Any) -> None:
    """Behind a URI an export replaces a whole folder, which may hold only an earlier export."""
    for text in (os.fspath(target) for target in targets if target is not None):
        if table_of(text) or locations.local_path(text):
            continue
        if format_of(text) == "delta":
            if not is_delta(spark, text) and _files_at(spark, text):
                raise no_delta(text)
            continue
        for file in _files_at(spark, text):
            inside = locations.place(file).removeprefix(locations.place(text))
            if not re.fullmatch(r"(/part-[^/]*)?", inside):
                raise InputError(f"Writing {text} would delete {file}. Choose another path.")


def _files_at(spark: SparkSession, uri: str) -> list[str]:
    return [file.uri for file in remote_files(spark, locations.unglobbed(uri))]


def export(rows: DataFrame, target: Any, order: Sequence[str] = ()) -> None:
    """A file is written beside its target and renamed; a table is replaced in one commit.

    An object store cannot rename. There a file is a folder of parts, whole once it has `_SUCCESS`.
    """
    check_target(target)
    check_remote(rows.sparkSession, target)
    text = os.fspath(target)
    kind, path = format_of(text), locations.local_path(text)
    try:
        if kind == "delta":
            writer = rows.write.format("delta").mode("overwrite")
            writer = writer.options(overwriteSchema="true", **PORTABLE)
            if parts := table_of(text):
                writer.saveAsTable(locations.quoted(*parts))
            else:
                writer.save(locations.spark_path(path) if path else text)
        elif path is None:
            _write(rows.orderBy(*order) if order else rows, text, text)
        else:
            _write_file(rows, path, order)
    except PySparkException as error:
        if any(sign in str(error)[:200] for sign in ("NOT_FOUND", "ALREADY_EXISTS", "SINGLE_PART")):
            raise InputError(
                f"Cannot export to {text}: {first_line(error)} Choose another target."
            ) from None
        raise


def _write_file(rows: DataFrame, path: Path, order: Sequence[str]) -> None:
    with scratch_in(path.parent) as scratch:
        single = (rows.orderBy(*order) if order else rows).coalesce(1)
        _write(single, locations.spark_path(scratch / "rows"), path.name)
        written = next((scratch / "rows").glob("part-*"), None)
        if written is None:
            raise InputError(f"Spark's executors do not share {path.parent}. Export to a table.")
        written.replace(path)


def _write(rows: DataFrame, folder: str, name: str) -> None:
    if format_of(name) == "parquet":
        rows.write.parquet(folder, mode="overwrite")
        return
    if format_of(name) == "jsonl":
        rows.write.json(folder, mode="overwrite", ignoreNullFields=False)
        return
    texts = [column for column, kind in rows.dtypes if kind == "string"]
    guarded = rows.select(
        [
            F.regexp_replace(rows[locations.quoted(column)], FORMULA, "'").alias(column)
            if column in texts
            else rows[locations.quoted(column)]
            for column in rows.columns
        ]
    )
    guarded.write.csv(
        folder,
        mode="overwrite",
        header=True,
        escape='"',
        ignoreLeadingWhiteSpace=False,
        ignoreTrailingWhiteSpace=False,
        compression="gzip" if name.lower().endswith(".gz") else "none",
    )
