"""Frames, and local files of Parquet or plain delimited text, opened by Arrow.

The layout comes from the sniffer that Spark's readers use. Anything unusual about it is a doubt.
"""

import os
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, parquet

from nodecover.api.planning.rows import DoubtError, check_room
from nodecover.config import Reading, describe, locations, refuse_unexpanded
from nodecover.errors import first_line
from nodecover.input.formats import arrow, memory, unpacking
from nodecover.input.formats.files import local_files, local_format
from nodecover.input.formats.layout import Layout, sniff
from nodecover.input.formats.table import Table

_PACKED = {None: None, ".gz": "gzip", ".bz2": "bz2"}
_PACKING = 3  # how many times smaller such a file is taken to be
_Read = Callable[[Sequence[int]], list[pa.Array]]


class Opened(NamedTuple):
    table: Table  # its names, types and first rows, by which the columns are found
    read: _Read

    def columns(self, *positions: int | None) -> list[Any]:
        """None for None. A text file gives text."""
        used = sorted({at for at in positions if at is not None})
        try:
            found = dict(zip(used, self.read(used), strict=True))
        except (pa.ArrowException, OSError) as error:
            said = first_line(error)[:100]
            raise DoubtError(f"Arrow cannot read {self.table.name} ({said!r})") from None
        return [None if at is None else found[at] for at in positions]


def open_table(source: Any, options: Reading, known: Collection[str], fewest: int = 2) -> Opened:
    if memory.is_in_memory(source):
        name, names, columns = memory.columns_of(source)
        check_room(max(map(len, columns), default=0), name)
        table = _typed(name, names, [column.type for column in columns])
        return Opened(table, lambda used: [arrow.converted(columns[at]) for at in used])
    if not isinstance(source, str | os.PathLike):
        raise DoubtError(f"the input is a {type(source).__name__} that Arrow does not read")
    text, name = os.fspath(source), describe(source) or ""
    refuse_unexpanded("The input", text)
    path = locations.local_path(text)
    if not text or not path or locations.table_parts(text) or locations.without_sheet(text)[1]:
        raise DoubtError(f"{name} is no local file of text or Parquet")
    if (path / "_delta_log").is_dir():
        raise DoubtError(f"{name} is a Delta table")
    files = local_files(path)
    paths = [file.path for file in files if file.path]
    forms = set(map(local_format, paths))
    if forms not in ({"text"}, {"Parquet"}):
        raise DoubtError(f"{name} is {' and '.join(sorted(forms)) or 'empty'}")
    opened = (
        _text(paths, name, options, known, fewest) if "text" in forms else _parquet(paths, name)
    )
    if any(file.keys for file in files):
        raise DoubtError(f"{name} has columns in the names of its folders")
    return opened


def _needs_spark(*_: object) -> NoReturn:
    raise DoubtError("the columns have no names to tell them by")


def _typed(name: str, names: Sequence[str], kinds: Sequence[pa.DataType]) -> Table:
    if not kinds or any(map(pa.types.is_nested, kinds)):
        raise DoubtError(f"{name} has {'nested' if kinds else 'no'} columns")
    return Table(
        name, names, [str(arrow.usable(kind) or "unusable") for kind in kinds], _needs_spark
    )


def _parquet(paths: Sequence[Path], name: str) -> Opened:
    try:
        footers = [parquet.read_metadata(path) for path in paths]
        schema, *others = (footer.schema.to_arrow_schema() for footer in footers)
    except (pa.ArrowException, OSError):
        raise DoubtError(f"Arrow cannot open {name}") from None
    check_room(sum(footer.num_rows for footer in footers), name)
    if not all(map(schema.equals, others)) or len({*map(str.lower, schema.names)}) < len(schema):
        raise DoubtError(f"the columns of {name} differ between its files, or share a name")

    def read(used: Sequence[int]) -> list[pa.Array]:
        names, parts = [schema.names[at] for at in used], []
        for path in paths:
            with parquet.ParquetFile(path) as file:
                parts.append(file.read(names))
        return [arrow.converted(column) for column in pa.concat_tables(parts).select(names).columns]

    return Opened(_typed(name, schema.names, schema.types), read)


def _text(
    paths: Sequence[Path], name: str, options: Reading, known: Collection[str], fewest: int
) -> Opened:
    heads, rows = {path: unpacking.head_of(path) for path in paths}, 0.0
    for path, (head, packed) in heads.items():
        size = path.stat().st_size * (_PACKING if packed else 1)
        rows += size * head.count(b"\n") / max(1, len(head))
    check_room(rows, name)
    layouts = [sniff(head, name, options, known, fewest) for head, _ in heads.values()]
    layout = layouts[0]
    if layout is None or any(other != layout for other in layouts):
        raise DoubtError(f"{name} has an empty file, or files of different layouts")
    if not all(packed in _PACKED and _is_plain(layout, head) for head, packed in heads.values()):
        raise DoubtError(f"{name} is no plain table of UTF-8 text with one row a line")
    names = [f"c{at}" for at in range(layout.width)]

    def read(used: Sequence[int]) -> list[pa.Array]:
        wanted, parts = [names[at] for at in sorted({0, *used})], []
        how = (
            csv.ReadOptions(column_names=names, skip_rows=len(layout.preamble)),
            csv.ParseOptions(delimiter=layout.delimiter if layout.width > 1 else ","),
            csv.ConvertOptions(
                include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
            ),
        )
        for path, (_, packed) in heads.items():
            with pa.input_stream(path, _PACKED[packed]) as stream:
                parts.append(csv.read_csv(stream, *how))
        whole = pa.concat_tables(parts)
        for start in ("#", "%", *(layout.names or ())[:1]):
            is_there = pc.starts_with if start in ("#", "%") else pc.equal
            if start and pc.any(is_there(whole["c0"], start)).as_py():
                raise DoubtError(f"{name} has a comment or another header among its rows")
        return [whole[names[at]].combine_chunks() for at in used]

    shown, kinds = layout.names or [""] * layout.width, ["string"] * layout.width
    table = Table(
        name, shown, kinds, _needs_spark, delimiter=layout.delimiter, sample=layout.sample
    )
    return Opened(table, read)


def _is_plain(layout: Layout, head: bytes) -> bool:
    is_odd = layout.needs_python or layout.is_adjacency or layout.doubtful
    first = "".join(layout.preamble).encode()
    return (
        not is_odd
        and layout.encoding in ("utf-8", "utf-8-sig")
        and (layout.delimiter in (",", ";", "\t", "|") or layout.width == 1)
        and len(layout.preamble) == bool(layout.names)
        and head.removeprefix(b"\xef\xbb\xbf").startswith(first)
    )
