"""Work on files, a piece at a time: in threads of this process, or in Spark's tasks."""

import io
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, BinaryIO, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from nodecover.config import locations
from nodecover.input.tables.files import File
from nodecover.input.tables.table import Batch
from nodecover.session.capacity import cores_here
from nodecover.session.rows import Batches, Engine, Rows

PIECE_BYTES = 32 << 20
SMALL_BYTES = 1 << 18  # so little is read here even for Spark, which takes longer to start a task


class Piece(NamedTuple):
    file: File
    how: Any = None  # what its reader has to know
    part: tuple[int, int] | None = None  # its bytes or its row groups, unless it is the whole file
    size: int = 0  # about how many bytes it has, unpacked


Read = Callable[[Piece, BinaryIO], Iterable[pa.RecordBatch]]


def is_at_hand(file: File) -> bool:
    """Whether a task can open it. Otherwise Spark hands the task its bytes."""
    return file.path is not None and not locations.on_databricks()


def over(engine: Engine, pieces: Sequence[Piece], read: Read, schema: pa.Schema) -> pa.Table | Rows:
    size = sum(piece.size for piece in pieces)
    if all(piece.file.path for piece in pieces) and (not engine.is_spark or size < SMALL_BYTES):
        with ThreadPoolExecutor(cores_here()) as pool:
            found = pool.map(lambda piece: [*_opened(read, piece)], pieces)
            return pa.Table.from_batches([batch for its in found for batch in its], schema)
    spark = engine.on_spark()
    if all(is_at_hand(piece.file) for piece in pieces):
        tasks = min(len(pieces), 1 + 2 * size // PIECE_BYTES)
        numbers = Rows(spark, spark.spark.range(0, len(pieces), 1, tasks))
        return numbers.mapped(partial(_by_number, read, pieces), schema)
    whole = spark.spark.read.format("binaryFile").load(spark_paths(piece.file for piece in pieces))
    contents = Rows(spark, whole.selectExpr("_metadata.file_path AS uri", "content"))
    return contents.mapped(partial(_by_content, read, by_uri(pieces)), schema)


def looked_at(
    engine: Engine, files: Sequence[File], look: Callable[[File, BinaryIO], Piece]
) -> list[Piece]:
    """What `look` finds in each file at a URI, in one job."""

    def read(piece: Piece, stream: BinaryIO) -> Batches:
        yield pa.record_batch({"piece": [pickle.dumps(look(piece.file, stream))]})

    rows = over(engine, [*map(Piece, files)], read, pa.schema({"piece": pa.binary()}))
    return sorted((pickle.loads(row.piece) for row in rows.fetch()), key=lambda it: it.file.uri)


def spark_paths(files: Iterable[File]) -> list[str]:
    return [locations.unglobbed(file.uri) for file in files]


def by_uri(pieces: Iterable[Piece]) -> Callable[[str], Piece]:
    """Finds the piece of a file as Spark names it."""
    return partial(_named, {_tail(piece.file.uri): piece for piece in pieces})


def with_keys(batch: Batch, file: File, keys: dict[int, str], count: int) -> Batch:
    """With its `file`, and at these positions the values in its folders' names."""
    values: Batch = {
        at: pa.repeat(pa.scalar(file.keys.get(key), pa.string()), count) for at, key in keys.items()
    }
    return {**batch, **values, "file": file.label}


def _tail(uri: str) -> str:
    return uri.split(":", 1)[-1].lstrip("/") if not uri.startswith("/") else uri.lstrip("/")


def _named(pieces: dict[str, Piece], uri: str) -> Piece:
    return pieces[_tail(unquote(uri))]


def _opened(read: Read, piece: Piece) -> Iterator[pa.RecordBatch]:
    assert piece.file.path
    with piece.file.path.open("rb") as stream:
        yield from read(piece, stream)


def _by_number(read: Read, pieces: Sequence[Piece], batches: Batches) -> Batches:
    for batch in batches:
        for number in batch["id"].to_pylist():
            yield from _opened(read, pieces[number])


def _by_content(read: Read, piece_of: Callable[[str], Piece], batches: Batches) -> Batches:
    for batch in batches:
        for row in batch.to_pylist():
            yield from read(piece_of(row["uri"]), io.BytesIO(row["content"]))
