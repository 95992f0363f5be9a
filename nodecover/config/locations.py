"""Tell whether a piece of text names a table, a local path or a URI, and check that place."""

import glob
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import accumulate, takewhile
from pathlib import Path
from urllib.parse import unquote

from nodecover.errors import InputError, without_credentials

FILE_ENDINGS = frozenset(
    """csv tsv tab txt gz bz2 xz zst zip json jsonl ndjson parquet pq orc avro delta mtx edges adjlist
    dat xlsx xlsm xlsb xls ods""".split()  # noqa: SIM905
)
# Deletion vectors and column mapping shut out some readers, and Databricks may turn them on.
PORTABLE = {"delta.enableDeletionVectors": "false", "delta.columnMapping.mode": "none"}
WORKSPACE = Path("/Workspace")  # where a Databricks notebook has its working folder
_PART = r"(?:\w+|`[^`$]+`)"


def table_parts(text: str) -> list[str] | None:
    """Return the parts of `catalog.schema.table`, or None if `text` is better read as a path."""
    if not re.fullmatch(rf"{_PART}(\.{_PART}){{0,2}}", text) or os.path.exists(text):  # noqa: PTH110
        return None
    parts = re.findall(_PART, text)
    if len(parts) > 1 and parts[-1].lower() in FILE_ENDINGS:
        return None
    return [part.strip("`") for part in parts]


def quoted(*parts: str) -> str:
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


def local_path(text: str) -> Path | None:
    """Return the absolute path, unless `text` is the URI of another file system."""
    if text.startswith("file:"):
        return Path("/" + unquote(re.sub(r"^file:(//localhost/)?", "", text)).lstrip("/"))
    if re.match(r"[a-zA-Z][\w+.-]+:/", text):
        return None
    return Path(text).expanduser().resolve()


def without_sheet(text: str) -> tuple[str, str | None]:
    """Split `book.xlsx#March` into the workbook and the sheet."""
    match = re.fullmatch(r"(?is)(.*\.(?:xls[xmb]?|ods))#(.+)", text)
    return (match[1], match[2]) if match and not os.path.exists(text) else (text, None)  # noqa: PTH110


def on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ


def check_usable(location: str | os.PathLike[str], what: str, is_written: bool = False) -> None:
    """Refuse a place that Spark would fail on later, with a message that names no fix."""
    text = os.fspath(location)
    if re.match(r"(?i)s3[an]?://[^/@]*:.*@", text):
        raise InputError(
            f"{what} {text} has a key in it, which Hadoop ignores and logs may keep. Set "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY instead."
        )
    if not on_databricks() or names_a_table(location):
        return
    # Some compute reads a workspace file, so an input that asks for one explicitly is let through.
    path = local_path(text)
    is_explicit = text.startswith(("/", "file:")) or table_parts(text)
    if path and path.is_relative_to(WORKSPACE) and (is_written or not is_explicit):
        raise InputError(
            f"{what} {text} lies under {WORKSPACE}, which Spark cannot use. Give "
            f"{'catalog.schema' if what == 'The store' else 'a table'} or a path under /Volumes."
        )


def check_inputs_exist(*sources: object) -> None:
    """Refuse a local file that is not there, which needs no session. Tables and ids pass."""
    for source in sources:
        if isinstance(source, str | os.PathLike) and looks_like_a_path(text := os.fspath(source)):
            check_usable(text, "The input")
            if (path := local_path(without_sheet(text)[0])) and not path.exists():
                data_files(path)  # it may be a pattern


def nearest_existing(path: Path) -> Path:
    return next(each for each in (path, *path.parents) if os.path.exists(each))  # noqa: PTH110


def check_writable(path: Path, is_file: bool) -> None:
    if is_file and os.path.isdir(path):  # noqa: PTH112
        raise InputError(f"{path} is a folder. Name a file.")
    folder = nearest_existing(path.absolute().parent)
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(
            f"Cannot write {path}: {folder} is no writable folder. Choose another path."
        )


