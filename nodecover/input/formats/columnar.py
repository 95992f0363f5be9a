"""Parquet and ORC files as a table, with the columns of all of them and not just of the first.

Spark reads a Parquet file unless a column in use has a type that it refuses; then Arrow does.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any, BinaryIO
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, StructField, StructType

from nodecover.errors import InputError, first_line
from nodecover.input.formats import arrow
from nodecover.input.formats.files import File, keys_of
from nodecover.input.formats.memory import spark_type
from nodecover.input.formats.scanning import key_value, per_file, spark_paths
from nodecover.input.formats.table import Table, finished
from nodecover.input.formats.values import WHOLE, as_text, is_number

_REFUSED = ("[ns", "duration", "fixed_size_binary", "extension", "halffloat", "decimal256", "null")


@dataclass(frozen=True)
class _Field:
    name: str
    kind: DataType | None  # None if there is nothing to read
    needs_arrow: bool = False


_Groups = dict[tuple[_Field, ...], list[File]]


def parquet_table(spark: SparkSession, files: Sequence[File], name: str) -> Table:
    groups: _Groups = defaultdict(list)
    if files[0].path:
        with ThreadPoolExecutor(8) as pool:
            footers = list(pool.map(lambda file: _footer(file.path, str(file)), files))
        for file, footer in zip(files, footers, strict=True):
            groups[_fields(footer)].append(file)
    else:
        groups = _remote_groups(spark, files)
    return _table(spark, groups, "parquet", name)


def orc_table(spark: SparkSession, files: Sequence[File], name: str) -> Table:
    return _table(spark, _merged(spark, files, "orc"), "orc", name)


def _merged(spark: SparkSession, files: Sequence[File], form: str) -> _Groups:
    merged = spark.read.format(form).option("mergeSchema", "true").load(spark_paths(files))
    return {tuple(_Field(field.name, field.dataType) for field in merged.schema): list(files)}


def _remote_groups(spark: SparkSession, files: Sequence[File]) -> _Groups:
    try:
        return _merged(spark, files, "parquet")
    except (PySparkException, Py4JJavaError):
        pass  # the files differ in their types, or have one that Spark refuses

    def describe(stream: BinaryIO, name: str) -> Iterator[pa.RecordBatch]:
        yield pa.record_batch({"footer": [_footer(stream, name).serialize().to_pybytes()]})

    groups: _Groups = defaultdict(list)
    for row in sorted(per_file(spark, files, describe, "footer binary").collect()):
        fields = _fields(pa.ipc.read_schema(pa.py_buffer(bytes(row.footer))))
        groups[fields] += [file for file in files if file.uri == unquote(row.file)]
    return groups


@contextmanager
def _opened(source: Any, name: str) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(source, coerce_int96_timestamp_unit="us") as file:
            yield file
    except (OSError, pa.ArrowException) as error:
        raise InputError(
            f"{name} is not a whole Parquet file: it is cut short, damaged or of another kind "
            f"({first_line(error)[:120]}). Remove it, or copy it again."
        ) from None


def _footer(source: Any, name: str) -> pa.Schema:
    with _opened(source, name) as file:
        instants = {column.path for column in file.schema if column.physical_type == "INT96"}
        return pa.schema(
            (field.name, pa.timestamp("us", "UTC") if field.name in instants else field.type)
            for field in file.schema_arrow
        )


def _fields(footer: pa.Schema) -> tuple[_Field, ...]:
    folded, fields = [name.lower() for name in footer.names], []
    for field in footer:
        kind = None if pa.types.is_null(field.type) else arrow.usable(field.type)
        shown = str(field.type).replace("not null", "")
        is_odd = any(word in shown for word in _REFUSED) or folded.count(field.name.lower()) > 1
        fields.append(_Field(field.name, None if kind is None else spark_type(kind), is_odd))
    return tuple(fields)


def _table(spark: SparkSession, groups: _Groups, form: str, name: str) -> Table:
    # Files may spell one column in two letter cases, and one file may have both as two columns.
    spelled: dict[str, str] = {}
    places = []
    for fields in groups:
        folded = [field.name.lower() for field in fields]
        own = {f.name if folded.count(f.name.lower()) > 1 else f.name.lower(): f for f in fields}
        spelled |= {key: field.name for key, field in own.items() if key not in spelled}
        places.append({list(spelled).index(key): f for key, f in own.items() if f.kind})
    names = list(spelled.values())
    found = ({own[at].kind for own in places if at in own} for at in range(len(names)))
    kinds = [_common({kind for kind in each if kind}) for each in found]
    keys = keys_of([file for files in groups.values() for file in files], names)

    def load(positions: Sequence[int], locate: bool) -> DataFrame:
        frames = []
        for files, own in zip(groups.values(), places, strict=True):
            used = {at: own[at] for at in positions if at in own}
            cells = (
                _cast(at, used.get(at), kinds[at])
                if at < len(names)
                else key_value(keys[at - len(names)]).alias(f"c{at}")
                for at in positions
            )
            frames.append(_read(spark, files, form, used).select(*cells))
        return finished(reduce(DataFrame.union, frames), positions, locate)

    types = [kind if isinstance(kind, str) else kind.simpleString() for kind in kinds]
    return Table(
        name, [*names, *map(unquote, keys)], types + ["string"] * len(keys), load, keys=len(keys)
    )


def _common(kinds: set[DataType]) -> DataType | str:
    """A type that holds every file's values."""
    names = {kind.simpleString() for kind in kinds}
    if len(kinds) == 1:
        return next(iter(kinds))
    if names and names <= {*WHOLE}:
        return "bigint"
    if names and names <= {*WHOLE, "double"} - {"bigint"}:
        return "double"
    if names and all(name.startswith("array<") for name in names):
        items = _common({kind.elementType for kind in kinds})  # type: ignore[attr-defined]
        return f"array<{items if isinstance(items, str) else items.simpleString()}>"
    return "string"


def _cast(at: int, field: _Field | None, kind: DataType | str) -> Column:
    cell = F.lit(None) if field is None else F.col(f"c{at}")
    if field and field.kind and kind == "string":
        own = field.kind.simpleString()
        if own == "timestamp":
            cell = F.unix_micros(cell)
        elif own.startswith(("struct", "map")):
            cell = F.to_json(cell)
        elif is_number(own):
            cell = F.expr(as_text(f"c{at}", own))
    return cell.cast(kind).alias(f"c{at}")


def _read(
    spark: SparkSession, files: Sequence[File], form: str, used: dict[int, _Field]
) -> DataFrame:
    """The `used` columns as c0, c1, ..., and `file`."""
    kinds = {at: field.kind for at, field in used.items() if field.kind}
    labels = [f"c{at}" for at in used]
    if not any(field.needs_arrow for field in used.values()):
        schema = StructType([StructField(used[at].name, kind) for at, kind in kinds.items()])
        rows = spark.read.format(form).schema(schema).load(spark_paths(files))
        return rows.select("*", "_metadata.file_path").toDF(*labels, "file")
    wanted = [field.name for field in used.values()]

    def read(stream: BinaryIO, name: str) -> Iterator[pa.RecordBatch]:
        with _opened(stream, name) as file:
            instants = {column.path for column in file.schema if column.physical_type == "INT96"}
            for batch in file.iter_batches(columns=wanted):
                columns = (
                    batch[column].cast(pa.timestamp("us", "UTC"))
                    if column in instants
                    else arrow.converted(batch[column])
                    for column in wanted
                )
                yield pa.record_batch(list(columns), labels)

    schema = StructType([StructField(f"c{at}", kind) for at, kind in kinds.items()])
    return per_file(spark, files, read, schema)
