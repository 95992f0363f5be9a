"""Open a table or a column in the caller's memory: pandas, NumPy, or anything that exports Arrow."""

import datetime as dt
import math
import sys
import uuid
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyarrow as pa

from nodecover.errors import InputError, first_line
from nodecover.input.tables import arrow
from nodecover.input.tables.table import HEAD_ROWS, Batch, Convert, PartitionTest, Table
from nodecover.session.rows import Engine

if TYPE_CHECKING:
    from pyarrow.dataset import FileSystemDataset

_Source = TypeVar("_Source")


def _from_pandas(*names: str) -> tuple[Any, ...]:
    """Return these attributes of pandas, or none if the caller has not imported it, which is slow."""
    pandas = sys.modules.get("pandas")
    return tuple(getattr(pandas, name) for name in names if hasattr(pandas, name))


def is_in_memory(source: object) -> bool:
    if hasattr(type(source), "__arrow_c_stream__") or hasattr(type(source), "__arrow_c_array__"):
        return True
    return _is_array(source) or isinstance(source, _from_pandas("DataFrame"))


def _is_array(source: object) -> bool:
    return isinstance(source, (np.ndarray, *_from_pandas("Series", "Index")))


def rereadable(source: _Source) -> _Source | pa.Table:
    """Return the source, or its rows if it is an Arrow stream, which can be read only once."""
    return source.read_all() if isinstance(source, pa.RecordBatchReader) else source


def memory_table(engine: Engine, source: Any) -> Table:
    """Open a source that `is_in_memory`. A single column has no name. A stream is consumed here."""
    name = f"the {type(source).__name__}"
    if isinstance(source, _from_pandas("DataFrame")):
        levels = [level for level in source.index.names if level not in (None, *source.columns)]
        frame = source.reset_index(levels) if levels else source
        columns = [_to_arrow(frame.iloc[:, position]) for position in range(frame.shape[1])]
        return columns_table(engine, name, list(map(str, frame.columns)), columns)
    if _is_array(source):
        if source.ndim not in (1, 2):
            raise InputError(f"{name} has {source.ndim} dimensions. Give a column or a table.")
        columns = [_to_arrow(values) for values in (source.T if source.ndim == 2 else [source])]
        return columns_table(engine, name, [""] * len(columns), columns)
    try:
        is_stream = hasattr(source, "__arrow_c_stream__")
        data = pa.chunked_array(source if is_stream else [pa.array(source)])
    except pa.ArrowException as error:
        raise InputError(
            f"{name} cannot be read through Arrow: {first_line(error)}. Select the columns that "
            "are needed."
        ) from None
    if pa.types.is_struct(data.type):
        return columns_table(engine, name, [field.name for field in data.type], data.flatten())
    return columns_table(engine, name, [""], [data])


def _to_arrow(values: Collection[object]) -> pa.Array | pa.ChunkedArray:
    """Convert a column. Values of mixed types, or of a type that Arrow lacks, become text."""
    try:
        column = pa.array(values, from_pandas=True)
        # Arrow would make floats of 2**60 + 1 and 2.0 together.
        if not pa.types.is_floating(column.type) or getattr(values, "dtype", "O") != "O":
            return column
        if all(isinstance(value, float | None) for value in values):
            return column
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    return pa.array([as_text(value) for value in values], pa.string())


def as_text(value: object) -> str | None:
    """Return a Python value as text, with 7 for 7.0 and None for any kind of missing value."""
    if value is None or any(value is missing for missing in _from_pandas("NA", "NaT")):
        return None
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return None
        return str(int(value)) if _is_exact_integer(value) else str(value)
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | dict):
        return str([as_text(item) for item in value])
    return str(value)


def is_id(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return _is_exact_integer(value)
    return isinstance(value, str | Integral | Decimal | uuid.UUID) and not isinstance(value, bool)


def _is_exact_integer(number: float | np.floating) -> bool:
    precision = np.finfo(np.asarray(number).dtype).nmant + 1
    return float(number).is_integer() and abs(float(number)) < 2**precision


def columns_table(
    engine: Engine,
    name: str,
    names: Sequence[str],
    columns: Sequence[pa.Array | pa.ChunkedArray],
    origin: Batch | None = None,
) -> Table:
    """Make a table of Arrow arrays. `origin` has the rows' `file` and `number`, if there are such."""
    if not columns:
        raise InputError(f"{name} has no columns. Check the step that made it.")
    engine.check_fits_memory(len(columns[0]), name)

    def scan(
        positions: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool
    ) -> pa.Table:
        batch: Batch = {position: arrow.to_supported(columns[position]) for position in positions}
        return pa.Table.from_batches([convert(batch | (origin or {}))], schema)

    def head(position: int) -> list[str | None]:
        return list(arrow.to_text(arrow.to_supported(columns[position][:HEAD_ROWS])).to_pylist())

    types = [arrow.supported_type(column.type) or pa.null() for column in columns]
    return Table(engine, name, names, types, scan, head)


def dataset_table(engine: Engine, name: str, dataset: "FileSystemDataset") -> Table:
    """Make a table of an Arrow dataset. Only the columns and partitions that are used get read."""
    from pyarrow.dataset import FileSystemDataset, get_partition_keys

    names = dataset.schema.names

    def scan(
        positions: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool
    ) -> pa.Table:
        engine.check_fits_memory(dataset.count_rows(), name)
        rows = dataset.to_table([names[position] for position in positions])
        batch: Batch = {n: arrow.to_supported(rows[names[n]]) for n in positions}
        return pa.Table.from_batches([convert(batch)], schema)

    def head(position: int) -> list[str | None]:
        cells = dataset.head(HEAD_ROWS, [names[position]])[0]
        return list(arrow.to_text(arrow.to_supported(cells)).to_pylist())

    def only_partitions(test: PartitionTest) -> Table | None:
        files = list(dataset.get_fragments())
        keys = [get_partition_keys(file.partition_expression) for file in files]
        wanted = [
            file
            for file, values in zip(files, keys, strict=True)
            if test({key: as_text(value) for key, value in values.items()})
        ]
        if not 0 < len(wanted) < len(files):
            return None
        part = FileSystemDataset(wanted, dataset.schema, dataset.format, dataset.filesystem)
        return dataset_table(engine, name, part)

    types = [arrow.supported_type(field.type) or pa.null() for field in dataset.schema]
    return Table(engine, name, names, types, scan, head, only_partitions=only_partitions)
