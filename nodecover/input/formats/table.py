"""One kind of table, whatever it was read from."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self
from urllib.parse import unquote

from nodecover.config import flag
from nodecover.errors import InputError
from nodecover.input.formats.names import are_numbered, is_index, plain_name

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from nodecover.session.snapshots import Snapshots

NO_ROW = "blank, comment and header lines"
SKIP = "Mend them, or give --skip-bad-rows to set them aside."
# The columns at these positions, as c0, c1, ..., and `problem`; if asked, `file` and `number` too.
Load = Callable[[Sequence[int], bool], "DataFrame"]


@dataclass(frozen=True)
class Table:
    """`rows` has the columns c0, c1, ..., so no name of the user's ever enters SQL, and `problem`.

    Readers say which columns they are `using`. No other is then decoded, copied or checked.
    """

    name: str
    names: Sequence[str]  # "" for a column that has none
    types: Sequence[str]
    load: Load
    used: Sequence[int] | None = None
    keys: int = 0  # how many of the last columns are names of folders or fields of other columns
    delimiter: str | None = None  # None unless it is text
    sample: list[list[str]] = field(default_factory=list)
    is_live: bool = False  # another evaluation could give other rows
    is_guessed: bool = False  # the layout comes from the first lines, and the rest may belie it
    stamps: Mapping[Path, tuple[int, int]] = field(default_factory=dict)

    @cached_property
    def rows(self) -> DataFrame:
        return self.load(self._positions, False)

    @property
    def _positions(self) -> Sequence[int]:
        return range(len(self.types)) if self.used is None else self.used

    @property
    def own(self) -> list[int]:
        """The columns that are neither a folder's name nor the row numbers of pandas or R."""
        names = self.names[: len(self.names) - self.keys]
        return [at for at, name in enumerate(names) if not (any(names) and is_index(name))]

    @property
    def has_header(self) -> bool:
        names = [self.names[at] for at in self.own]
        return any(names) and not are_numbered(names)

    def using(self, columns: Iterable[int | None], snapshots: Snapshots) -> Self:
        """With these columns only, and with the same rows however often they are read."""
        table = replace(self, used=sorted({at for at in columns if at is not None}))
        if not self.is_live:
            return table
        located = self.load(table._positions, True)
        return replace(table, load=loader(snapshots.keep(located)), is_live=False)

    def find(self, option: str, given: str | None, known: Sequence[str]) -> int | None:
        """The position of the column that the user named, or else of the first known name."""
        names = [plain_name(name) for name in self.names]
        if given is not None and given.lower() == "none":
            return None
        if given is not None and given in self.names:
            return list(self.names).index(given)
        for name in known if given is None else filter(None, [plain_name(given)]):
            if names.count(name) > 1:
                raise InputError(f"{self.name} has two columns named {name}. Rename one.")
            if name in names:
                return names.index(name)
        if given is None:
            return None
        if given.isdecimal() and 1 <= int(given) <= len(self.types):
            return int(given) - 1
        raise InputError(
            f"{flag(option)} {given}: {self.name} has no such column. {self.columns()}"
        )

    def columns(self) -> str:
        if not any(self.names):
            return f"It has no header, and the columns 1 to {len(self.types)}."
        shown = (name or str(at) for at, name in enumerate(self.names, 1))
        firsts = (*self.types, *(cell for row in self.sample[:1] for cell in row))
        is_nested = any(text.startswith(("struct<", "map<", '{"')) for text in firsts)
        hint = " Name a field inside one as column.field." * is_nested
        return f"Its columns are {', '.join(shown)[:400]}.{hint}"

    def values(self, position: int) -> list[str]:
        """A column's first values, as text. What they suggest must be checked on every row."""
        if self.sample and position < len(self.types) - self.keys:
            return [row[position] for row in self.sample if position < len(row) and row[position]]
        rows = self.load([position], False).where("problem IS NULL")
        return [row[0] for row in rows.selectExpr(f"string(c{position})").take(200) if row[0]]

    def all_look_like(self, position: int, pattern: str) -> bool:
        found = self.values(position)
        return bool(found) and all(re.fullmatch(pattern, value) for value in found)

    def refuse(self, parse: Callable[[DataFrame], DataFrame], count: int, fix: str) -> InputError:
        """The error for `count` rows to which `parse` gives a `problem`, with the first few."""
        broken = parse(self.load(self._positions, True)).where(f"problem != '{NO_ROW}'")
        first = broken.select("file", "number", "problem").orderBy("file", "number", "problem")
        lines = []
        for row in first.limit(3).collect():
            file = re.search(r"([^/]*=[^/]*/)*[^/]*$", unquote(row.file))
            place = f"{file[0]} line {row.number}" if file and row.file else "a row"
            lines.append(f"  {place}: {row.problem}.")
        rows = "1 row" if count == 1 else f"{count:,} rows"
        return InputError("\n".join([f"{self.name} has {rows} that cannot be used:", *lines, fix]))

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


def loader(rows: DataFrame) -> Load:
    """For rows that have their columns c0, c1, ... already."""
    return lambda positions, locate: finished(rows, positions, locate)


def finished(rows: DataFrame, positions: Sequence[int], locate: bool) -> DataFrame:
    """The columns that a `Load` gives, with blanks for those that the source has no use for."""
    blanks = {"problem": "string(NULL)", **({"file": "''", "number": "0L"} if locate else {})}
    present = set(rows.columns)
    return rows.selectExpr(
        *(f"c{at}" for at in positions),
        *(name if name in present else f"{blank} AS {name}" for name, blank in blanks.items()),
    )
