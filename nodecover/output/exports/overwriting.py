"""Keep a command from writing over its own input, however the two are spelled."""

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
from nodecover.output.exports.checks import Target, target_names
from nodecover.session import is_frame

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def protect_inputs(inputs: Sequence[object], *targets: Target | None) -> None:
    """Refuse a target that is an input, holds one, or would become part of one. It needs no Spark."""
    for target in target_names(*targets):
        output = place(target)
        for source in places(inputs):
            if _is_same(source, output) or _is_inside(source, output) or _matches(output, source):
                raise _overwrite_error(target, source)
            if _is_inside(output, source) and (":/" in source or os.path.isdir(source)):  # noqa: PTH112
                raise InputError(
                    f"{target} lies in the input {source}, and would be read as part of it. Write "
                    "it to another folder."
                )
            if os.path.lexists(output) and _links_to(source, output):
                raise _overwrite_error(target, source)


def protect_input_files(
    spark: SparkSession, inputs: Sequence[object], *targets: Target | None
) -> None:
    """Refuse a target that shares files with an input, where only Spark knows the files.

    That is so for a DataFrame, a view or a named table, on either side.
    """
    for target in target_names(*targets):
        output = place(target)
        if locations.names_a_table(target):
            replaced = set(_spark_files(spark, target))
        elif ":/" in output or os.path.exists(output):  # noqa: PTH110
            replaced = {output}
        else:
            replaced = set()
        if not replaced:
            continue
        for source in inputs:
            for path in _spark_files(spark, source) or places([source]):
                holds_replaced = any(_is_inside(file, path) for file in replaced)
                if path in replaced or _is_inside(path, output) or holds_replaced:
                    raise _overwrite_error(target, path)


def _spark_files(spark: SparkSession, source: Any) -> list[str]:
    """Return the files behind a DataFrame or a name in the catalog, and none for any other source."""
    from pyspark.errors import PySparkException

    with suppress(PySparkException):
        parts = locations.table_parts(source) if isinstance(source, str) else None
        if parts and spark.catalog.tableExists(locations.quoted(*parts)):
            source = spark.read.table(locations.quoted(*parts))
        if is_frame(source):
            uris = source.inputFiles()
            return [place(uri if uri.startswith("file:") else unquote(uri)) for uri in uris]
    return []


def _links_to(source: str, output: str) -> bool:
    """Return whether a folder or a pattern reaches the output through a link."""
    files = []
    if os.path.isdir(source):  # noqa: PTH112
        files = [str(file) for file in Path(source).rglob("*") if file.is_symlink()]
    elif source.startswith("/"):
        files = glob.glob(source, recursive=True)  # noqa: PTH207
    return any(_is_same(file, output) for file in files)


def _is_same(path: str, other: str) -> bool:
    try:
        return os.path.samefile(path, other)  # noqa: PTH121
    except (OSError, ValueError):
        return path == other


def _is_inside(path: str, folder: str) -> bool:
    return path.startswith(folder.rstrip("/") + "/")


def _matches(path: str, pattern: str) -> bool:
    """Return whether a pattern with wildcards matches the path or one of its folders."""
    if not re.search(r"[*?\[]", pattern) or os.path.exists(pattern):  # noqa: PTH110
        return False
    if "**" in pattern:
        return fnmatchcase(path, pattern.replace("**/", "*"))
    parts, pattern_parts = path.split("/"), pattern.split("/")
    return len(parts) >= len(pattern_parts) and all(map(fnmatchcase, parts, pattern_parts))


def _overwrite_error(target: str, source: str) -> InputError:
    return InputError(f"Writing {target} would replace the input {source}. Give it another name.")
