"""One kind of table, whatever it was read from and whichever engine gets its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from nodecover.config import flag
from nodecover.errors import InputError
from nodecover.input.tables import arrow
from nodecover.input.tables.names import are_numbered, is_index, plain_name
from nodecover.session.rows import Engine, Rows

MOST_INLINE_ROWS = 20_000  # Spark plans each query with all such rows, so more are written out once

# Some rows: an array for each column, by its position. Text adds each row's `problem`, `file` and
# `number`, which is its line.
Batch = dict[int | str, Any]
Convert = Callable[[Batch], pa.RecordBatch]
# Converts the batches of these columns, here or in Spark's tasks. The last says to number lines.
Scan = Callable[[Sequence[int], Convert, pa.Schema, bool], "pa.Table | Rows"]


@dataclass(frozen=True)
class Cell:
    """A value for each row, made from the columns at `uses`. NULL means that it is unreadable."""

    uses: tuple[int, ...]
    kind: pa.DataType
    make: Callable[..., Any]  # of one array for each column; it travels to Spark's tasks
    sql: str | None = None  # the same of c0, c1, ..., where it takes no Python


@dataclass(frozen=True)
class Table:
    """Only the columns that cells use are decoded, and no name of the user's ever enters SQL."""

    engine: Engine
    name: str
    names: Sequence[str]  # "" for a column that has none
    types: Sequence[pa.DataType]  # the null type for one that holds no id, number or time
    scan: Scan
    peek: Callable[[int], Sequence[str | None]]  # a column's first cells
    native: Callable[[Sequence[int]], Rows | None] = lambda positions: None  # as c0, c1, ...
    keys: int = 0  # how many of the last columns are names of folders or fields of other columns
    delimiter: str | None = None  # None unless it is text
    is_ragged: bool = False  # whether its first lines differ in length
    is_live: bool = False  # another evaluation could give other rows
    stamps: Mapping[Path, tuple[int, int]] = field(default_factory=dict)

    @property
    def own(self) -> list[int]:
        """The columns that are neither a folder's name nor the row numbers of pandas or R."""
        names = self.names[: len(self.names) - self.keys]
        return [at for at, name in enumerate(names) if not (any(names) and is_index(name))]

    @property
    def has_header(self) -> bool:
        names = [self.names[at] for at in self.own]
        return any(names) and not are_numbered(names)

    def label(self, at: int) -> str:
        """How a flag names the column."""
        return self.names[at] or str(at + 1)

    def named(self, known: Iterable[str]) -> list[int]:
        """The columns that have one of these plain names."""
        wanted = set(known)
        return [at for at, name in enumerate(self.names) if plain_name(name) in wanted]

    def find(self, option: str, given: str | None, known: Sequence[str] = ()) -> int | None:
        """The column that the user named, or else the only one with a known name.

        The first known name is the role's own, and needs no flag beside another.
        """
        if given is not None and given.lower() == "none":
            return None
        if given is not None and given in self.names:
            return list(self.names).index(given)
        wanted = known if given is None else list(filter(None, [plain_name(given)]))
        if len(found := self.named(wanted[:1]) or self.named(wanted)) > 1:
            raise self.several(option, found)
        if found or given is None:
            return found[0] if found else None
        if given.isdecimal() and 1 <= int(given) <= len(self.types):
            return int(given) - 1
        raise InputError(
            f"{flag(option)} {given}: {self.name} has no such column. {self.columns()}"
        )

    def several(self, option: str, found: Sequence[int]) -> InputError:
        names, role = [*map(self.label, found)], option.removesuffix("_column").replace("_", " ")
        if len(set(names)) < len(names):
            return InputError(f"{self.name} has two columns named {names[0]}. Rename one.")
        return InputError(
            f"{self.name} has {' and '.join(names)}, and either could be the {role} column. Give "
            f"{' or '.join(f'{flag(option)} {name}' for name in names)}."
        )

    def columns(self) -> str:
        if not any(self.names):
            return f"It has no header, and the columns 1 to {len(self.types)}."
        shown = range(len(self.names))
        firsts = (cell for at in shown if self.delimiter for cell in self.values(at)[:1])
        is_nested = any(map(arrow.has_fields, self.types)) or any(c[:2] == '{"' for c in firsts)
        hint = " Name a field inside one as column.field." * is_nested
        return f"Its columns are {', '.join(map(self.label, shown))[:400]}.{hint}"

    def values(self, at: int) -> list[str]:
        """A column's first values, as text. What they suggest must be checked on every row."""
        return [cell for cell in self.peek(at) if cell]

    def read(self, cells: Mapping[str, Cell], locate: bool = False) -> Rows:
        """The cells of each row, and its `problem`, which is NULL unless the line is broken."""
        used = sorted({at for cell in cells.values() for at in cell.uses})
        is_plain = not locate and all(cell.sql for cell in cells.values())
        if is_plain and (found := self.native(used)) is not None:
            named = (f"{cell.sql} AS {name}" for name, cell in cells.items())
            rows = self._here(found.select(*named, "CAST(NULL AS STRING) AS problem"))
        else:
            kinds = {name: cell.kind for name, cell in cells.items()} | {"problem": pa.string()}
            schema = pa.schema(
                kinds | {"file": pa.string(), "number": pa.int64()} if locate else kinds
            )
            rows = self._here(self.scan(used, partial(_converted, cells, schema), schema, locate))
        return rows.kept() if self.is_live and self.engine.is_spark else rows

    def _here(self, found: pa.Table | Rows) -> Rows:
        if isinstance(found, Rows) and found.engine is self.engine:
            return found
        if isinstance(found, Rows):  # only Spark could read them
            self.engine.check_room(found.count(), self.name)
            found = found.arrow()
        rows = self.engine.rows(found)
        return rows.kept() if self.engine.is_spark and len(found) > MOST_INLINE_ROWS else rows

    def survey(self, uses: Sequence[int], look: Callable[..., Iterable[str]]) -> list[str]:
        """The few distinct things that `look` says of these columns, over all rows. One pass."""
        schema = pa.schema({"said": pa.string()})
        found = self.scan(sorted(set(uses)), partial(_looked, uses, look, schema), schema, False)
        said = found.distinct().arrow() if isinstance(found, Rows) else found
        return sorted(set(said["said"].to_pylist()))

    def through(
        self, step: Callable[[Batch], Batch], needs: Callable[[Sequence[int]], Iterable[int]]
    ) -> Table:
        """With each batch changed by `step`, which `needs` other columns to give those asked for."""

        def scan(used: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool) -> Any:
            return self.scan(sorted({*needs(used)}), partial(_after, step, convert), schema, locate)

        return replace(self, scan=scan, native=lambda positions: None)

    def check_unchanged(self) -> None:
        """Files are not copied, so one that was written to meanwhile spoils what was read."""
        for path, stamp in self.stamps.items():
            if not path.exists() or stamp_of(path) != stamp:
                raise InputError(
                    f"{path} changed while it was being read. Wait until it is complete, or give "
                    "a copy."
                )


def stamp_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _converted(cells: Mapping[str, Cell], schema: pa.Schema, batch: Batch) -> pa.RecordBatch:
    made = batch | {name: cell.make(*map(batch.get, cell.uses)) for name, cell in cells.items()}
    count = len(made[schema.names[0]])
    if isinstance(file := made.get("file"), str) and "file" in schema.names:
        made["file"] = pa.repeat(file, count)
    columns = (made.get(each.name, pa.nulls(count, each.type)) for each in schema)
    return pa.record_batch([*map(pa.array, columns)], schema.names).cast(schema)


def _looked(
    uses: Sequence[int], look: Callable[..., Iterable[str]], schema: pa.Schema, batch: Batch
) -> pa.RecordBatch:
    columns = [batch[at] for at in uses]
    if "problem" in batch:
        columns = [column.filter(batch["problem"].is_null()) for column in columns]
    return pa.record_batch([pa.array([*look(*columns)], pa.string())], schema=schema)


def _after(step: Callable[[Batch], Batch], convert: Convert, batch: Batch) -> pa.RecordBatch:
    return convert(step(batch))
