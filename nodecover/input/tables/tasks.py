"""Read files split by split, in threads of this process or in Spark's tasks."""

import io
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO, Generic, TypeVar
from urllib.parse import unquote

import pyarrow as pa

from nodecover.config import locations
from nodecover.input.tables.files import File
from nodecover.input.tables.table import Batch
from nodecover.session.capacity import available_cores
from nodecover.session.rows import Batches, Engine, Rows

SPLIT_BYTES = 32 << 20
SMALL_BYTES = 1 << 18  # less than this is read in this process, faster than Spark starts a task

Metadata = TypeVar("Metadata")


@dataclass(frozen=True)
class Split(Generic[Metadata]):
    """A file, or the part of a file that one task reads."""

    file: File
    metadata: Metadata  # what the format's reader has to know about the file
    size: int = 0  # the estimated number of bytes, uncompressed
    # None is the whole file. Text has a range of bytes, and Parquet the start and step of row groups.
    part: tuple[int, int] | None = None


ReadSplit = Callable[[Split[Metadata], BinaryIO], Batches]


def tasks_can_open(file: File) -> bool:
    """Return whether a task can open the file itself. Otherwise Spark sends the task its bytes."""
    return file.path is not None and not locations.on_databricks()


def read_splits(
    engine: Engine, splits: Sequence[Split[Metadata]], read: ReadSplit[Metadata], schema: pa.Schema
) -> pa.Table | Rows:
    """Call `read` on every split. Return an Arrow table if that was done in this process."""
    size = sum(split.size for split in splits)
    if all(split.file.path for split in splits) and (not engine.is_spark or size < SMALL_BYTES):
        with ThreadPoolExecutor(available_cores()) as pool:
            results = pool.map(lambda split: list(_read_local(read, split)), splits)
            return pa.Table.from_batches([batch for result in results for batch in result], schema)
    on_spark = engine.on_spark()
    if all(tasks_can_open(split.file) for split in splits):
        task_count = min(len(splits), 1 + 2 * size // SPLIT_BYTES)
        indices = Rows(on_spark, on_spark.spark.range(0, len(splits), 1, task_count))
        return indices.map_batches(partial(_read_by_index, read, splits), schema)
    paths = spark_paths(split.file for split in splits)
    files = on_spark.spark.read.format("binaryFile").load(paths)
    contents = Rows(on_spark, files.selectExpr("_metadata.file_path AS uri", "content"))
    return contents.map_batches(partial(_read_contents, read, SplitsByUri(splits)), schema)


def inspect_remote_files(
    engine: Engine,
    files: Sequence[File],
    inspect: Callable[[File, BinaryIO], Split[Metadata] | None],
) -> list[Split[Metadata]]:
    """Call `inspect` on every file in one Spark job, and return its results other than None."""

    def read(split: Split[None], stream: BinaryIO) -> Batches:
        yield pa.record_batch({"split": [pickle.dumps(inspect(split.file, stream))]})

    whole_files = [Split(file, None) for file in files]
    rows = read_splits(engine, whole_files, read, pa.schema({"split": pa.binary()}))
    splits = [pickle.loads(row.split) for row in rows.fetch()]
    return sorted(filter(None, splits), key=lambda split: split.file.uri)


def spark_paths(files: Iterable[File]) -> list[str]:
    return [locations.unglobbed(file.uri) for file in files]


class SplitsByUri(Generic[Metadata]):
    """Look up a file's split by `_metadata.file_path`, in which Spark spells a URI its own way."""

    def __init__(self, splits: Iterable[Split[Metadata]]) -> None:
        self._splits = {_without_scheme(split.file.uri): split for split in splits}

    def __getitem__(self, uri: str) -> Split[Metadata]:
        return self._splits[_without_scheme(unquote(uri))]


def _without_scheme(uri: str) -> str:
    path = uri if uri.startswith("/") else uri.split(":", 1)[-1]
    return path.lstrip("/")


def with_partition_values(batch: Batch, file: File, keys: dict[int, str], row_count: int) -> Batch:
    """Add `file` to a batch, and the file's value of each partition key at that key's position."""
    columns = batch | {"file": file.label}
    for position, key in keys.items():
        value = pa.scalar(file.partition_values.get(key), pa.string())
        columns[position] = pa.repeat(value, row_count)
    return columns


def _read_local(read: ReadSplit[Metadata], split: Split[Metadata]) -> Iterator[pa.RecordBatch]:
    assert split.file.path
    with split.file.path.open("rb") as stream:
        yield from read(split, stream)


def _read_by_index(
    read: ReadSplit[Metadata], splits: Sequence[Split[Metadata]], batches: Batches
) -> Batches:
    for batch in batches:
        for index in batch["id"].to_pylist():
            yield from _read_local(read, splits[index])


def _read_contents(
    read: ReadSplit[Metadata], splits: SplitsByUri[Metadata], batches: Batches
) -> Batches:
    for batch in batches:
        for row in batch.to_pylist():
            yield from read(splits[row["uri"]], io.BytesIO(row["content"]))
