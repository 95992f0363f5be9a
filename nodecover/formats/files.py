"""The files behind a path, a pattern or a URI, and the columns that their folders' names hold."""

import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote, unquote

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StringType, StructField, StructType

from nodecover import locations
from nodecover.errors import InputError
from nodecover.formats.names import plain_name
from nodecover.progress import log

_NO_VALUE = ("", "__HIVE_DEFAULT_PARTITION__", "\\N")


@dataclass(frozen=True)
class File:
    uri: str
    path: Path | None  # None where only Spark can reach it
    keys: tuple[str, ...]  # of the `key=value` folders between the source and the file

    def __str__(self) -> str:
        return str(self.path or self.uri)


def local_files(path: Path) -> list[File]:
    found = locations.data_files(path)
    root = Path(*takewhile(lambda part: not re.search(r"[*?\[]", part), path.parts))
    root = path if path.exists() else root
    if found != [path]:
        _refuse_table_formats(found)
    if (root / "_temporary").is_dir() and not (root / "_SUCCESS").exists():
        log.warning("%s has a _temporary folder: the job that writes it may not have ended.", root)
    return [
        File(locations.spark_path(file), file, _keys(file.relative_to(root).parts[:-1]))
        for file in found
        if file.stat().st_size
    ]


def remote_files(spark: SparkSession, uri: str) -> list[File]:
    reader = spark.read.format("binaryFile").option("recursiveFileLookup", "true")
    root = re.split(r"[*?\[{]", uri.partition(":")[2] + "/")[0].rpartition("/")[0]
    depth = len([part for part in root.split("/") if part])
    files = []
    for name in sorted(map(unquote, reader.load(uri).inputFiles())):
        parts = [part for part in name.partition(":")[2].split("/") if part]
        files.append(File(name, None, _keys(parts[depth:-1])))
    return files


def _keys(folders: Sequence[str]) -> tuple[str, ...]:
    return tuple(folder.partition("=")[0] for folder in folders if "=" in folder[1:])


def _refuse_table_formats(files: list[Path]) -> None:
    """Such a table keeps the files of its deleted and replaced rows."""
    for folder in sorted({parent for file in files for parent in file.parents}):
        if os.path.isdir(folder / "_delta_log"):  # noqa: PTH112, as it never raises
            raise InputError(
                f"{folder} is a Delta table, whose files also hold deleted rows. Give that folder "
                "itself, or a path that leaves it out."
            )
        if os.path.isdir(folder / ".hoodie"):  # noqa: PTH112
            raise InputError(
                f"{folder} is a Hudi table, whose files also hold deleted rows. Give its name in "
                "the catalog, or a DataFrame."
            )


def keys_of(files: Sequence[File], names: Sequence[str]) -> list[str]:
    """The folders' keys, less those that the files hold as columns too."""
    held = set(map(plain_name, names))
    keys = dict.fromkeys(key for file in files for key in file.keys)
    return [key for key in keys if plain_name(unquote(key)) not in held]


def key_value(key: str) -> Column:
    """The text after `key=` in the URI `file`. Left to itself, Spark would read 007 as 7."""

    def decoded(text: Column) -> Column:
        return F.coalesce(F.try_url_decode(F.replace(text, F.lit("+"), F.lit("%2B"))), text)

    path, mark = decoded(F.col("file")), f"/{key}="
    value = F.substring_index(F.substring_index(path, mark, -1), "/", 1)
    return F.when(path.contains(mark) & ~value.isin(*_NO_VALUE), decoded(value))


def spark_paths(files: Sequence[File]) -> list[str]:
    return [locations.unglobbed(file.uri) for file in files]


def per_file(
    spark: SparkSession,
    files: Sequence[File],
    read: Callable[[BinaryIO, str], Iterator[pa.RecordBatch]],
    schema: str | StructType,
) -> DataFrame:
    """`read` each file in a Python task, given its bytes and its name. The rows get its `file`."""

    def work(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for row in batch.to_pylist():
                path, file = row.get("path"), row["file"]
                with Path(path).open("rb") if path else io.BytesIO(row["content"]) as stream:
                    for rows in read(stream, path or unquote(file)):
                        yield rows.append_column("file", pa.repeat(file, rows.num_rows))

    if files[0].path and not locations.on_databricks():  # whose tasks may not open files
        names = {"file": [quote(f.uri) for f in files], "path": [str(f.path) for f in files]}
        listed = spark.createDataFrame(pa.table(names)).repartition(min(len(files), 256))
    else:
        whole = spark.read.format("binaryFile").load(spark_paths(files))
        listed = whole.selectExpr("_metadata.file_path AS file", "content")
    if isinstance(schema, str):
        return listed.mapInArrow(work, f"{schema}, file string")
    return listed.mapInArrow(work, StructType([*schema, StructField("file", StringType())]))
