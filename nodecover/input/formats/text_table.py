"""One or many text files as a table. Each file has a layout of its own."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.errors import InputError
from nodecover.input.formats import scanning, text, unpacking
from nodecover.input.formats.dialects import array_items
from nodecover.input.formats.files import File, keys_of
from nodecover.input.formats.layout import Layout, Sniffing, no_rows, sniff
from nodecover.input.formats.names import plain_name
from nodecover.input.formats.quoting import JSON, PADDING
from nodecover.input.formats.table import Table
from nodecover.input.formats.unpacking import HEAD_BYTES, ONLY_SPARK_UNPACKS, SPARK_UNPACKS
from nodecover.progress import log

MOST_KEYS = 2000
_CHECKED_BY_DRIVER = 128 << 20  # below this, starting tasks takes longer than unpacking


@dataclass(frozen=True)
class _Part:
    """Files that are read alike."""

    files: Sequence[File]
    layout: Layout
    is_guessed: bool


def text_table(
    spark: SparkSession, files: Sequence[File], name: str, sniffing: Sniffing, thorough: bool
) -> Table:
    """With `thorough`, what the first lines suggest is checked against all lines, in one pass."""

    def sniffed(some: Sequence[File]) -> list[_Part]:
        groups: dict[tuple[Layout, bool], list[File]] = defaultdict(list)
        for file in some:
            head, is_packed, is_guessed = _head(spark, file)
            if layout := sniff(head, name if len(files) == 1 else str(file), *sniffing):
                groups[replace(layout, is_packed=is_packed), is_guessed].append(file)
        return [_Part(group, *how) for how, group in groups.items()]

    if files[0].path:
        parts = sniffed(files)
        arrays = {f for part in parts if part.layout.dialect is array_items for f in part.files}
        _check_sizes(spark, [file for file in files if file not in arrays])
    else:  # each look is a Spark job, so one file stands for all until a line belies it
        scanning.check_lines(spark, files)
        parts = next(filter(None, (sniffed([file]) for file in files)), [])
        parts = [replace(part, files=files) for part in parts]
        if thorough and parts and len(files) > 1 and _surprises(spark, parts[0]):
            parts = sniffed(files)
    if not parts:
        raise no_rows(name)
    if thorough:
        parts = [_verified(spark, part, name) for part in parts]
    return _table(spark, [_with_repeats(spark, part, name) for part in parts], name)


def _head(spark: SparkSession, file: File) -> tuple[bytes, bool, bool]:
    if file.path is None or file.path.suffix in ONLY_SPARK_UNPACKS:
        lines = spark.read.option("lineSep", "\n").text(scanning.spark_paths([file]))
        first = lines.select(F.substring(F.col("value").cast("binary"), 1, HEAD_BYTES)).take(500)
        return b"\n".join(bytes(row[0]) for row in first)[:HEAD_BYTES], False, True
    head, packed = unpacking.head_of(file.path)
    assumed = file.path.suffix if file.path.suffix in (*SPARK_UNPACKS, ".zst", ".zstd") else None
    return head, packed != assumed or packed == ".zst", len(head) >= HEAD_BYTES


def _check_sizes(spark: SparkSession, files: Sequence[File]) -> None:
    """Refuse what would exhaust Spark's memory, or fail only at the end of a long read."""
    packed = {}
    for file in files:
        assert file.path
        with file.path.open("rb") as stream:
            if unpacking.compression(stream.read(8)):
                packed[file.path] = file
            elif file.path.suffix not in ONLY_SPARK_UNPACKS:
                unpacking.check_plain(file.path)

    if sum(path.stat().st_size for path in packed) > _CHECKED_BY_DRIVER:
        scanning.check_in_tasks(spark, list(packed.values()))
        return
    for path in packed:
        with path.open("rb") as stream:
            unpacking.check_whole(stream, path)


def _surprises(spark: SparkSession, part: _Part) -> set[str]:
    lines = text.read_lines(spark, part.files, part.layout)
    problems = text.split_lines(lines, part.layout, []).select("problem")
    found = problems.where(F.col("problem").isin(*text.SURPRISES)).distinct()
    return {row.problem for row in found.collect()}


