"""Open a DataFrame, table name, file, folder, pattern or URI as one kind of table."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.config import Reading, describe, flag, refuse_unexpanded
from nodecover.errors import InputError, first_line, needing_delta
from nodecover.session import is_frame
from nodecover.sources import locations
from nodecover.sources.decoding import HEAD_BYTES, head_of
from nodecover.sources.layout import PADDING, Layout, plain_name, sniff
from nodecover.sources.text import NO_ROW, numbered, read_lines, split_lines


@dataclass(frozen=True)
class Table:
    """`rows` has the columns c0, c1, ..., so no name of the user's ever enters SQL, and `problem`."""

    name: str
    rows: DataFrame
    names: Sequence[str] | None
    types: Sequence[str]
    located: Callable[[], DataFrame]  # `rows` with `file` and `number`, for error messages
    delimiter: str | None = None  # None unless it is text
    sample: list[list[str]] = field(default_factory=list)

    def find(self, option: str, given: str | None, known: Sequence[str]) -> int | None:
        """The position of the column that the user named, or else of the first known name."""
        names = [plain_name(name) for name in self.names or ()]
        if given is not None and given.lower() == "none":
            return None
        if given is not None and given in (self.names or ()):
            return list(self.names or ()).index(given)
        for name in known if given is None else [plain_name(given)]:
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
        if self.names is None:
            return f"It has no header, and the columns 1 to {len(self.types)}."
        return f"Its columns are {', '.join(self.names)[:400]}."

    def values(self, position: int) -> list[str]:
        """A text column's first values."""
        return [row[position] for row in self.sample if position < len(row) and row[position]]

    def refuse(self, parse: Callable[[DataFrame], DataFrame], count: int, fix: str) -> InputError:
        """The error for `count` rows to which `parse` gives a `problem`, with the first few."""
        broken = parse(self.located()).where(F.col("problem") != NO_ROW)
        lines = []
        for row in broken.orderBy("file", "number", "problem").limit(3).collect():
            place = (
                f"{unquote(row.file).rpartition('/')[2]} line {row.number}" if row.file else "a row"
            )
            lines.append(f"  {place}: {row.problem}.")
        rows = "1 row" if count == 1 else f"{count:,} rows"
        return InputError("\n".join([f"{self.name} has {rows} that cannot be used:", *lines, fix]))


def read_table(
    spark: SparkSession, source: Any, options: Reading, known: Collection[str], fewest: int = 2
) -> Table:
    """`known` are plain column names that give a header away; `fewest`, the least columns."""
    if is_frame(source):
        return _typed(source, "the DataFrame")
    if not isinstance(source, str | os.PathLike) or not os.fspath(source):
        raise InputError(
            f"Cannot read {source!r:.60}. Give a Spark DataFrame, a table name or a path."
        )
    text, name = os.fspath(source), describe(source) or ""
    refuse_unexpanded("The input", text)
    try:
        if parts := locations.table_parts(text):
            return _typed(spark.read.table(locations.quoted(*parts)), name)
        path = locations.local_path(text)
        if path is None:
            return _remote(spark, text, name, options, known, fewest)
        return _local(spark, path, name, options, known, fewest)
    except PySparkException as error:
        said = first_line(error)
        if "NOT_FOUND" in said or "SINGLE_PART_NAMESPACE" in said:
            raise InputError(f"There is no file or table named {name}. Check the name.") from None
        raise InputError(f"{name} cannot be read: {said}") from None


def _typed(frame: DataFrame, name: str) -> Table:
    rows = frame.toDF(*(f"c{at}" for at in range(len(frame.columns))))
    rows = rows.withColumn("problem", F.lit(None).cast("string"))
    return Table(
        name,
        rows,
        frame.columns,
        [kind for _, kind in frame.dtypes],
        lambda: rows.selectExpr("*", "'' AS file", "0L AS number"),
    )


