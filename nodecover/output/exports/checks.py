"""What a target of an export is, and whether it can be written. It needs no Spark."""

import os
from pathlib import Path
from typing import Any

from nodecover.config import locations
from nodecover.errors import InputError

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
FORMULA = r"^(?!-\d+$)(?='*[-=+@\t\r])"
_FILES = {".csv": "csv", ".csv.gz": "csv", ".parquet": "parquet", ".jsonl": "jsonl"}


def check_target(*targets: Any) -> None:
    """Refuse what cannot be written, before any work is done."""
    texts = [os.fspath(target) for target in targets if target is not None]
    if len(set(map(locations.place, texts))) < len(texts):
        raise InputError(
            f"Two exports would go to one place ({', '.join(texts)}). Give each its own."
        )
    for text in texts:
        _check(text)


def _check(text: str) -> None:
    if table_of(text):
        return
    locations.check_usable(text, "The export", is_written=True)
    path, is_table = locations.local_path(text), format_of(text) == "delta"
    ending = (path or Path(text)).suffix.lower()
    if is_table and ending not in ("", ".delta") and (path or ending[1:] in locations.FILE_ENDINGS):
        raise InputError(
            f"Cannot export to {text}. End it in .csv, .csv.gz, .parquet, .jsonl or .delta, or "
            "give schema.table."
        )
    if path is None:
        return
    if is_table and (
        path.is_file()
        or (path.is_dir() and any(path.iterdir()) and not (path / "_delta_log").is_dir())
    ):
        raise no_delta(text)
    locations.check_writable(path, is_file=not is_table)


def no_delta(text: str) -> InputError:
    return InputError(f"{text} exists and is no Delta table. Choose another path.")


def table_of(text: str) -> list[str] | None:
    parts = locations.table_parts(text)
    return parts if parts and len(parts) > 1 else None


def format_of(text: str) -> str:
    return next((kind for ending, kind in _FILES.items() if text.lower().endswith(ending)), "delta")