def _verified(spark: SparkSession, part: _Part, name: str) -> _Part:
    layout = part.layout
    if part.is_guessed and layout.delimiter == JSON:
        lines = text.read_lines(spark, part.files, layout)
        keys = lines.select(F.explode(F.map_keys(F.from_json("line", text.RECORD)))).distinct()
        found = sorted(row[0] for row in keys.take(MOST_KEYS + 1))
        if len(found) > MOST_KEYS:
            raise InputError(f"{name} has over {MOST_KEYS:,} keys. Give every row the same ones.")
        names = tuple(dict.fromkeys([*(layout.names or ()), *found]))
        layout = replace(layout, names=names, width=len(names))
    elif part.is_guessed and not layout.multiline and text.OPEN_QUOTE in _surprises(spark, part):
        layout = replace(layout, multiline=True)
    if layout.needs_python and any(file.uri.endswith(ONLY_SPARK_UNPACKS) for file in part.files):
        raise InputError(
            f"{name} does not have one plain row per line, which its compression needs. "
            "Write it with gzip, or as Parquet."
        )
    return replace(part, layout=layout, is_guessed=False)


def _with_repeats(spark: SparkSession, part: _Part, name: str) -> _Part:
    """Say what becomes of a header that comes again and looks like a row. Only that takes a pass."""
    layout = part.layout
    if not layout.doubtful:
        return part
    lines = text.read_lines(spark, part.files, layout)
    copies = lines.where(F.col("line").isin(*layout.doubtful)).groupBy("file", "line").count()
    repeats = copies.where("count > 1").groupBy("line").agg(F.sum(F.col("count") - 1))
    found = {row[0]: row[1] for row in repeats.collect()}
    for line, count in found.items():
        fate = "skipped as the header of an appended file. If it is a row, put column names on top"
        if line in layout.also_rows:
            fate = "read as a row. If it is the header of an appended file, take it out"
        log.warning(
            "%s starts with %r and has it %s further down, where it is %s.",
            name, line[:80], "once" if count == 1 else f"{count:,} times", fate,
        )  # fmt: skip
    also_rows = tuple(line for line in layout.also_rows if line in found)
    return replace(part, layout=replace(layout, also_rows=also_rows))


def _table(spark: SparkSession, parts: Sequence[_Part], name: str) -> Table:
    layouts = [part.layout for part in parts]
    lead = next((layout for layout in layouts if layout.names), layouts[0])
    names = list(lead.names or [""] * lead.width)
    if all(layout.delimiter == JSON for layout in layouts):  # a writer leaves empty values out
        names = list(dict.fromkeys(key for layout in layouts for key in layout.names or ()))
    orders = [_order(layout, names, name) for layout in layouts]
    keys = keys_of([file for part in parts for file in part.files], names)

    def load(positions: Sequence[int], locate: bool) -> DataFrame:
        frames = []
        for part, order in zip(parts, orders, strict=True):
            places = {at: order[at] for at in positions if at < len(names)}
            columns = {
                at: scanning.key_value(keys[at - len(names)])
                for at in positions
                if at not in places
            }
            for at, place in places.items():
                cell = F.btrim(F.get("cells", place), F.lit(PADDING))
                columns[at] = F.nullif(F.nullif(cell, F.lit("")), F.lit("\\N"))
            lines = text.read_lines(spark, part.files, part.layout)
            lines = text.numbered(lines) if locate else lines
            frames.append(
                text.split_lines(lines, part.layout, list(places.values())).select(
                    *(columns[at].alias(f"c{at}") for at in positions),
                    "problem",
                    *(["file", "number"] if locate else []),
                )
            )
        return reduce(DataFrame.union, frames)

    return Table(
        name,
        [*names, *map(unquote, keys)],
        ["string"] * (len(names) + len(keys)),
        load,
        keys=len(keys),
        # Where any file has semicolons, 2.500 may be thousands.
        delimiter=";" if any(each.delimiter == ";" for each in layouts) else lead.delimiter,
        sample=lead.sample,
        is_guessed=any(part.is_guessed for part in parts),
    )


def _order(layout: Layout, names: Sequence[str], name: str) -> list[int]:
    """Where the table's columns are in one file. A JSON key that it lacks is past its end."""
    ours, theirs = ([plain_name(n) for n in each] for each in (names, layout.names or ()))
    if layout.delimiter == JSON and {*(layout.names or ())} <= {*names}:
        own = layout.names or ()
        return [own.index(column) if column in own else len(own) + 1 for column in names]
    if ours == theirs or not theirs:
        if layout.width == len(names):
            return list(range(len(names)))
    elif sorted(ours) == sorted(theirs):
        return [theirs.index(column) for column in ours]
    raise InputError(
        f"The files of {name} have different columns: {tuple(names) if any(names) else len(names)} "
        f"and {layout.names or layout.width}. Narrow the path with a pattern, such as *.csv."
    )
