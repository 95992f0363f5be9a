"""The interface that every input has, whatever its source and whichever engine gets its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pyarrow as pa

from nodecover.config import flag
from nodecover.errors import InputError
from nodecover.input.tables import arrow
from nodecover.input.tables.names import are_default_names, is_index, plain_name
from nodecover.session.rows import Batches, Engine, Rows

MAX_INLINE_ROWS = 20_000  # Spark plans each query with all such rows, so more are written out once
HEAD_ROWS = 200

# A batch has an array for each column, under the column's position. A batch of a text file also has
# `problem` and `number`, which are each row's fault and line, and `file`, which is a single string.
Batch = dict[int | str, pa.Array]
Convert = Callable[[Batch], pa.RecordBatch]
# scan(positions, convert, schema, locate) reads those columns and converts each batch to the schema,
# in this process or in Spark's tasks. With `locate`, line numbers count from the start of the file.
Scan = Callable[[Sequence[int], Convert, pa.Schema, bool], "pa.Table | Rows"]
PartitionTest = Callable[[Mapping[str, str | None]], bool]  # on a partition's value for each key


@dataclass(frozen=True)
class CellParser:
    """How to compute a value for each row from some columns. An unreadable value becomes NULL."""

    uses: tuple[int, ...]  # the positions of the columns
    type: pa.DataType
    parse: Callable[..., pa.Array]  # takes an array for each column, and is sent to Spark's tasks
    sql: str | None = None  # the same in SQL over c0, c1, ..., if it needs no Python
    # Or else SQL for each column that sorts its cells into a few classes, such as the column itself
    # if it holds a few words. `parse` then sees one cell of each class, and Spark joins the results.
    classes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """An opened input. Columns go by their positions, so that no name of the user's enters SQL.

    Only the columns that a parser uses are decoded.
    """

    engine: Engine
    name: str
    names: Sequence[str]  # "" for a column that has none
    types: Sequence[pa.DataType]  # the null type for a column that cannot be read
    scan: Scan
    head: Callable[[int], Sequence[str | None]]  # returns a column's first cells, as text
    # It returns these columns as c0, c1, ..., if Spark can read them without Python.
    native_scan: Callable[[Sequence[int]], Rows | None] = lambda positions: None
    extra_columns: int = 0  # how many of the last columns are partition keys or nested fields
    delimiter: str | None = None  # None unless the source is text
    is_ragged: bool = False  # whether the first lines differ in their number of cells
    is_live: bool = False  # whether another evaluation could give other rows
    # It returns a table of the partitions that pass the test, or None if that would be all or none.
    only_partitions: Callable[[PartitionTest], Table | None] = lambda test: None
    file_stamps: Mapping[Path, tuple[int, int]] = field(default_factory=dict)

    @property
    def data_columns(self) -> list[int]:
        """Return the positions of all but the extra columns and the row numbers of pandas or R."""
        names = self.names[: len(self.names) - self.extra_columns]
        if not any(names):
            return list(range(len(names)))
        return [position for position, name in enumerate(names) if not is_index(name)]

    @property
    def has_header(self) -> bool:
        names = [self.names[position] for position in self.data_columns]
        return any(names) and not are_default_names(names)

    def label(self, position: int) -> str:
        """Return the column's name, or its position from 1, as an option would give it."""
        return self.names[position] or str(position + 1)

    def named(self, plain_names: Iterable[str]) -> list[int]:
        """Return the positions of the columns that have one of these plain names."""
        wanted = set(plain_names)
        return [position for position, name in enumerate(self.names) if plain_name(name) in wanted]

    def find(self, option: str, given: str | None, known: Sequence[str] = ()) -> int | None:
        """Return the position of the column that the user gave, or of the one with a known name.

        The first known name wins over the others. Any other tie is an error.
        """
        position = self._position_of(option, given, known)
        if position is not None:
            self.check_readable(position)
        return position

    def check_readable(self, position: int) -> None:
        """Stop at a column of a type that cannot be read, since its values would pass for NULL."""
        if self.types[position] == pa.null():
            raise InputError(
                f"The column {self.label(position)} of {self.name} has a type, such as VARIANT, that "
                "cannot be read from there. Cast it to text, or give a Spark DataFrame or a table."
            )

    def _position_of(self, option: str, given: str | None, known: Sequence[str]) -> int | None:
        if given is None:
            candidates = self.named(known[:1]) or self.named(known)
        elif given.lower() == "none":
            return None
        elif given in self.names:
            return self.names.index(given)
        else:
            candidates = self.named([plain_name(given)]) if plain_name(given) else []
        if len(candidates) > 1:
            raise self.ambiguity_error(option, candidates)
        if candidates:
            return candidates[0]
        if given is None:
            return None
        if given.isdecimal() and 1 <= int(given) <= len(self.types):
            return int(given) - 1
        raise InputError(
            f"{flag(option)} {given}: {self.name} has no such column. {self.describe_columns()}"
        )

    def ambiguity_error(self, option: str, candidates: Sequence[int]) -> InputError:
        """Return the error for an option that any of several columns could fill."""
        names = [self.label(position) for position in candidates]
        if len(set(names)) < len(names):
            return InputError(f"{self.name} has two columns named {names[0]}. Rename one.")
        role = option.removesuffix("_column").replace("_", " ")
        return InputError(
            f"{self.name} has {' and '.join(names)}, and either could be the {role} column. Give "
            f"{' or '.join(f'{flag(option)} {name}' for name in names)}."
        )

    def describe_columns(self) -> str:
        """Return a sentence that lists the columns, for an error message."""
        if not any(self.names):
            return f"It has no header, and the columns 1 to {len(self.types)}."
        positions = range(len(self.names))
        is_nested = any(map(arrow.has_fields, self.types))
        if self.delimiter:
            samples = map(self.sample_values, positions)
            is_nested = any(values[0].startswith('{"') for values in samples if values)
        hint = " Name a field inside one as column.field." if is_nested else ""
        return f"Its columns are {', '.join(map(self.label, positions))[:400]}.{hint}"

    def sample_values(self, position: int) -> list[str]:
        """Return a column's first values as text. What they suggest must be checked on every row."""
        return [cell for cell in self.head(position) if cell]

    def where(self, condition: str, uses: Sequence[int]) -> Table:
        """Return this table without the rows that fail a SQL condition on the columns `uses`.

        Spark takes the condition to the scan. Where Spark does not read the columns, the rows stay.
        """

        def native_scan(positions: Sequence[int]) -> Rows | None:
            rows = self.native_scan(sorted({*positions, *uses}))
            return rows and rows.where(condition).select(*(f"c{n}" for n in positions))

        def scan(
            positions: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool
        ) -> pa.Table | Rows:
            if locate or (rows := native_scan(positions)) is None:
                return self.scan(positions, convert, schema, locate)
            return rows.map_batches(partial(convert_columns, positions, convert), schema)

        return replace(self, scan=scan, native_scan=native_scan)

    def read(self, parsers: Mapping[str, CellParser]) -> Rows:
        """Return a column for each parser, and `problem`, which is NULL unless the line is broken."""
        return self.read_natively(parsers) or self.read_in_python(parsers)

    def read_natively(self, parsers: Mapping[str, CellParser]) -> Rows | None:
        """Return what `read` does, if Spark can compute it without sending the rows to Python.

        Parsers with `classes` take a pass over their columns now, so a live source cannot have them.
        """
        by_class = {name: parser for name, parser in parsers.items() if not parser.sql}
        if any(self.is_live or not parser.classes for parser in by_class.values()):
            return None
        rows = self.native_scan(_columns_used(parsers))
        if rows and by_class:
            rows = _with_looked_up(rows, by_class)
        if rows is None:
            return None
        columns = [f"{parser.sql or name} AS {name}" for name, parser in parsers.items()]
        return self._settled(rows.select(*columns, "CAST(NULL AS STRING) AS problem"))

    def read_in_python(self, parsers: Mapping[str, CellParser], locate: bool = False) -> Rows:
        """Return what `read` does. With `locate`, the rows have their `file` and line `number` too."""
        fields = {name: parser.type for name, parser in parsers.items()}
        fields["problem"] = pa.string()
        if locate:
            fields |= {"file": pa.string(), "number": pa.int64()}
        schema = pa.schema(fields)
        convert = partial(_parse_batch, parsers, schema)
        return self._settled(self.scan(_columns_used(parsers), convert, schema, locate))

    def _settled(self, parsed: pa.Table | Rows) -> Rows:
        """Return the rows on this table's engine, and those of a live source as a snapshot."""
        rows = self._move_to_engine(parsed)
        return rows.materialize() if self.is_live and self.engine.is_spark else rows

    def _move_to_engine(self, data: pa.Table | Rows) -> Rows:
        if isinstance(data, Rows):
            if data.engine is self.engine:
                return data
            self.engine.check_fits_memory(data.count(), self.name)  # only Spark could read them
            data = data.arrow()
        rows = self.engine.rows(data)
        return rows.materialize() if self.engine.is_spark and len(data) > MAX_INLINE_ROWS else rows

    def collect_distinct(
        self, positions: Sequence[int], summarize: Callable[..., Iterable[str]]
    ) -> list[str]:
        """Return the distinct strings that `summarize` gives for all batches, in one pass.

        `summarize` takes an array for each column, without the broken rows, and gives a few strings.
        """
        schema = pa.schema({"value": pa.string()})
        convert = partial(_summarize_batch, positions, summarize, schema)
        summaries = self.scan(sorted(set(positions)), convert, schema, False)
        if isinstance(summaries, Rows):
            summaries = summaries.distinct().arrow()
        return sorted(set(summaries["value"].to_pylist()))

    def map_batches(
        self, step: Callable[[Batch], Batch], inputs_for: Callable[[Sequence[int]], Iterable[int]]
    ) -> Table:
        """Return a table whose batches pass through `step`.

        `inputs_for` returns the columns that `step` needs to give the requested ones.
        """

        def scan(
            positions: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool
        ) -> pa.Table | Rows:
            inputs = sorted(set(inputs_for(positions)))
            return self.scan(inputs, partial(_convert_after, step, convert), schema, locate)

        return replace(self, scan=scan, native_scan=lambda positions: None)

    def check_unchanged(self) -> None:
        """Stop if a file has changed since it was opened. Files are read in place, several times."""
        for path, stamp in self.file_stamps.items():
            if not path.exists() or file_stamp(path) != stamp:
                raise InputError(
                    f"{path} changed while it was being read. Wait until it is complete, or give "
                    "a copy."
                )


