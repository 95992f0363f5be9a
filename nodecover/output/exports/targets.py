"""Write rows to a file, a Delta folder or a named table, whole or not at all."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import locations
from nodecover.config.locations import PORTABLE
from nodecover.errors import InputError, first_line
from nodecover.input.tables.remote import is_delta, remote_files
from nodecover.output.exports.checks import (
    FORMULA,
    Target,
    check_target,
    format_of,
    not_delta_error,
    table_of,
    target_names,
)
from nodecover.session.scratch import temporary_folder

_BAD_TARGET_ERRORS = ("NOT_FOUND", "ALREADY_EXISTS", "SINGLE_PART")  # in Spark's error classes


def check_remote(spark: SparkSession, *targets: Target | None) -> None:
    """Refuse a URI that holds anything but an earlier export, since the whole folder is replaced."""
    for target in target_names(*targets):
        if table_of(target) or locations.local_path(target):
            continue
        if format_of(target) == "delta":
            if not is_delta(spark, target) and _files_at(spark, target):
                raise not_delta_error(target)
            continue
        for file in _files_at(spark, target):
            relative = locations.place(file).removeprefix(locations.place(target))
            if not re.fullmatch(r"(/part-[^/]*)?", relative):
                raise InputError(f"Writing {target} would delete {file}. Choose another path.")


def _files_at(spark: SparkSession, uri: str) -> list[str]:
    return [file.uri for file in remote_files(spark, locations.unglobbed(uri))]


def export(rows: DataFrame, target: Target, order: Sequence[str] = ()) -> None:
    """Replace the target with the rows. A file has them sorted by the columns `order`.

    A local file is written beside its target and renamed, and a table is replaced in one commit. An
    object store cannot rename, so there a file is a folder of parts, whole once it has `_SUCCESS`.
    """
    check_target(target)
    check_remote(rows.sparkSession, target)
    target = os.fspath(target)
    path = locations.local_path(target)
    try:
        if format_of(target) == "delta":
            _write_delta(rows, target, path)
            return
        if order:
            rows = rows.orderBy(*order)
        if path is None:
            _write_parts(rows, target, target)
        else:
            _write_single_file(rows, path)
    except PySparkException as error:
        if any(error_class in str(error)[:200] for error_class in _BAD_TARGET_ERRORS):
            raise InputError(
                f"Cannot export to {target}: {first_line(error)} Choose another target."
            ) from None
        raise


def _write_delta(rows: DataFrame, target: str, path: Path | None) -> None:
    writer = rows.write.format("delta").mode("overwrite")
    writer = writer.options(overwriteSchema="true", **PORTABLE)
    if parts := table_of(target):
        writer.saveAsTable(locations.quoted(*parts))
    else:
        writer.save(locations.spark_path(path) if path else target)


def _write_single_file(rows: DataFrame, path: Path) -> None:
    with temporary_folder("export", path.parent) as scratch:
        _write_parts(rows.coalesce(1), locations.spark_path(scratch / "rows"), path.name)
        part = next((scratch / "rows").glob("part-*"), None)
        if part is None:
            raise InputError(f"Spark's executors do not share {path.parent}. Export to a table.")
        part.replace(path)


def _write_parts(rows: DataFrame, folder: str, file_name: str) -> None:
    """Write a folder of parts in the format that the file's name asks for."""
    if format_of(file_name) == "parquet":
        rows.write.parquet(folder, mode="overwrite")
    elif format_of(file_name) == "jsonl":
        rows.write.json(folder, mode="overwrite", ignoreNullFields=False)
    else:
        _escape_formulas(rows).write.csv(
            folder,
            mode="overwrite",
            header=True,
            escape='"',
            ignoreLeadingWhiteSpace=False,
            ignoreTrailingWhiteSpace=False,
            compression="gzip" if file_name.lower().endswith(".gz") else "none",
        )


def _escape_formulas(rows: DataFrame) -> DataFrame:
    columns = []
    for name, data_type in rows.dtypes:
        column = rows[locations.quoted(name)]
        if data_type == "string":
            column = F.regexp_replace(column, FORMULA, "'").alias(name)
        columns.append(column)
    return rows.select(columns)
