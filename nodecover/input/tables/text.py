"""One or many text files as a table. Each file has a layout of its own.

A plain file is cut into stretches, one for each task. A file that is compressed, is in UTF-16 or is
written in a dialect goes to one task. At a URI, Spark reads the lines of a large file for the tasks.
"""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, groupby
from typing import Any, BinaryIO, NamedTuple

import pyarrow as pa

from nodecover.errors import InputError
from nodecover.input.tables import cutting, lines, tasks, unpacking
from nodecover.input.tables.delimited import JSON
from nodecover.input.tables.files import File, keys_of
from nodecover.input.tables.layout import Layout, Sniffing, no_rows, sniff
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Convert, Table
from nodecover.input.tables.tasks import PIECE_BYTES, Piece
from nodecover.progress import note
from nodecover.session.rows import Batches, Engine, Rows

MOST_KEYS = 2000
LARGEST_HANDED = 64 << 20  # of a file at a URI that a task is given whole, if Spark can split it
_PACKING = 4  # how many times smaller a compressed file is taken to be
_Take = Callable[
    [Piece, lines.Lines, bool], pa.RecordBatch
]  # the last: whether they start the file


class _How(NamedTuple):
    layout: Layout
    is_packed: bool
    order: Sequence[int | None] = ()  # where the table's columns are in this file


class _Head(io.BytesIO):
    """The first bytes of a file, which Spark has unpacked already."""


def text_table(engine: Engine, files: Sequence[File], name: str, sniffing: Sniffing) -> Table:
    found = _sniffed(engine, files, name, sniffing)
    if not found:
        raise no_rows(name)
    layouts = [piece.how.layout for piece in found]
    lead = next((layout for layout in layouts if layout.names), layouts[0])
    if guessed := sorted({layout.encoding for layout in layouts if layout.is_guess}):
        note(
            f"{name} is not UTF-8, and is read as {' and '.join(guessed)}. --encoding names another."
        )
    line_bytes = 1 + sum(len(c) + 1 for row in lead.sample for c in row) / max(1, len(lead.sample))
    engine.check_room(sum(piece.size for piece in found) / max(line_bytes, 8), name)
    names = list(lead.names or [""] * lead.width)
    if all(layout.delimiter == JSON for layout in layouts):  # a writer leaves empty values out
        names = _json_keys(engine, found, name)
    pieces = [piece._replace(how=_fitted(piece.how, names, name)) for piece in found]
    keys = dict(enumerate(keys_of([piece.file for piece in pieces], names), len(names)))

    def scan(used: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool) -> Any:
        own = {at: key for at, key in keys.items() if at in used}
        take = partial(_batch, [at for at in used if at not in keys], own, convert)
        return _over_lines(engine, pieces, take, schema, locate)

    def peek(at: int) -> list[str | None]:
        if at in keys:
            return [piece.file.keys.get(keys[at]) for piece in pieces]
        own = at if lead.names is None or lead.delimiter != JSON else _place(lead.names, names[at])
        return [row[own] if own is not None and own < len(row) else None for row in lead.sample]

    return Table(
        engine,
        name,
        [*names, *keys.values()],
        [pa.string()] * (len(names) + len(keys)),
        scan,
        peek,
        keys=len(keys),
        # Where any file has semicolons, 2.500 may be thousands.
        delimiter=";" if any(each.delimiter == ";" for each in layouts) else lead.delimiter,
        is_ragged=len({sum(map(bool, row)) for row in lead.sample}) > 1,
    )


def _sniffed(engine: Engine, files: Sequence[File], name: str, sniffing: Sniffing) -> list[Piece]:
    """The files that have rows."""
    look = partial(_look, name if len(files) == 1 else None, sniffing, files[:20])
    if files[0].path:
        found = []
        for file in files:
            with open(str(file), "rb") as stream:  # noqa: PTH123
                found.append(look(file, stream))
    else:
        found = _sniffed_by_spark(engine, files, look)
    return [piece for piece in found if piece.how]


def _look(
    name: str | None, sniffing: Sniffing, sampled: Sequence[File], file: File, stream: BinaryIO
) -> Piece:
    is_packed = unpacking.is_packed(stream.read(8), file)
    stream.seek(0)
    head = stream.read() if isinstance(stream, _Head) else unpacking.head_of(stream, file)
    layout = sniff(head, name or str(file), *sniffing, 2000 if file == sampled[0] else 200)
    if layout and isinstance(stream, _Head):
        layout = replace(layout, is_whole=False)
    how = layout and _How(layout if file in sampled else replace(layout, sample=[]), is_packed)
    is_all = is_packed and len(head) < unpacking.HEAD_BYTES
    size = len(head) if is_all else max(len(head), file.size * (_PACKING if is_packed else 1))
    return Piece(file, how, size=size)


def _sniffed_by_spark(engine: Engine, files: Sequence[File], look: Any) -> list[Piece]:
    from nodecover.input.tables.remote import head_of

    small = [file for file in files if file.size <= LARGEST_HANDED]
    found = tasks.looked_at(engine, small, look) if small else []
    large = (file for file in files if file.size > LARGEST_HANDED)
    found += [look(file, _Head(head_of(engine.spark, file))) for file in large]
    return sorted(found, key=lambda piece: piece.file.uri)


def _json_keys(engine: Engine, pieces: Sequence[Piece], name: str) -> list[str]:
    """A key may first come on any line."""
    keys = dict.fromkeys(key for piece in pieces for key in piece.how.layout.names)
    if longer := [piece for piece in pieces if not piece.how.layout.is_whole]:
        found = _over_lines(engine, longer, _keys_in, pa.schema({"said": pa.string()}), False)
        if isinstance(found, Rows):
            found = found.distinct().sql(f"SELECT * FROM {{rows}} LIMIT {MOST_KEYS + 1}").arrow()
        keys |= dict.fromkeys(sorted(found["said"].to_pylist()))
    if len(keys) > MOST_KEYS:
        raise InputError(f"{name} has over {MOST_KEYS:,} keys. Give every row the same ones.")
    return list(keys)


