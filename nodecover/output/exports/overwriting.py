"""No command writes over its own input, however either is spelled."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from nodecover.config import locations
from nodecover.config.locations import place, places
from nodecover.errors import InputError
from nodecover.session import is_frame

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def spare_inputs(inputs: Sequence[Any], *targets: Any) -> None:
    """Refuse a target that is an input, holds one, or would become part of one. Needs no Spark."""
    for target in (target for target in targets if target is not None):
        written = place(target)
        for read in places(inputs):
            if _is_same(read, written) or _lies_in(read, written) or _is_matched(written, read):
                raise _refusal(target, read)
            if _lies_in(written, read) and (":/" in read or os.path.isdir(read)):  # noqa: PTH112
                raise InputError(
                    f"{target} lies in the input {read}, and would be read as part of it. Write it "
                    "to another folder."
                )
            if os.path.lexists(written) and any(_is_same(f, written) for f in _files(read)):
                raise _refusal(target, read)


def spare_files(spark: SparkSession, inputs: Sequence[Any], *targets: Any) -> None:
    """The same where only Spark knows the files: those of a DataFrame, a view or a named table."""
    for target in (os.fspath(target) for target in targets if target is not None):
        written = place(target)
        if locations.names_a_table(target):
            replaced = set(_spark_files(spark, target))
        elif ":/" in written or os.path.exists(written):  # noqa: PTH110
            replaced = {written}
        else:
            continue
        for source in inputs if replaced else ():
            for read in _spark_files(spark, source) or places([source]):
                if read in replaced or _lies_in(read, written) or _holds_any(read, replaced):
                    raise _refusal(target, read)


def _spark_files(spark: SparkSession, source: Any) -> list[str]:
    from pyspark.errors import PySparkException

    with suppress(PySparkException):
        parts = locations.table_parts(source) if isinstance(source, str) else None
        if parts and spark.catalog.tableExists(locations.quoted(*parts)):
            source = spark.read.table(locations.quoted(*parts))
        if is_frame(source):
            return [place(f if f.startswith("file:") else unquote(f)) for f in source.inputFiles()]
    return []


def _holds_any(folder: str, files: set[str]) -> bool:
    return any(_lies_in(file, folder) for file in files)


def _files(read: str) -> list[str]:
    """A folder or a pattern may reach the target through a link."""
    if os.path.isdir(read):  # noqa: PTH112
        return [str(file) for file in Path(read).rglob("*") if file.is_symlink()]
    return glob.glob(read, recursive=True) if read.startswith("/") else []  # noqa: PTH207


def _is_same(one: str, other: str) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samefile(one, other)  # noqa: PTH121
    return one == other


def _lies_in(inner: str, outer: str) -> bool:
    return inner.startswith(outer.rstrip("/") + "/")


def _is_matched(written: str, pattern: str) -> bool:
    """Whether the pattern takes in the target or one of its folders."""
    if not re.search(r"[*?\[]", pattern) or os.path.exists(pattern):  # noqa: PTH110
        return False
    if "**" in pattern:
        return fnmatchcase(written, pattern.replace("**/", "*"))
    parts, wanted = written.split("/"), pattern.split("/")
    return len(parts) >= len(wanted) and all(map(fnmatchcase, parts, wanted))


def _refusal(target: Any, read: str) -> InputError:
    return InputError(f"Writing {target} would replace the input {read}. Give it another name.")
