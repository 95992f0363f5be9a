"""Tell what an export's target is, and check that it can be written. None of this needs Spark."""

import os
from pathlib import Path

from nodecover.config import locations
from nodecover.errors import InputError

Target = str | os.PathLike[str]

# It matches the start of a cell that a spreadsheet would run as a formula. An apostrophe is put there.
FORMULA = r"^(?!-\d+$)(?='*[-=+@\t\r])"
_FILE_FORMATS = {".csv": "csv", ".csv.gz": "csv", ".parquet": "parquet", ".jsonl": "jsonl"}


def check_target(*targets: Target | None) -> None:
    """Refuse a target that cannot be written, before any work is done."""
    names = target_names(*targets)
    if len(set(map(locations.place, names))) < len(names):
        raise InputError(
            f"Two exports would go to one place ({', '.join(names)}). Give each its own."
        )
    for name in names:
        if not table_of(name):
            _check_path(name)


def target_names(*targets: Target | None) -> list[str]:
    """Return the targets that are given, as text."""
    return [os.fspath(target) for target in targets if target is not None]


def _check_path(target: str) -> None:
    locations.check_usable(target, "The export", is_written=True)
    path = locations.local_path(target)
    is_delta = format_of(target) == "delta"
    suffix = (path or Path(target)).suffix.lower()
    # A URI may have a dot in a folder's name, so there only the suffix of a known format is refused.
    has_file_suffix = suffix not in ("", ".delta") and (
        path or suffix[1:] in locations.FILE_ENDINGS
    )
    if is_delta and has_file_suffix:
        raise InputError(
            f"Cannot export to {target}. End it in .csv, .csv.gz, .parquet, .jsonl or .delta, or "
            "give schema.table."
        )
    if path is None:
        return
    if is_delta and _has_content(path) and not (path / "_delta_log").is_dir():
        raise not_delta_error(target)
    locations.check_writable(path, is_file=not is_delta)


def _has_content(path: Path) -> bool:
    return path.is_file() or (path.is_dir() and any(path.iterdir()))


def not_delta_error(target: str) -> InputError:
    return InputError(f"{target} exists and is no Delta table. Choose another path.")


def table_of(target: str) -> list[str] | None:
    """Return the parts of `schema.table` or `catalog.schema.table`, or None for a path."""
    parts = locations.table_parts(target)
    return parts if parts and len(parts) > 1 else None


def format_of(target: str) -> str:
    """Return "csv", "parquet" or "jsonl" by the target's suffix, and otherwise "delta"."""
    for suffix, file_format in _FILE_FORMATS.items():
        if target.lower().endswith(suffix):
            return file_format
    return "delta"
