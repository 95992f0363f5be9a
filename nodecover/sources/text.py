"""Text files as rows of cells, read by Spark.

UTF-8 and single-byte files are split over tasks. UTF-16, multi-byte code pages and cells with line
breaks cannot be split at a byte, so each such file is decoded by one task.
"""

from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.sources.decoding import LONGEST_LINE, lines_of, single_byte_table
from nodecover.sources.layout import COMMENT, JSON, PADDING, WHITESPACE, Layout, cell_pattern

NO_ROW = "blank, comment and header lines"


def read_lines(spark: SparkSession, paths: list[str], layout: Layout, whole: bool) -> DataFrame:
    """`(file, line)`, with a `number` or the `block` from which `numbered` works it out."""
    upper = single_byte_table(layout.encoding)
    if whole or layout.multiline or not (upper or layout.encoding == "utf-8"):
        return _decode_files(spark, paths, layout)
    line = F.col("value")
    if upper:
        latin = F.decode(line.cast("binary"), "ISO-8859-1")
        line = F.translate(latin, "".join(map(chr, range(128, 256))), upper)
    return spark.read.text(paths).select(
        F.col("_metadata.file_path").alias("file"),
        F.col("_metadata.file_block_start").alias("block"),
        line.alias("line"),
    )


def _decode_files(spark: SparkSession, paths: list[str], layout: Layout) -> DataFrame:
    encoding, multiline = layout.encoding, layout.multiline

    def decode(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for file in batch.to_pylist():
                lines = lines_of(file["content"], encoding, multiline)
                while chunk := list(islice(lines, 50_000)):
                    numbers, texts = zip(*chunk, strict=True)
                    files = [file["path"]] * len(chunk)
                    yield pa.record_batch({"file": files, "number": numbers, "line": texts})

    files = spark.read.format("binaryFile").load(paths).select("path", "content")
    return files.mapInArrow(decode, "file string, number bigint, line string")


def numbered(lines: DataFrame) -> DataFrame:
    """Add each line's `number` in its file. It costs a second pass, so only errors ask for it."""
    if "number" in lines.columns:
        return lines
    placed = lines.withColumn("position", F.monotonically_increasing_id())
    before = (
        lines.groupBy("file", "block")
        .count()
        .selectExpr(
            "file", "block", "sum(count) OVER (PARTITION BY file ORDER BY block) - count AS before"
        )
    )
    return placed.join(F.broadcast(before), ["file", "block"], "inner").withColumn(
        "number", F.expr("before + row_number() OVER (PARTITION BY file, block ORDER BY position)")
    )


def split_lines(lines: DataFrame, layout: Layout) -> DataFrame:
    """Add `cells`, and `problem`: NULL for a row, NO_ROW, or what is wrong with the line."""
    line, cells = F.col("line"), F.col("cells")
    extra = F.concat_ws("", F.slice(cells, layout.width + 1, 10**6))
    marked = line.startswith("#") | line.startswith("%")
    no_row = (
        (
            F.btrim(line, F.lit(PADDING + '"' + layout.delimiter[:1] * (layout.delimiter != JSON)))
            == ""
        )
        | line.isin(*layout.preamble)
        | (marked & (line.rlike(COMMENT) | (F.size(cells) != layout.width)))
    )
    problem = (
        F.when(F.octet_length(line) > 4 * LONGEST_LINE, "the line is too long")
        .when(no_row, NO_ROW)
        .when(
            ~F.is_valid_utf8(line) | (line.contains("\ufffd") & F.lit(layout.encoding != "utf-8")),
            f"the line is not {layout.encoding} text. Give --encoding, such as cp1252",
        )
        .when(cells.isNull(), "the line is not well formed: check its quotes and brackets")
        .when(
            (F.size(cells) > layout.width) & (F.btrim(extra, F.lit(PADDING)) != ""),
            f"the row has more than {layout.width} fields. Quote cells that hold the delimiter",
        )
    )
    if layout.names and layout.width > 1 and layout.delimiter != JSON:
        renamed = F.get(cells, 0).isin(*layout.names) & F.get(cells, 1).isin(*layout.names)
        problem = problem.when(
            renamed, "the line is another header. Give all files the same columns"
        )
    return lines.withColumn("cells", _cells(line, layout)).withColumn("problem", problem)


def _cells(line: Column, layout: Layout) -> Column:
    if layout.delimiter == JSON:
        record = F.from_json(line, "map<string, string>")
        return F.transform(F.array(record), lambda found: _values(found, layout))[0]
    if layout.delimiter == WHITESPACE:
        line = F.btrim(line, F.lit(PADDING))
        plain = F.split(line, "[ \t]+")
    else:
        plain = F.split(line, _literally(layout.delimiter))
    found = F.regexp_extract_all(
        F.concat(F.lit(layout.delimiter), line), F.lit(cell_pattern(layout.delimiter))
    )
    # Unquoting with string functions keeps the plan in generated code, which `transform` would not.
    joined = F.concat(F.lit("\x01"), F.array_join(found, "\x01"), F.lit("\x01"))
    bare = F.regexp_replace(joined, '(?s)(?<=\x01)"([^\x01]*)" *(?=\x01)', "$1")
    unquoted = F.split(
        F.replace(F.substring(bare, 2, F.length(bare) - 2), F.lit('""'), F.lit('"')), "\x01"
    )
    unclosed = joined.rlike('\x01"(?:[^"\x01]++|"")*+\x01')
    return F.when(~line.contains('"'), plain).when(~unclosed, unquoted)


def _values(record: Column, layout: Layout) -> Column:
    values = [F.try_element_at(record, F.lit(name)) for name in layout.names or ()]
    return F.when(record.isNotNull(), F.array(*values))


def _literally(delimiter: str) -> str:
    """A pattern of one plain or escaped character takes Java's fast path."""
    return "\\" + delimiter if delimiter in ".$|()[{^?*+\\" else delimiter
