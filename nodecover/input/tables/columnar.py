"""Parquet and ORC files as a table, with the columns of all of them and not just of the first.

Arrow reads them, unless Spark can give the values as they are, or the files lie at a URI and agree
in their types: then Spark's own reader splits them over the tasks.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from nodecover.errors import InputError, first_line
from nodecover.input.tables import arrow, tasks
from nodecover.input.tables.files import File, keys_of
from nodecover.input.tables.table import Batch, Convert, Table
from nodecover.input.tables.tasks import Piece
from nodecover.session.rows import Batches, Engine, Rows

_PLAIN = (pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.float32(), pa.float64())
_ROW_BYTES = 16  # about, unpacked
_Places = dict[int, str]  # for each of the table's columns that a file has, its name there


def columnar_table(engine: Engine, files: Sequence[File], form: str, name: str) -> Table:
    """`form` is Parquet or ORC."""
    merged = None if tasks.is_at_hand(files[0]) else _merged(engine, files, form)
    pieces = merged[1] if merged else _with_schemas(engine, files, form)
    if files[0].path and not merged:
        engine.check_room(sum(piece.size for piece in pieces) / _ROW_BYTES, name)
    names, kinds, places = _united([piece.how for piece in pieces])
    keys = dict(enumerate(keys_of(files, names), len(names)))
    schemas = {piece.how for piece in pieces}
    pieces = [piece._replace(how=places[piece.how]) for piece in pieces]

    def scan(used: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool) -> Any:
        wanted = {at: kinds[at] for at in used if at not in keys}
        finish = partial(_finished, wanted, {at: keys[at] for at in used if at in keys}, convert)
        if merged:
            cells = merged[0].selectExpr(*(f"c{at}" for at in wanted), "uri")
            work = partial(_by_file, tasks.by_uri(pieces), finish)
            return Rows(engine.on_spark(), cells).mapped(work, schema)
        cut = [part for piece in pieces for part in _parts(piece, form)]
        return tasks.over(engine, cut, partial(_read, form, list(wanted), finish), schema)

    def native(used: Sequence[int]) -> Rows | None:
        """Of columns of numbers, which every file has in one type."""
        if not engine.is_spark or any(at in keys for at in used):
            return None
        if merged:
            return Rows(engine, merged[0])
        own = [pa.field(names[at], kinds[at]) for at in used]
        is_plain = all(field.type in _PLAIN and names.count(field.name) == 1 for field in own)
        folded = [column.lower() for column in names]
        if (
            not is_plain
            or len({*folded}) < len(folded)
            or any(f not in s for f in own for s in schemas)
        ):
            return None
        from pyspark.sql.pandas.types import from_arrow_schema

        reader = engine.spark.read.format(form).schema(from_arrow_schema(pa.schema(own)))
        rows = reader.load(tasks.spark_paths(files)).select("*")
        return Rows(engine, rows.toDF(*(f"c{at}" for at in used)))

    def peek(at: int) -> list[str | None]:
        if at in keys:
            return [file.keys.get(keys[at]) for file in files]
        if merged:
            return [row[0] for row in merged[0].selectExpr(f"string(c{at})").take(200)]
        first = next(piece for piece in pieces if at in piece.how or piece is pieces[-1])
        schema = pa.schema({"cell": pa.string()})
        read = partial(_first_cells, form, at)
        found = tasks.over(engine, [first._replace(size=0)], read, schema)
        return list((found.arrow() if isinstance(found, Rows) else found)["cell"].to_pylist())

    types = [*kinds, *[pa.string()] * len(keys)]
    return Table(engine, name, [*names, *keys.values()], types, scan, peek, native, len(keys))


def _merged(engine: Engine, files: Sequence[File], form: str) -> tuple[Any, list[Piece]] | None:
    """Spark's reading as c0, c1, ... and `uri`, unless the files differ or it refuses a type."""
    from py4j.protocol import Py4JJavaError
    from pyspark.errors import PySparkException

    from nodecover.input.tables.frames import kind_of

    try:
        reader = engine.spark.read.format(form).option("mergeSchema", "true")
        frame = reader.load(tasks.spark_paths(files))
        schema = pa.schema((field.name, kind_of(field.dataType)) for field in frame.schema)
    except (PySparkException, Py4JJavaError):
        return None
    rows = frame.select("*", "_metadata.file_path")
    labels = (f"c{at}" for at in range(len(schema)))
    return rows.toDF(*labels, "uri"), [Piece(file, schema) for file in files]


def _with_schemas(engine: Engine, files: Sequence[File], form: str) -> list[Piece]:
    if files[0].path:
        with ThreadPoolExecutor(8) as pool:
            return list(pool.map(lambda file: _described(form, file, file.path), files))
    return tasks.looked_at(engine, files, partial(_described, form))


