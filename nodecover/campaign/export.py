"""Write rows to a file, a Delta folder or a named table, whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.overwriting import place
from nodecover.errors import InputError, first_line
from nodecover.sources import locations
from nodecover.sources.locations import PORTABLE

_FILES = {".csv": "csv", ".csv.gz": "csv", ".parquet": "parquet"}


def check_target(*targets: Any) -> None:
    """Refuse what cannot be written, before any work is done."""
    texts = [os.fspath(target) for target in targets if target is not None]
    if len(set(map(place, texts))) < len(texts):
        raise InputError(
            f"Two exports would go to one place ({', '.join(texts)}). Give each its own."
        )
    for text in texts:
        _check(text)


def _check(text: str) -> None:
    path = None if _table(text) else locations.local_path(text)
    if path is None:
        return
    if _format(text) == "delta":
        if path.suffix.lower() not in ("", ".delta"):
            raise InputError(
                f"Cannot export to {text}. End it in .csv, .csv.gz, .parquet or .delta, or give "
                "schema.table."
            )
        if path.is_file() or (
            path.is_dir() and any(path.iterdir()) and not (path / "_delta_log").is_dir()
        ):
            raise InputError(f"{text} exists and is no Delta table. Choose another path.")
    elif path.is_dir():
        raise InputError(f"{text} is a folder. Name a file.")
    folder = next(parent for parent in path.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"Cannot write {text}: {folder} is no writable folder. Choose another path."
        )


def export(rows: DataFrame, target: Any, order: Sequence[str] = ()) -> None:
    """A file is written beside its target and renamed; a table is replaced in one commit."""
    check_target(target)
    text = os.fspath(target)
    kind, path = _format(text), locations.local_path(text)
    try:
        if kind == "delta":
            writer = rows.write.format("delta").mode("overwrite")
            writer = writer.options(overwriteSchema="true", **PORTABLE)
            if parts := _table(text):
                writer.saveAsTable(locations.quoted(*parts))
            else:
                writer.save(locations.spark_path(path) if path else text)
        elif path is None:  # an object store cannot rename, so it gets a new folder of parts
            _write(rows.orderBy(*order) if order else rows, text, text)
        else:
            _write_file(rows, path, order)
    except PySparkException as error:
        if any(sign in str(error)[:200] for sign in ("NOT_FOUND", "ALREADY_EXISTS", "SINGLE_PART")):
            raise InputError(
                f"Cannot export to {text}: {first_line(error)} Choose another target."
            ) from None
        raise


def _table(text: str) -> list[str] | None:
    parts = locations.table_parts(text)
    return parts if parts and len(parts) > 1 else None


def _format(text: str) -> str:
    return next((kind for ending, kind in _FILES.items() if text.lower().endswith(ending)), "delta")


def _write_file(rows: DataFrame, path: Path, order: Sequence[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".nodecover-", dir=path.parent))
    try:
        single = (rows.orderBy(*order) if order else rows).coalesce(1)
        _write(single, locations.spark_path(scratch / "rows"), path.name)
        written = next((scratch / "rows").glob("part-*"), None)
        if written is None:
            raise InputError(f"Spark's executors do not share {path.parent}. Export to a table.")
        written.replace(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _write(rows: DataFrame, folder: str, name: str) -> None:
    if _format(name) == "parquet":
        rows.write.parquet(folder)
        return
    # A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
    formula = r"^(?!-\d+$)(?='*[-=+@\t\r])"
    texts = [column for column, kind in rows.dtypes if kind == "string"]
    guarded = rows.select(
        [
            F.regexp_replace(rows[locations.quoted(column)], formula, "'").alias(column)
            if column in texts
            else rows[locations.quoted(column)]
            for column in rows.columns
        ]
    )
    guarded.write.csv(
        folder,
        header=True,
        escape='"',
        ignoreLeadingWhiteSpace=False,
        ignoreTrailingWhiteSpace=False,
        compression="gzip" if name.lower().endswith(".gz") else "none",
    )