def _keys_in(piece: Piece, some: lines.Lines, is_start: bool) -> pa.RecordBatch:
    keys = sorted(cutting.json_keys(some.texts))[: MOST_KEYS + 1]
    return pa.record_batch({"said": pa.array(keys, pa.string())})


def _place(names: Sequence[str], name: str) -> int | None:
    return names.index(name) if name in names else None


def _fitted(how: _How, names: Sequence[str], name: str) -> _How:
    layout = replace(how.layout, sample=[])
    ours, theirs = ([plain_name(n) for n in each] for each in (names, layout.names or ()))
    if layout.delimiter == JSON and {*(layout.names or ())} <= {*names}:
        return _How(replace(layout, names=tuple(names)), how.is_packed, range(len(names)))
    if ours == theirs or not theirs:
        if layout.width == len(names):
            return _How(layout, how.is_packed, range(len(names)))
    elif sorted(ours) == sorted(theirs):
        return _How(layout, how.is_packed, [theirs.index(column) for column in ours])
    raise InputError(
        f"The files of {name} have different columns: {tuple(names) if any(names) else len(names)} "
        f"and {layout.names or layout.width}. Narrow the path with a pattern, such as *.csv."
    )


def _batch(
    used: Sequence[int], keys: dict[int, str], convert: Convert,
    piece: Piece, some: lines.Lines, is_start: bool,
) -> pa.RecordBatch:  # fmt: skip
    found = cutting.batch_of(some, piece.how.layout, [piece.how.order[at] for at in used], is_start)
    batch = {used[at] if isinstance(at, int) else at: cells for at, cells in found.items()}
    return convert(tasks.with_keys(batch, piece.file, keys, len(found["number"])))


def _over_lines(
    engine: Engine, pieces: Sequence[Piece], take: _Take, schema: pa.Schema, locate: bool
) -> pa.Table | Rows:
    """To `locate` rows, one task reads all of a file, and so knows the numbers of its lines."""
    streamed = [piece for piece in pieces if _is_streamed(piece)]
    others = [piece for piece in pieces if not _is_streamed(piece)]
    cut = [each for piece in others for each in ([piece] if locate else _stretches(piece))]
    found = tasks.over(engine, cut, partial(_read, take), schema) if cut else None
    if not streamed:
        return found
    rows = _through_spark(engine, streamed, take, schema, locate)
    if found is None:
        return rows
    return rows.union(found if isinstance(found, Rows) else rows.engine.rows(found))


def _is_streamed(piece: Piece) -> bool:
    layout = piece.how.layout
    is_large = piece.file.size > LARGEST_HANDED and not tasks.is_at_hand(piece.file)
    is_known = not piece.how.is_packed or piece.file.uri.endswith((".gz", ".bz2"))
    return is_large and is_known and layout.is_splittable and not layout.multiline


def _stretches(piece: Piece) -> list[Piece]:
    if (
        piece.how.is_packed
        or not piece.how.layout.is_splittable
        or not tasks.is_at_hand(piece.file)
    ):
        return [piece]
    count = -(-piece.size // PIECE_BYTES)
    size = -(-piece.size // count)
    parts = ((start, start + size) for start in range(0, piece.size, size))
    return [piece._replace(part=part, size=size) for part in parts] if count > 1 else [piece]


def _read(take: _Take, piece: Piece, stream: BinaryIO) -> Batches:
    name, layout = str(piece.file), piece.how.layout
    if piece.part is None:
        return (take(piece, some, True) for some in lines.whole_file(stream, name, layout))
    found = lines.stretch(stream, name, layout, *piece.part)
    return (take(piece, some, piece.part[0] == 0) for some in found)


def _through_spark(
    engine: Engine, pieces: Sequence[Piece], take: _Take, schema: pa.Schema, locate: bool
) -> Rows:
    spark, piece_of = engine.on_spark(), tasks.by_uri(pieces)
    found = spark.spark.read.text(tasks.spark_paths(piece.file for piece in pieces)).selectExpr(
        "_metadata.file_path AS uri", "_metadata.file_block_start AS block", "binary(value) AS line"
    )
    before: dict[Any, int] = {}  # the lines of a file that come before each of its blocks
    counts = sorted(found.groupBy("uri", "block").count().collect()) if locate else []
    for _, its in groupby(counts, lambda row: row[0]):
        blocks = list(its)
        before |= dict(
            zip(
                (row[:2] for row in blocks),
                accumulate((row[2] for row in blocks), initial=0),
                strict=False,
            )
        )

    def work(batches: Batches) -> Batches:
        for (uri, start), runs in groupby(_runs(batches), lambda run: run[0]):
            piece = piece_of(uri)
            layout = piece.how.layout
            blocks = (text.decode(layout.encoding, "replace").encode() for _, text in runs)
            for texts, numbers in lines.rows_of(blocks, layout):
                yield take(
                    piece, lines.Lines(texts, numbers + before.get((uri, start), 0)), not start
                )

    return Rows(spark, found).mapped(work, schema)


def _runs(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[tuple[str, int], bytes]]:
    """The lines of one block of one file, joined again."""
    for batch in batches:
        rows = pa.table(batch).group_by(["uri", "block"], use_threads=False)
        for run in rows.aggregate([("line", "list")]).to_pylist():
            yield (run["uri"], run["block"]), b"\n".join([*run["line_list"], b""])