@contextmanager
def _opened(form: str, source: Any, file: File) -> Iterator[Any]:
    try:
        if form == "ORC":
            from pyarrow import orc

            yield orc.ORCFile(source)
        else:
            with pq.ParquetFile(source, coerce_int96_timestamp_unit="us") as opened:
                yield opened
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"{file} cannot be read as {form}: it is cut short, damaged or of another kind "
            f"({first_line(error)[:120]}). Remove it, or copy it again."
        ) from None


def _described(form: str, file: File, source: Any) -> Piece:
    with _opened(form, source, file) as opened:
        fields = opened.schema if form == "ORC" else opened.schema_arrow
        rows = opened.nrows if form == "ORC" else opened.metadata.num_rows
        return Piece(file, pa.schema((it.name, it.type) for it in fields), size=_ROW_BYTES * rows)


def _united(
    schemas: Sequence[pa.Schema],
) -> tuple[list[str], list[pa.DataType], dict[Any, _Places]]:
    """Files may spell one column in two letter cases, and one file may have both as two columns."""
    spelled: dict[str, str] = {}
    found: dict[str, set[pa.DataType]] = {}
    places = {}
    for schema in dict.fromkeys(schemas):
        folded = [name.lower() for name in schema.names]
        own = {f.name if folded.count(f.name.lower()) > 1 else f.name.lower(): f for f in schema}
        spelled |= {key: field.name for key, field in own.items() if key not in spelled}
        held = {key: f for key, f in own.items() if f.type != pa.null()}
        for key, field in held.items():
            found.setdefault(key, set()).add(arrow.usable(field.type) or pa.null())
        places[schema] = {list(spelled).index(key): field.name for key, field in held.items()}
    return list(spelled.values()), [_common(found.get(key, set())) for key in spelled], places


def _common(kinds: set[pa.DataType]) -> pa.DataType:
    """A type that holds every file's values."""
    if len(kinds) == 1:
        return next(iter(kinds))
    if kinds and all(map(pa.types.is_integer, kinds)):
        return pa.int64()
    if kinds and kinds <= {*_PLAIN[:3], pa.float64()}:
        return pa.float64()
    if kinds and all(map(pa.types.is_list, kinds)):
        return pa.list_(_common({kind.value_type for kind in kinds}))
    return pa.string()


def _parts(piece: Piece, form: str) -> list[Piece]:
    """A large Parquet file goes to several tasks, each of which takes every so-manyth row group."""
    is_whole = form == "ORC" or not tasks.is_at_hand(piece.file)
    count = 1 if is_whole else 1 + piece.size // (2 * tasks.PIECE_BYTES)
    return [piece._replace(part=(at, count), size=piece.size // count) for at in range(count)]


def _batches(form: str, names: list[str], piece: Piece, stream: BinaryIO) -> Batches:
    first, step = piece.part or (0, 1)
    with _opened(form, stream, piece.file) as opened:
        if form == "ORC":
            yield from (opened.read_stripe(at, names or None) for at in range(opened.nstripes))
        elif groups := list(range(first, opened.num_row_groups, step)):
            yield from opened.iter_batches(250_000, groups, names, use_threads=False)


def _read(form: str, used: list[int], finish: Any, piece: Piece, stream: BinaryIO) -> Batches:
    own = {at: piece.how[at] for at in used if at in piece.how}
    for batch in _batches(form, list(own.values()), piece, stream):
        yield finish({at: batch[name] for at, name in own.items()}, piece.file, len(batch))


def _first_cells(form: str, at: int, piece: Piece, stream: BinaryIO) -> Batches:
    for batch in _batches(form, [piece.how[at]], piece, stream) if at in piece.how else ():
        yield pa.record_batch({"cell": arrow.texts(arrow.converted(batch[0][:200]))})
        return


def _by_file(piece_of: Any, finish: Any, batches: Batches) -> Batches:
    for batch in batches:
        for uri in batch["uri"].unique().to_pylist():
            some = batch.filter(pc.equal(batch["uri"], uri)).drop_columns("uri")
            cells = {int(name[1:]): some[name] for name in some.column_names}
            count = pc.equal(batch["uri"], uri).true_count
            yield finish(cells, piece_of(uri).file, count)


def _finished(
    kinds: dict[int, pa.DataType], keys: dict[int, str], convert: Convert,
    cells: Batch, file: File, count: int,
) -> pa.RecordBatch:  # fmt: skip
    batch: Batch = {}
    for at, kind in kinds.items():
        column = arrow.converted(cells[at]) if at in cells else pa.nulls(count, kind)
        is_text = kind in (pa.string(), pa.null())
        batch[at] = arrow.texts(column) if is_text else column.cast(kind)
    return convert(tasks.with_keys(batch, file, keys, count))
