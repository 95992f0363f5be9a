"""Open one or many text files as a table. Each file has a layout of its own.

A plain file is split into byte ranges, one for each task. A file that is compressed, is in UTF-16 or
is written in a dialect goes to one task. At a URI, Spark's own reader splits a large file into lines.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import BinaryIO

import pyarrow as pa

from nodecover.errors import InputError
from nodecover.input.tables import compression, lines, tasks
from nodecover.input.tables.batches import parse_lines
from nodecover.input.tables.delimited import JSON
from nodecover.input.tables.files import File, partition_keys
from nodecover.input.tables.layout import (
    SAMPLE_ROWS,
    Hints,
    Layout,
    json_record,
    no_rows_error,
    sniff,
)
from nodecover.input.tables.lines import Lines
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Batch, Convert, Table
from nodecover.input.tables.tasks import SPLIT_BYTES, Split, SplitsByUri
from nodecover.session.rows import Batches, Engine, Rows

MAX_JSON_KEYS = 2000
MAX_SENT_BYTES = 64 << 20  # a larger file at a URI is not sent whole to a task, if it can be split
CONCURRENT_HEADS = 32  # the first lines of each such file take a job, which mostly waits
_COMPRESSION_RATIO = 4  # an estimate


@dataclass(frozen=True)
class _TextFile:
    layout: Layout
    is_compressed: bool
    positions: Sequence[int] = ()  # where each of the table's columns is in this file


_TextSplit = Split[_TextFile]
_ConvertLines = Callable[[_TextSplit, Lines, bool], pa.RecordBatch]  # the last is `is_file_start`
_Block = tuple[str, int]  # the URI of a file, and the offset of one of Spark's splits of it


def text_table(engine: Engine, files: Sequence[File], name: str, hints: Hints) -> Table:
    sniffed = _Sniffer(files, name, hints).sniff_all(engine)
    if not sniffed:
        raise no_rows_error(name)
    layouts = [split.metadata.layout for split in sniffed]
    first = next((layout for layout in layouts if layout.names), layouts[0])
    sample_bytes = sum(len(cell) + 1 for row in first.sample for cell in row)
    row_bytes = max(8, 1 + sample_bytes / max(1, len(first.sample)))
    engine.check_fits_memory(sum(split.size for split in sniffed) / row_bytes, name)
    if all(layout.delimiter == JSON for layout in layouts):
        names = _all_json_keys(engine, sniffed, name)
    else:
        names = list(first.names or [""] * first.width)
    splits = [replace(split, metadata=_align(split.metadata, names, name)) for split in sniffed]
    keys = partition_keys([split.file for split in splits], names)

    def scan(
        positions: Sequence[int], convert: Convert, schema: pa.Schema, locate: bool
    ) -> pa.Table | Rows:
        stored = [position for position in positions if position not in keys]
        used_keys = {position: key for position, key in keys.items() if position in positions}
        convert_lines = partial(_parse_and_convert, stored, used_keys, convert)
        return _scan_lines(engine, splits, convert_lines, schema, locate)

    def head(position: int) -> list[str | None]:
        if position in keys:
            return [split.file.partition_values.get(keys[position]) for split in splits]
        # The first file's columns come first. A JSON key that its sample lacks comes after them.
        return [row[position] if position < len(row) else None for row in first.sample]

    # If any file has semicolons, 2.500 may mean thousands.
    has_semicolons = any(layout.delimiter == ";" for layout in layouts)
    return Table(
        engine,
        name,
        [*names, *keys.values()],
        [pa.string()] * (len(names) + len(keys)),
        scan,
        head,
        extra_columns=len(keys),
        delimiter=";" if has_semicolons else first.delimiter,
        is_ragged=len({sum(map(bool, row)) for row in first.sample}) > 1,
    )


@dataclass(frozen=True)
class _Sniffer:
    """Finds the layout of each file of a source."""

    files: Sequence[File]
    name: str
    hints: Hints

    def sniff_all(self, engine: Engine) -> list[_TextSplit]:
        """Return a split for each file that has rows."""
        splits: list[_TextSplit | None] = []
        if self.files[0].path:
            for file in self.files:
                assert file.path
                with file.path.open("rb") as stream:
                    splits.append(self._sniff_stream(file, stream))
            return list(filter(None, splits))
        from nodecover.input.tables.remote import read_head

        if small := [file for file in self.files if file.size <= MAX_SENT_BYTES]:
            splits += tasks.inspect_remote_files(engine, small, self._sniff_stream)
        spark, large = engine.spark, [file for file in self.files if file.size > MAX_SENT_BYTES]
        with ThreadPoolExecutor(CONCURRENT_HEADS) as pool:
            splits += pool.map(lambda file: self._sniff_large(file, read_head(spark, file)), large)
        return sorted(filter(None, splits), key=lambda split: split.file.uri)

    def _sniff_stream(self, file: File, stream: BinaryIO) -> _TextSplit | None:
        is_compressed = bool(compression.codec_of(stream.read(8), str(file)))
        stream.seek(0)
        head = compression.read_head(stream, str(file))
        return self._to_split(file, head, self._sniff(file, head), is_compressed)

    def _sniff_large(self, file: File, head: bytes) -> _TextSplit | None:
        """Sniff the first lines as Spark gave them, which are never the whole file."""
        layout = self._sniff(file, head)
        if layout:
            layout = replace(layout, is_fully_sampled=False)
        return self._to_split(file, head, layout, bool(compression.codec_of(head, str(file))))

    def _sniff(self, file: File, head: bytes) -> Layout | None:
        name = self.name if len(self.files) == 1 else str(file)
        layout = sniff(head, name, self.hints, SAMPLE_ROWS if file == self.files[0] else 200)
        if layout and file not in self.files[:20]:  # there may be thousands of files
            layout = replace(layout, sample=[])
        return layout

    @staticmethod
    def _to_split(
        file: File, head: bytes, layout: Layout | None, is_compressed: bool
    ) -> _TextSplit | None:
        if layout is None:
            return None
        if not is_compressed:
            size = max(len(head), file.size)
        elif len(head) < compression.HEAD_BYTES:
            size = len(head)
        else:
            size = max(len(head), file.size * _COMPRESSION_RATIO)
        return Split(file, _TextFile(layout, is_compressed), size)


def _all_json_keys(engine: Engine, splits: Sequence[_TextSplit], name: str) -> list[str]:
    """Return the keys of all lines. Writers leave empty values out, so a key may first come late."""
    keys = dict.fromkeys(key for split in splits for key in split.metadata.layout.names or ())
    unsampled = [split for split in splits if not split.metadata.layout.is_fully_sampled]
    if unsampled:
        schema = pa.schema({"name": pa.string()})
        late_keys = _scan_lines(engine, unsampled, _json_keys, schema, locate=False)
        if isinstance(late_keys, Rows):
            query = f"SELECT * FROM {{rows}} LIMIT {MAX_JSON_KEYS + 1}"
            late_keys = late_keys.distinct().sql(query).arrow()
        keys |= dict.fromkeys(sorted(late_keys["name"].to_pylist()))
    if len(keys) > MAX_JSON_KEYS:
        raise InputError(f"{name} has over {MAX_JSON_KEYS:,} keys. Give every row the same ones.")
    return list(keys)


def _json_keys(split: _TextSplit, block: Lines, is_file_start: bool) -> pa.RecordBatch:
    keys = {key for line in block.texts.to_pylist() for key in json_record(line) or ()}
    return pa.record_batch({"name": pa.array(sorted(keys)[: MAX_JSON_KEYS + 1], pa.string())})


def _align(file: _TextFile, names: Sequence[str], name: str) -> _TextFile:
    """Find the table's columns in a file, and drop the file's sample, which no task needs."""
    layout = replace(file.layout, sample=[])
    same_order = range(len(names))
    if layout.delimiter == JSON and set(layout.names or ()) <= set(names):
        return replace(file, layout=replace(layout, names=tuple(names)), positions=same_order)
    table_names = [plain_name(column) for column in names]
    file_names = [plain_name(column) for column in layout.names or ()]
    if file_names == table_names or not file_names:
        if layout.width == len(names):
            return replace(file, layout=layout, positions=same_order)
    elif sorted(file_names) == sorted(table_names):
        positions = [file_names.index(column) for column in table_names]
        return replace(file, layout=layout, positions=positions)
    raise InputError(
        f"The files of {name} have different columns: {tuple(names) if any(names) else len(names)} "
        f"and {layout.names or layout.width}. Narrow the path with a pattern, such as *.csv."
    )


def _parse_and_convert(
    positions: Sequence[int],
    keys: dict[int, str],
    convert: Convert,
    split: _TextSplit,
    block: Lines,
    is_file_start: bool,
) -> pa.RecordBatch:
    in_file = {position: split.metadata.positions[position] for position in positions}
    parsed = parse_lines(block, split.metadata.layout, list(in_file.values()), is_file_start)
    batch: Batch = {position: parsed[in_file[position]] for position in positions}
    batch |= {"problem": parsed["problem"], "number": parsed["number"]}
    return convert(tasks.with_partition_values(batch, split.file, keys, len(parsed["number"])))


def _scan_lines(
    engine: Engine,
    files: Sequence[_TextSplit],
    convert_lines: _ConvertLines,
    schema: pa.Schema,
    locate: bool,
) -> pa.Table | Rows:
    """Convert all lines of the files. With `locate`, one task reads a whole file to count them."""
    for_spark = [split for split in files if _needs_spark_reader(split)]
    splits = [split for split in files if not _needs_spark_reader(split)]
    if not locate:
        splits = [part for split in splits for part in _divide(split)]
    read = partial(_read_split, convert_lines)
    if not for_spark:
        return tasks.read_splits(engine, splits, read, schema)
    rows = _scan_with_spark(engine, for_spark, convert_lines, schema, locate)
    if not splits:
        return rows
    others = tasks.read_splits(engine, splits, read, schema)
    return rows.union(others if isinstance(others, Rows) else rows.engine.rows(others))


def _needs_spark_reader(split: _TextSplit) -> bool:
    """Return whether a file is too large to send whole, and Spark can read its lines correctly."""
    if split.file.size <= MAX_SENT_BYTES or tasks.tasks_can_open(split.file):
        return False
    if split.metadata.is_compressed and not split.file.uri.endswith((".gz", ".bz2")):
        return False
    return split.metadata.layout.is_splittable and not split.metadata.layout.is_multiline


def _divide(split: _TextSplit) -> list[_TextSplit]:
    """Divide a file into equal byte ranges, if tasks can start reading in the middle of it."""
    can_seek = tasks.tasks_can_open(split.file) and not split.metadata.is_compressed
    if not (can_seek and split.metadata.layout.is_splittable) or split.size <= SPLIT_BYTES:
        return [split]
    size = math.ceil(split.size / math.ceil(split.size / SPLIT_BYTES))
    starts = range(0, split.size, size)
    return [replace(split, part=(start, start + size), size=size) for start in starts]


def _read_split(convert_lines: _ConvertLines, split: _TextSplit, stream: BinaryIO) -> Batches:
    name = str(split.file)
    if split.part is None:
        blocks = lines.read_file(stream, name, split.metadata.layout)
    else:
        blocks = lines.read_range(stream, name, split.metadata.layout, *split.part)
    is_file_start = split.part is None or split.part[0] == 0
    return (convert_lines(split, block, is_file_start) for block in blocks)


def _scan_with_spark(
    engine: Engine,
    files: Sequence[_TextSplit],
    convert_lines: _ConvertLines,
    schema: pa.Schema,
    locate: bool,
) -> Rows:
    """Let Spark's text reader split the files. With `locate`, one more job counts their lines."""
    on_spark = engine.on_spark()
    splits = SplitsByUri(files)
    frame = on_spark.spark.read.text(tasks.spark_paths(split.file for split in files)).selectExpr(
        "_metadata.file_path AS uri", "_metadata.file_block_start AS block", "binary(value) AS line"
    )
    lines_before: dict[_Block, int] = {}
    if locate:
        totals: Counter[str] = Counter()
        for uri, offset, count in sorted(frame.groupBy("uri", "block").count().collect()):
            lines_before[uri, offset] = totals[uri]
            totals[uri] += count

    def convert_batches(batches: Batches) -> Batches:
        for (uri, offset), chunks in groupby(_join_lines(batches), lambda chunk: chunk[0]):
            split = splits[uri]
            layout = split.metadata.layout
            blocks = (data.decode(layout.encoding, "replace").encode() for _, data in chunks)
            for texts, numbers in lines.blocks_to_rows(blocks, layout):
                block = Lines(texts, numbers + lines_before.get((uri, offset), 0))
                yield convert_lines(split, block, offset == 0)

    return Rows(on_spark, frame).map_batches(convert_batches, schema)


def _join_lines(batches: Batches) -> Iterator[tuple[_Block, bytes]]:
    """Join the lines that each batch has from each block of a file."""
    for batch in batches:
        groups = pa.table(batch).group_by(["uri", "block"], use_threads=False)
        for group in groups.aggregate([("line", "list")]).to_pylist():
            yield (group["uri"], group["block"]), b"\n".join([*group["line_list"], b""])