def looks_like_a_path(text: str) -> bool:
    """Return whether the text is more likely a path than some ids or the name of a table."""
    if table_parts(text):
        return False
    text = without_sheet(text)[0]
    has_ending = "." in text and text.rpartition(".")[2].lower() in FILE_ENDINGS
    return "/" in text or has_ending or os.path.exists(text)  # noqa: PTH110, as it never raises


def spark_path(path: Path) -> str:
    """Prefix `file:`, or a cluster would look on its default file system. A volume needs no prefix."""
    mounted = on_databricks() and path.parts[1:2] == ("Volumes",)
    return str(path) if mounted else f"file:{path}"


def unglobbed(path: str) -> str:
    """Escape a path for Spark's file readers, which take every path as a pattern."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", path)


def before_pattern(path: Path) -> Path:
    """Return the path itself, or the folder in which its pattern starts."""
    plain = takewhile(lambda part: not re.search(r"[*?\[]", part), path.parts)
    return path if path.exists() else Path(*plain)


def data_files(path: Path) -> list[Path]:
    """Return the file, or the visible files in a folder or matching a pattern."""
    matches = [path] if path.exists() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
    files = set()
    depth = len(before_pattern(path).parts)
    for match in matches:
        if any(map(_hidden, match.parts[depth:])):
            continue
        if match.is_dir():
            inside = (file for file in match.rglob("*") if file.is_file())
            files |= {f for f in inside if not any(map(_hidden, f.relative_to(match).parts))}
        else:
            files.add(match)
    if not files:
        raise InputError(f"There is no file at {path}. Check the path.")
    for file in files:
        if _hidden(file.name) or ":" in file.name or not file.is_file():
            raise InputError(
                f"Spark cannot read {file}: it takes only plain files whose names have no colon and "
                "do not start with _ or a dot. Save it under another name."
            )
    return sorted(files)


def _hidden(name: str) -> bool:
    """Recognise markers, checksums, Excel's lock files, and what S3 and Redshift put beside data."""
    is_marker = name.endswith("_$folder$") or name.startswith("~$") or name == "manifest"
    return is_marker or (name.startswith((".", "_")) and "=" not in name)


def names_a_table(source: object) -> bool:
    """Return whether the source is `schema.table`, for which a local session needs a metastore."""
    return isinstance(source, str) and len(table_parts(source) or ()) > 1


def is_small(text: str, most_bytes: int = 5_000_000) -> bool:
    """Return whether this is a local file or folder of at most that size."""
    with suppress(OSError):
        if (path := local_path(text)) and path.exists():
            files = path.rglob("*") if path.is_dir() else [path]
            sizes = (file.stat().st_size for file in files)
            return all(total <= most_bytes for total in accumulate(sizes))
    return False


def is_large(text: str) -> bool:
    """Return whether this is a local file or folder of over 500 MB."""
    path = local_path(text)
    return path is not None and os.path.exists(path) and not is_small(text, 500_000_000)  # noqa: PTH110


def place(source: str | os.PathLike[str]) -> str:
    """Return a canonical name: the same for `a.csv` and `./a.csv`, or for a table in any letter case."""
    text = os.fspath(source)
    if (parts := table_parts(text)) and len(parts) > 1:
        return ".".join(parts).lower().removeprefix("spark_catalog.")
    text = without_sheet(text)[0]
    if path := local_path(text):
        return os.path.realpath(path)
    scheme, _, rest = without_credentials(text).replace("***@", "").partition(":")
    scheme = re.sub(r"^(s3)[an]$|^(abfs|wasb)s$", r"\1\2", scheme.lower())
    return f"{scheme}:/{os.path.normpath('/' + rest.partition('?***')[0].lstrip('/'))}"


def places(inputs: Iterable[object]) -> list[str]:
    """Return the `place` of each input that has a name. Text too long for a name is a list of ids."""
    named = (os.fspath(each) for each in inputs if isinstance(each, str | os.PathLike))
    return [place(text) for text in named if 0 < len(text) < 2000]
