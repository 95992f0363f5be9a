"""The files behind a path or a pattern, their format, and the columns in their folders' names."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import compress, product
from pathlib import Path
from urllib.parse import unquote

from nodecover.config import locations
from nodecover.errors import InputError
from nodecover.input.tables import unpacking
from nodecover.input.tables.names import plain_name

WORKBOOK = "a workbook or a zip archive"
_MARKS = {
    b"PAR1": "Parquet",
    b"PARE": "encrypted Parquet",
    b"Obj\x01": "Avro",
    b"ARROW1\x00": "Arrow IPC",
    b"SQLite format 3\x00": "SQLite",
    **dict.fromkeys((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), WORKBOOK),
}
_NO_VALUE = ("", "__HIVE_DEFAULT_PARTITION__", "\\N")
_TABLES = {
    "_delta_log": ("Delta", "that folder itself, or a path that leaves it out"),
    ".hoodie": ("Hudi", "its name in the catalog, or a DataFrame"),
}


@dataclass(frozen=True)
class File:
    uri: str
    path: Path | None  # None where only Spark can reach it
    size: int
    folders: tuple[str, ...] = ()  # between the source and the file

    def __str__(self) -> str:
        return str(self.path or self.uri)

    @property
    def keys(self) -> dict[str, str | None]:
        """The `key=value` folders, with their values as text: 007 stays 007."""
        parts = (folder.partition("=") for folder in self.folders if "=" in folder[1:])
        return {unquote(k): None if v in _NO_VALUE else unquote(v) for k, _, v in parts}

    @property
    def label(self) -> str:
        """As an error names it."""
        return "/".join([*self.folders, self.uri.rpartition("/")[2]])


def local_files(path: Path) -> list[File]:
    root, found = locations.before_pattern(path), locations.data_files(path)
    if found != [path]:
        folders = {folder for file in found for folder in file.parents}
        refuse_tables(map(str, folders), os.path.isdir)
        refuse_unfinished((str(f) for f in folders if f.is_relative_to(root)), _has_files)
    return [
        File(locations.spark_path(file), file, size, file.relative_to(root).parts[:-1])
        for file in found
        if (size := file.stat().st_size)
    ]


def _has_files(folder: str) -> bool:
    return any(files for _, _, files in os.walk(folder))


def refuse_unfinished(folders: Iterable[str], exists: Callable[[str], bool]) -> None:
    """Spark and Hadoop keep a job's files in `_temporary`, and move them out one by one at its end."""
    for folder in sorted(folders):
        if exists(f"{folder}/_temporary"):
            raise InputError(
                f"{folder} has a _temporary folder, so the job that writes it has not ended and rows "
                "may be missing. Wait for that job or run it again; if the files are whole, remove "
                "the folder."
            )


def refuse_tables(folders: Iterable[str], exists: Callable[[str], bool]) -> None:
    """Such a table keeps the files of its deleted and replaced rows."""
    places = list(product(sorted(folders), _TABLES))
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(exists, map("/".join, places)))
    for folder, mark in compress(places, found):
        kind, fix = _TABLES[mark]
        raise InputError(
            f"{folder} is a {kind} table, whose files also hold deleted rows. Give {fix}."
        )


def keys_of(files: Sequence[File], names: Sequence[str]) -> list[str]:
    """The folders' keys, less those that the files hold as columns too."""
    held = set(map(plain_name, names))
    keys = dict.fromkeys(key for file in files for key in file.keys)
    return [key for key in keys if plain_name(key) not in held]


def local_format(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(16)
        is_zip = start[:2] == b"PK"
        if not unpacking.compression(start) or (is_zip and not unpacking.is_archive(path)):
            return format_of(start)
        file.seek(0)
        if format_of(unpacking.head_of(file, path)) != "text":
            raise InputError(f"{path} is compressed as a whole, and is not text. Unpack it.")
    return "text"


def format_of(start: bytes) -> str:
    is_binary = any(byte < 9 or 13 < byte < 32 or byte > 126 for byte in start[3:16])
    if start.startswith(b"ORC") and (is_binary or start[3:4] in (b"", b"\n")):
        return "ORC"
    if start.startswith((b"PAR1", b"PARE")) and not is_binary and len(start) > 4:
        return "text"  # a user may be called PARENT
    return next((form for mark, form in _MARKS.items() if start.startswith(mark)), "text")
