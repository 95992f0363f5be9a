"""Open Parquet or ORC files as a table, with the columns of all the files and not just the first.

Arrow reads the files. Spark's own reader takes over in two cases: the requested columns are plain
numbers, times and text, or the files are at a URI and agree in their types.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from nodecover.errors import InputError, first_line
from nodecover.input.tables import arrow, tasks
from nodecover.input.tables.files import File, partition_keys
from nodecover.input.tables.table import HEAD_ROWS, Batch, Convert, Table
from nodecover.input.tables.tasks import Split, SplitsByUri
from nodecover.session.rows import Batches, Engine, Rows

if TYPE_CHECKING:
    from pyarrow.orc import ORCFile
    from pyspark.sql import DataFrame

_SMALL_INTEGERS = (pa.int8(), pa.int16(), pa.int32())
_TIMES = [pa.timestamp(unit, zone) for unit in ("ms", "us") for zone in (None, "UTC")]  # not ns
_NUMBERS = (*_SMALL_INTEGERS, pa.int64(), pa.float32(), pa.float64())
_PLAIN_TYPES = (*_NUMBERS, *_TIMES, pa.date32(), pa.bool_(), pa.string(), pa.large_string())
_ROW_BYTES = 16  # an estimate, uncompressed
_BATCH_ROWS = 250_000
_FileColumns = dict[int, str]  # a file's own name for each of the table's columns that it has
_ConvertFileBatch = Callable[[Batch, File, int], pa.RecordBatch]  # the last is the number of rows


@dataclass(frozen=True)
class _Schema:
    """The table's columns, which are those of the files followed by the partition keys."""

    names: list[str]
    types: list[pa.DataType]
    keys: dict[int, str]  # the partition keys, by position

    def stored(self, positions: Sequence[int]) -> list[int]:
        """Return the positions of the columns that are in the files."""
        return [position for position in positions if position not in self.keys]

    def with_keys(self, rows: Rows, files: Sequence[File], positions: Sequence[int]) -> Rows:
        """Select these columns from rows that have the stored ones and the `uri` of their file."""
        if keys := {f"c{n}": self.keys[n] for n in positions if n in self.keys}:
            # Spark spells a URI its own way, so its own listing of the files says how.
            listing = rows.engine.spark.read.format("binaryFile").load(tasks.spark_paths(files))
            uris = [row[0] for row in listing.select("_metadata.file_path").collect()]
            splits = SplitsByUri(Split(file, file.partition_values) for file in files)
            values = {
                name: pa.array([splits[uri].metadata.get(key) for uri in uris], pa.string())
                for name, key in keys.items()
            }
            by_file = rows.engine.rows(pa.table({"uri": uris} | values))
            rows = rows.join(by_file.hinted("BROADCAST"), "uri", "inner")
        return rows.select(*(f"c{position}" for position in positions))

    def convert_batch(
        self, positions: Sequence[int], convert: Convert, columns: Batch, file: File, row_count: int
    ) -> pa.RecordBatch:
        """Cast a file's columns to the table's types, add the partition values, and convert."""
        batch: Batch = {}
        for position in self.stored(positions):
            data_type = self.types[position]
            column = arrow.to_supported(columns.get(position, pa.nulls(row_count, data_type)))
            is_text = data_type in (pa.string(), pa.null())
            batch[position] = arrow.to_text(column) if is_text else column.cast(data_type)
        keys = {position: key for position, key in self.keys.items() if position in positions}
        return convert(tasks.with_partition_values(batch, file, keys, row_count))


@dataclass(frozen=True)
class _ArrowReader:
    engine: Engine
    file_format: str
    schema: _Schema
    splits: list[Split[_FileColumns]]  # one for each file
    file_schemas: set[pa.Schema]

    def scan(
        self, positions: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool
    ) -> pa.Table | Rows:
        convert_batch = partial(self.schema.convert_batch, positions, convert)
        read = partial(_read_split, self.file_format, self.schema.stored(positions), convert_batch)
        parts = [part for split in self.splits for part in _divide(split, self.file_format)]
        return tasks.read_splits(self.engine, parts, read, schema)

    def native_scan(self, positions: Sequence[int]) -> Rows | None:
        """Let Spark read the plain columns that every file has in the same type, and partition keys."""
        names, types = self.schema.names, self.schema.types
        stored = self.schema.stored(positions)
        if not self.engine.is_spark or len({name.lower() for name in names}) < len(names):
            return None  # Spark ignores letter case
        fields = [pa.field(names[position], types[position]) for position in stored]
        if not all(_is_plain(field, schema) for field in fields for schema in self.file_schemas):
            return None
        from pyspark.sql.pandas.types import from_arrow_schema

        schema = from_arrow_schema(pa.schema(fields), prefer_timestamp_ntz=True)
        reader = self.engine.spark.read.format(self.file_format).schema(schema)
        frame = reader.load(tasks.spark_paths(split.file for split in self.splits))
        frame = frame.select("*", "_metadata.file_path").toDF(*(f"c{n}" for n in stored), "uri")
        files = [split.file for split in self.splits]
        return self.schema.with_keys(Rows(self.engine, frame), files, positions)

    def head(self, position: int) -> list[str | None]:
        split = next((split for split in self.splits if position in split.metadata), None)
        if split is None:
            return []
        read = partial(_read_first_cells, self.file_format, position)
        schema = pa.schema({"cell": pa.string()})
        cells = tasks.read_splits(self.engine, [replace(split, size=0)], read, schema)
        return list((cells.arrow() if isinstance(cells, Rows) else cells)["cell"].to_pylist())


