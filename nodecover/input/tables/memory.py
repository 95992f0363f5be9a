"""Tables and columns in the caller's memory: pandas, NumPy, and whatever speaks Arrow."""

import datetime as dt
import math
import sys
import uuid
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from nodecover.errors import InputError, first_line
from nodecover.input.tables import arrow
from nodecover.input.tables.table import Batch, Convert, Table
from nodecover.session.rows import Engine

_ARROW = ("__arrow_c_stream__", "__arrow_c_array__")


def _pandas(*names: str) -> Any:
    """Until the caller has imported pandas nothing is of its kinds, and the import is slow."""
    pandas = sys.modules.get("pandas")
    return tuple(getattr(pandas, name) for name in names if hasattr(pandas, name))


def is_in_memory(source: Any) -> bool:
    is_arrow = any(hasattr(type(source), name) for name in _ARROW)
    return is_arrow or _is_array(source) or isinstance(source, _pandas("DataFrame"))


def _is_array(source: Any) -> bool:
    return isinstance(source, (np.ndarray, *_pandas("Series", "Index")))


def rereadable(source: Any) -> Any:
    """The source, or the table that it gives if it is a stream, which can be read only once."""
    return source.read_all() if isinstance(source, pa.RecordBatchReader) else source


def columns_of(source: Any) -> tuple[str, list[str], list[Any]]:
    """Its name, and its columns' names and arrays. A single column has no name. A stream is read here, once."""
    name = f"the {type(source).__name__}"
    if isinstance(source, _pandas("DataFrame")):
        named = [level for level in source.index.names if level not in (None, *source.columns)]
        frame = source.reset_index(named) if named else source
        columns = [frame.iloc[:, at] for at in range(frame.shape[1])]
        return name, list(map(str, frame.columns)), [*map(column_of, columns)]
    if _is_array(source):
        if source.ndim not in (1, 2):
            raise InputError(f"{name} has {source.ndim} dimensions. Give a column or a table.")
        columns = list(source.T) if source.ndim == 2 else [source]
        return name, [""] * len(columns), [*map(column_of, columns)]
    try:
        is_stream = hasattr(source, _ARROW[0])
        whole = pa.chunked_array(source if is_stream else [pa.array(source)])
    except pa.ArrowException as error:
        raise InputError(
            f"{name} cannot be read through Arrow: {first_line(error)}. Select the columns that "
            "are needed."
        ) from None
    if not pa.types.is_struct(whole.type):
        return name, [""], [whole]
    return name, [field.name for field in whole.type], whole.flatten()


def column_of(values: Any) -> Any:
    """An Arrow array. Values of mixed kinds, or of one that Arrow lacks, become text."""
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


def as_text(value: Any) -> str | None:
    if value is None or any(value is gap for gap in _pandas("NA", "NaT")):
        return None
    if isinstance(value, float | np.floating):
        return None if math.isnan(value) else str(int(value)) if _is_exact(value) else str(value)
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | dict):
        return str([as_text(item) for item in value])
    return str(value)


def is_id(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return _is_exact(value)
    return isinstance(value, str | Integral | Decimal | uuid.UUID) and not isinstance(value, bool)


def _is_exact(number: Any) -> bool:
    return bool(
        float(number).is_integer() and abs(number) < 2 ** (np.finfo(type(number)).nmant + 1)
    )


def columns_table(
    engine: Engine,
    name: str,
    names: Sequence[str],
    columns: Sequence[Any],
    places: Batch | None = None,
) -> Table:
    """`places` has the rows' `file` and `number`, if they have such."""
    if not columns:
        raise InputError(f"{name} has no columns. Check the step that made it.")
    engine.check_room(len(columns[0]), name)

    def scan(used: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool) -> pa.Table:
        batch: Batch = {at: arrow.converted(columns[at]) for at in used}
        return pa.Table.from_batches([convert(batch | (places or {}))], schema)

    def peek(at: int) -> list[str | None]:
        return list(arrow.texts(arrow.converted(columns[at][:200])).to_pylist())

    kinds = [arrow.usable(column.type) or pa.null() for column in columns]
    return Table(engine, name, names, kinds, scan, peek)