def _local(
    spark: SparkSession,
    path: Path,
    name: str,
    options: Reading,
    known: Collection[str],
    fewest: int,
) -> Table:
    if (path / "_delta_log").is_dir():
        with needing_delta():
            return _typed(spark.read.format("delta").load(locations.spark_path(path)), name)
    files = locations.data_files(path)
    if head_of(files[0])[0].startswith(b"PAR1"):
        return _typed(_parquet(spark, path, files), name)
    groups: dict[tuple[Layout, bool], list[str]] = defaultdict(list)
    for file in files:
        head, misnamed = head_of(file)
        if layout := sniff(head, name if len(files) == 1 else str(file), options, known, fewest):
            groups[layout, misnamed].append(locations.unglobbed(locations.spark_path(file)))
    return _text(spark, groups, name)


def _parquet(spark: SparkSession, path: Path, files: list[Path]) -> DataFrame:
    for file in files:
        with file.open("rb") as stream:
            stream.seek(max(0, file.stat().st_size - 4))
            if stream.read() != b"PAR1":
                raise InputError(
                    f"{file} is not a whole Parquet file. Remove it, or copy it again."
                )
    partitioned = path.is_dir() and any("=" in file.parent.name for file in files)
    paths = [
        locations.unglobbed(locations.spark_path(p)) for p in ([path] if partitioned else files)
    ]
    return spark.read.parquet(*paths)


def _remote(
    spark: SparkSession, uri: str, name: str, options: Reading, known: Collection[str], fewest: int
) -> Table:
    """Only Spark can reach the files, so the first one's layout stands for all."""
    try:
        delta = spark.read.format("delta").load(uri)
        return _typed(delta, name)
    except PySparkException:
        files = sorted(spark.read.text(uri).inputFiles())
    if files and files[0].endswith((".parquet", ".pq")):
        return _typed(spark.read.parquet(uri), name)
    first = spark.read.option("lineSep", "\n").text(
        locations.unglobbed(unquote(files[0])) if files else uri
    )
    lines = first.select(F.substring(F.col("value").cast("binary"), 1, HEAD_BYTES)).limit(500)
    head = b"\n".join(bytes(row[0]) for row in lines.collect())[:HEAD_BYTES]
    layout = sniff(head, name, options, known, fewest)
    return _text(spark, {(layout, False): [uri]} if layout else {}, name)


def _text(spark: SparkSession, groups: dict[tuple[Layout, bool], list[str]], name: str) -> Table:
    if not groups:
        raise InputError(f"{name} has no rows. Check the path and the export that made it.")
    layouts = [layout for layout, _ in groups]
    lead = next((layout for layout in layouts if layout.names), layouts[0])
    orders = [_order(layout, lead, name) for layout in layouts]

    def rows(locate: bool) -> DataFrame:
        parts = []
        for ((layout, whole), paths), order in zip(groups.items(), orders, strict=True):
            lines = read_lines(spark, paths, layout, whole)
            cells = (F.btrim(F.get("cells", at), F.lit(PADDING)) for at in order)
            parts.append(
                split_lines(numbered(lines) if locate else lines, layout).select(
                    *(F.nullif(cell, F.lit("")).alias(f"c{at}") for at, cell in enumerate(cells)),
                    "problem",
                    *(["file", "number"] if locate else []),
                )
            )
        return reduce(DataFrame.union, parts)

    types = ["string"] * lead.width
    return Table(
        name, rows(False), lead.names, types, lambda: rows(True), lead.delimiter, lead.sample
    )


def _order(layout: Layout, lead: Layout, name: str) -> list[int]:
    """Where the lead file's columns are in another file."""
    ours, theirs = ([plain_name(n) for n in each.names or ()] for each in (lead, layout))
    if ours == theirs or not theirs:
        if layout.width == lead.width:
            return list(range(lead.width))
    elif sorted(ours) == sorted(theirs):
        return [theirs.index(column) for column in ours]
    raise InputError(
        f"The files of {name} have different columns: {lead.names or lead.width} and "
        f"{layout.names or layout.width}. Narrow the path with a pattern, such as *.csv."
    )