def file_stamp(path: Path) -> tuple[int, int]:
    """Return the file's size and the time of its last change."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def convert_columns(positions: Sequence[int], convert: Convert, batches: Batches) -> Batches:
    """Convert the batches of a native scan, whose columns are c0, c1, ..."""
    for batch in batches:
        yield convert(
            {position: arrow.to_supported(batch[f"c{position}"]) for position in positions}
        )


def _columns_used(parsers: Mapping[str, CellParser]) -> list[int]:
    return sorted({position for parser in parsers.values() for position in parser.uses})


def _with_looked_up(native: Rows, parsers: Mapping[str, CellParser]) -> Rows | None:
    """Parse one row of each class in this process, and join the results. None if they are too many."""
    classes = dict.fromkeys(sql for parser in parsers.values() for sql in parser.classes)
    keys = {f"class{number}": sql for number, sql in enumerate(classes)}
    own_keys = {sql: key for key, sql in keys.items()}
    positions = _columns_used(parsers)
    # The minimum of a text column would make Spark sort the rows, so a key stands for itself.
    examples = {f"c{n}": own_keys.get(f"c{n}", f"min(c{n})") for n in positions}
    keyed = native.with_columns(**keys)
    found = keyed.grouped(", ".join(keys), **examples).few(MAX_INLINE_ROWS)
    if found is None:
        return None
    cells: Batch = {position: arrow.to_supported(found[f"c{position}"]) for position in positions}
    schema = pa.schema({name: parser.type for name, parser in parsers.items()})
    parsed = _parse_batch(parsers, schema, cells)
    results = {key: found[key] for key in keys} | {name: parsed[name] for name in parsers}
    is_same = " AND ".join(f"r.{key} <=> p.{key}" for key in keys)
    return keyed.sql(
        f"SELECT /*+ BROADCAST(p) */ r.*, {', '.join(f'p.{name}' for name in parsers)} "
        f"FROM {{rows}} r LEFT JOIN {{results}} p ON {is_same}",
        results=native.engine.rows(pa.table(results)),
    )


def _parse_batch(
    parsers: Mapping[str, CellParser], schema: pa.Schema, batch: Batch
) -> pa.RecordBatch:
    columns = dict(batch)
    for name, parser in parsers.items():
        columns[name] = parser.parse(*(batch[position] for position in parser.uses))
    count = len(columns[schema.names[0]])
    if "file" in schema.names and isinstance(columns.get("file"), str):
        columns["file"] = pa.repeat(columns["file"], count)
    arrays = [pa.array(columns.get(output.name, pa.nulls(count, output.type))) for output in schema]
    return pa.record_batch(arrays, schema.names).cast(schema)


def _summarize_batch(
    positions: Sequence[int],
    summarize: Callable[..., Iterable[str]],
    schema: pa.Schema,
    batch: Batch,
) -> pa.RecordBatch:
    columns = [batch[position] for position in positions]
    if "problem" in batch:
        columns = [column.filter(batch["problem"].is_null()) for column in columns]
    return pa.record_batch([pa.array(list(summarize(*columns)), pa.string())], schema=schema)


def _convert_after(
    step: Callable[[Batch], Batch], convert: Convert, batch: Batch
) -> pa.RecordBatch:
    return convert(step(batch))
