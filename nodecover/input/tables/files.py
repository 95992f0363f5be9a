"""List the files behind a local path or pattern, and find their format and their partition keys."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from urllib.parse import unquote

from nodecover.config import locations
from nodecover.errors import InputError
from nodecover.input.tables import compression
from nodecover.input.tables.names import plain_name

WORKBOOK = "a workbook or a zip archive"
_MAGIC_BYTES = {
    b"PAR1": "Parquet",
    b"PARE": "encrypted Parquet",
    b"Obj\x01": "Avro",
    b"ARROW1\x00": "Arrow IPC",
    b"SQLite format 3\x00": "SQLite",
    b"PK\x03\x04": WORKBOOK,
    b"\xd0\xcf\x11\xe0": WORKBOOK,
}
_NULL_PARTITIONS = ("", "__HIVE_DEFAULT_PARTITION__", "\\N")
# For the folder that marks a table format: the format's name, and what to give in place of its files.
_TABLE_FORMATS = {
    "_delta_log": ("Delta", "that folder itself, or a path that leaves it out"),
    ".hoodie": ("Hudi", "its name in the catalog, or a DataFrame"),
}


@dataclass(frozen=True)
class File:
    uri: str
    path: Path | None  # None if only Spark can reach the file
    size: int
    folders: tuple[str, ...] = ()  # those between the given source and the file

    def __str__(self) -> str:
        return str(self.path or self.uri)

    @property
    def partition_values(self) -> dict[str, str | None]:
        """Return the values of the `key=value` folders as text, so that 007 stays 007."""
        pairs = (folder.split("=", 1) for folder in self.folders if "=" in folder[1:])
        return {
            unquote(key): None if value in _NULL_PARTITIONS else unquote(value)
            for key, value in pairs
        }

    @property
    def label(self) -> str:
        """Return the path below the source, by which an error names the file."""
        return "/".join([*self.folders, self.uri.rpartition("/")[2]])


def local_files(path: Path) -> list[File]:
    """Return the data files that are not empty."""
    root = locations.before_pattern(path)
    paths = locations.data_files(path)
    if paths != [path]:
        folders = {folder for file in paths for folder in file.parents}
        refuse_table_folders(map(str, folders), os.path.isdir)
        below_root = [str(folder) for folder in folders if folder.is_relative_to(root)]
        refuse_unfinished_folders(below_root, _has_files)
    return [
        File(locations.spark_path(file), file, size, file.relative_to(root).parts[:-1])
        for file in paths
        if (size := file.stat().st_size)
    ]


def _has_files(folder: str) -> bool:
    return any(files for _, _, files in os.walk(folder))


def refuse_unfinished_folders(folders: Iterable[str], exists: Callable[[str], bool]) -> None:
    """Stop at a folder with `_temporary`, out of which a job moves its files one by one."""
    for folder in sorted(folders):
        if exists(f"{folder}/_temporary"):
            raise InputError(
                f"{folder} has a _temporary folder, so the job that writes it has not ended and rows "
                "may be missing. Wait for that job or run it again; if the files are whole, remove "
                "the folder."
            )


def refuse_table_folders(folders: Iterable[str], exists: Callable[[str], bool]) -> None:
    """Stop at a Delta or Hudi folder, which keeps the files of deleted and replaced rows."""
    candidates = list(product(sorted(folders), _TABLE_FORMATS))
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(exists, map("/".join, candidates)))
    for (folder, marker), is_table in zip(candidates, results, strict=True):
        if is_table:
            table_format, fix = _TABLE_FORMATS[marker]
            raise InputError(
                f"{folder} is a {table_format} table, whose files also hold deleted rows. Give {fix}."
            )


def partition_keys(files: Sequence[File], names: Sequence[str]) -> dict[int, str]:
    """Return the partition keys that are not among the columns `names`, at positions after those."""
    stored = set(map(plain_name, names))
    keys = dict.fromkeys(key for file in files for key in file.partition_values)
    return dict(enumerate((key for key in keys if plain_name(key) not in stored), len(names)))


def local_format(path: Path) -> str:
    """Return a file's format. Of the formats, only text may be compressed as a whole."""
    with path.open("rb") as stream:
        start = stream.read(16)
        codec = compression.codec_of(start)
        if codec is None or (codec == "zip" and not compression.is_zip_archive(path)):
            return format_of(start)
        stream.seek(0)
        if format_of(compression.read_head(stream, str(path))) != "text":
            raise InputError(f"{path} is compressed as a whole, and is not text. Unpack it.")
    return "text"


def format_of(start: bytes) -> str:
    """Return the format of a file that starts with these bytes."""
    is_binary = any(byte < 9 or 13 < byte < 32 or byte > 126 for byte in start[3:16])
    if start.startswith(b"ORC") and (is_binary or start[3:4] in (b"", b"\n")):
        return "ORC"
    if start.startswith((b"PAR1", b"PARE")) and not is_binary and len(start) > 4:
        return "text"  # a user may be called PARENT
    return next((name for magic, name in _MAGIC_BYTES.items() if start.startswith(magic)), "text")