@dataclass(frozen=True)
class _SparkReader:
    engine: Engine
    schema: _Schema
    files: Sequence[File]
    frame: DataFrame  # the files' columns as c0, c1, ..., and `uri`

    def _select(self, positions: Sequence[int], *others: str) -> DataFrame:
        from nodecover.input.tables.frames import readable_columns

        spark_types = [field.dataType for field in self.frame.schema]
        return self.frame.select(*readable_columns(spark_types, positions), *others)

    def scan(
        self, positions: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool
    ) -> Rows:
        convert_batch = partial(self.schema.convert_batch, positions, convert)
        splits = SplitsByUri(Split(file, None) for file in self.files)
        rows = Rows(self.engine.on_spark(), self._select(self.schema.stored(positions), "uri"))
        return rows.map_batches(partial(_convert_by_file, splits, convert_batch), schema)

    def native_scan(self, positions: Sequence[int]) -> Rows | None:
        if not self.engine.is_spark:
            return None
        rows = Rows(self.engine, self._select(self.schema.stored(positions), "uri"))
        return self.schema.with_keys(rows, self.files, positions)

    def head(self, position: int) -> list[str | None]:
        from nodecover.input.tables.frames import first_cells

        return first_cells(self._select([position]))


def columnar_table(engine: Engine, files: Sequence[File], file_format: str, name: str) -> Table:
    """Open files whose format is "Parquet" or "ORC"."""
    spark_reader = None
    if not tasks.tasks_can_open(files[0]):
        spark_reader = _open_with_spark(engine, files, file_format)
    reader = spark_reader or _open_with_arrow(engine, files, file_format, name)
    keys = reader.schema.keys

    def head(position: int) -> list[str | None]:
        if position in keys:
            return [file.partition_values.get(keys[position]) for file in files]
        return reader.head(position)

    names = [*reader.schema.names, *keys.values()]
    types = reader.schema.types + [pa.string()] * len(keys)
    return Table(engine, name, names, types, reader.scan, head, reader.native_scan, len(keys))


def _is_plain(field: pa.Field, file_schema: pa.Schema) -> bool:
    """Return whether the file has this column in a type that Spark reads as the table's."""
    if field.name not in file_schema.names:
        return False
    stored = file_schema.field(field.name).type
    if pa.types.is_dictionary(stored):
        stored = stored.value_type
    return stored in _PLAIN_TYPES and arrow.supported_type(stored) == field.type


def _open_with_spark(
    engine: Engine, files: Sequence[File], file_format: str
) -> _SparkReader | None:
    """Return None if the files differ in their types, or have a type that Spark refuses."""
    from py4j.protocol import Py4JJavaError
    from pyspark.errors import PySparkException

    from nodecover.input.tables.frames import arrow_type

    try:
        reader = engine.spark.read.format(file_format).option("mergeSchema", "true")
        frame = reader.load(tasks.spark_paths(files))
        types = [arrow_type(field.dataType) for field in frame.schema]
    except (PySparkException, Py4JJavaError):
        return None
    schema = _Schema(frame.columns, types, partition_keys(files, frame.columns))
    numbered = [f"c{position}" for position in range(len(types))]
    with_uri = frame.select("*", "_metadata.file_path").toDF(*numbered, "uri")
    return _SparkReader(engine, schema, files, with_uri)


def _open_with_arrow(
    engine: Engine, files: Sequence[File], file_format: str, name: str
) -> _ArrowReader:
    if files[0].path:
        with ThreadPoolExecutor(8) as pool:
            footers = list(pool.map(lambda file: _read_footer(file_format, file, file.path), files))
        engine.check_fits_memory(sum(footer.size for footer in footers) / _ROW_BYTES, name)
    else:
        footers = tasks.inspect_remote_files(engine, files, partial(_read_footer, file_format))
    names, types, file_columns = _merge_schemas([footer.metadata for footer in footers])
    splits = [Split(footer.file, file_columns[footer.metadata], footer.size) for footer in footers]
    schema = _Schema(names, types, partition_keys(files, names))
    return _ArrowReader(engine, file_format, schema, splits, set(file_columns))


@contextmanager
def _open_file(
    file_format: str, file: File, source: BinaryIO | Path | None
) -> Iterator[pq.ParquetFile | ORCFile]:
    try:
        if file_format == "ORC":
            from pyarrow.orc import ORCFile

            yield ORCFile(source)
        else:
            with pq.ParquetFile(source, coerce_int96_timestamp_unit="us") as reader:
                yield reader
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"{file} cannot be read as {file_format}: it is cut short, damaged or of another kind "
            f"({first_line(error)[:120]}). Remove it, or copy it again."
        ) from None


def _read_footer(file_format: str, file: File, source: BinaryIO | Path | None) -> Split[pa.Schema]:
    with _open_file(file_format, file, source) as reader:
        fields = reader.schema if file_format == "ORC" else reader.schema_arrow
        row_count = reader.nrows if file_format == "ORC" else reader.metadata.num_rows
        schema = pa.schema((field.name, field.type) for field in fields)
        return Split(file, schema, _ROW_BYTES * row_count)


def _merge_schemas(
    schemas: Sequence[pa.Schema],
) -> tuple[list[str], list[pa.DataType], dict[pa.Schema, _FileColumns]]:
    """Return the merged names and types, and which of those columns each schema has.

    Files may spell one column in two letter cases, but two such names in one file are two columns.
    """
    positions: dict[str, int] = {}
    names: list[str] = []
    types: list[set[pa.DataType]] = []
    file_columns: dict[pa.Schema, _FileColumns] = {}
    for schema in dict.fromkeys(schemas):
        file_columns[schema] = {}
        name_counts = Counter(name.lower() for name in schema.names)
        for field in schema:
            key = field.name if name_counts[field.name.lower()] > 1 else field.name.lower()
            if key not in positions:
                positions[key] = len(names)
                names.append(field.name)
                types.append(set())
            if field.type != pa.null():
                types[positions[key]].add(arrow.supported_type(field.type) or pa.null())
                file_columns[schema][positions[key]] = field.name
    return names, [_common_type(candidates) for candidates in types], file_columns


def _common_type(types: set[pa.DataType]) -> pa.DataType:
    """Return a type that holds the values of all these types."""
    if len(types) == 1:
        return next(iter(types))
    if types and all(map(pa.types.is_integer, types)):
        return pa.int64()
    if types and types <= {*_SMALL_INTEGERS, pa.float64()}:
        return pa.float64()
    if types and all(map(pa.types.is_list, types)):
        return pa.list_(_common_type({list_type.value_type for list_type in types}))
    return pa.string()


def _divide(split: Split[_FileColumns], file_format: str) -> list[Split[_FileColumns]]:
    """Divide a large Parquet file among n tasks, each of which takes every nth row group."""
    if file_format == "ORC" or not tasks.tasks_can_open(split.file):
        return [split]
    count = 1 + split.size // (2 * tasks.SPLIT_BYTES)
    return [replace(split, part=(start, count), size=split.size // count) for start in range(count)]


def _read_batches(
    file_format: str, names: list[str], split: Split[_FileColumns], stream: BinaryIO
) -> Batches:
    start, step = split.part or (0, 1)
    with _open_file(file_format, split.file, stream) as reader:
        if file_format == "ORC":
            for stripe in range(reader.nstripes):
                yield reader.read_stripe(stripe, names or None)
        elif row_groups := list(range(start, reader.num_row_groups, step)):
            yield from reader.iter_batches(_BATCH_ROWS, row_groups, names, use_threads=False)


def _read_split(
    file_format: str,
    positions: list[int],
    convert_batch: _ConvertFileBatch,
    split: Split[_FileColumns],
    stream: BinaryIO,
) -> Batches:
    names = {position: name for position, name in split.metadata.items() if position in positions}
    for batch in _read_batches(file_format, list(names.values()), split, stream):
        columns: Batch = {position: batch[name] for position, name in names.items()}
        yield convert_batch(columns, split.file, len(batch))


def _read_first_cells(
    file_format: str, position: int, split: Split[_FileColumns], stream: BinaryIO
) -> Batches:
    for batch in _read_batches(file_format, [split.metadata[position]], split, stream):
        yield pa.record_batch({"cell": arrow.to_text(arrow.to_supported(batch[0][:HEAD_ROWS]))})
        return


def _convert_by_file(
    splits: SplitsByUri[None], convert_batch: _ConvertFileBatch, batches: Batches
) -> Batches:
    """Convert the rows of each file apart, since a batch of Spark's may span several files."""
    for batch in batches:
        for uri in batch["uri"].unique().to_pylist():
            rows = batch.filter(pc.equal(batch["uri"], uri))
            names = [name for name in rows.column_names if name != "uri"]
            columns: Batch = {int(name.removeprefix("c")): rows[name] for name in names}
            yield convert_batch(columns, splits[uri].file, len(rows))
