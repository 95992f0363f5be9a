"""Text files as rows of cells, read by Spark.

UTF-8 and single-byte files are split over tasks. UTF-16, multi-byte code pages, dialects and cells
with line breaks cannot be split at a byte, so each such file is decoded by one task.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import BinaryIO

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from nodecover.input.formats.decoding import lines_of, single_byte_table
from nodecover.input.formats.files import File
from nodecover.input.formats.layout import COMMENT, FOOTER, Layout
from nodecover.input.formats.quoting import (
    HIVE,
    JSON,
    LONGEST_LINE,
    PADDING,
    WHITESPACE,
    bare_gap_pattern,
    cell_pattern,
    row_pattern,
    whole_rows,
)
from nodecover.input.formats.scanning import per_file, spark_paths
from nodecover.input.formats.table import NO_ROW
from nodecover.input.formats.unpacking import unpacked

# The problems that may mean that the first lines gave a wrong idea of the file.
OPEN_QUOTE = "the line is not well formed: a quote is not closed"
NEW_KEY = "the line has a key that the first lines lack"
OTHER_HEADER = "the line is another header. Give all files the same columns"
SURPRISES = (OPEN_QUOTE, NEW_KEY, OTHER_HEADER)
RECORD = "map<string, string>"


def read_lines(spark: SparkSession, files: Sequence[File], layout: Layout) -> DataFrame:
    """`(file, line)`, with a `number` or the `block` from which `numbered` works it out."""
    upper = single_byte_table(layout.encoding)
    if layout.needs_python or not (upper or layout.encoding == "utf-8"):
        return _decode_files(spark, files, layout)
    line = F.col("value")
    if upper:
        latin = F.decode(line.cast("binary"), "ISO-8859-1")
        line = F.translate(latin, "".join(map(chr, range(128, 256))), upper)
    return spark.read.text(spark_paths(files)).select(
        F.col("_metadata.file_path").alias("file"),
        F.col("_metadata.file_block_start").alias("block"),
        line.alias("line"),
    )


def _decode_files(spark: SparkSession, files: Sequence[File], layout: Layout) -> DataFrame:
    def decode(stream: BinaryIO, name: str) -> Iterator[pa.RecordBatch]:
        with unpacked(stream, name) as content:
            lines = lines_of(content, layout.encoding, name, layout.dialect)
            lines = whole_rows(lines, layout.delimiter) if layout.multiline else lines
            while chunk := list(islice(lines, 2000)):
                numbers, texts = zip(*chunk, strict=True)
                yield pa.record_batch({"number": numbers, "line": texts})

    return per_file(spark, files, decode, "number bigint, line string")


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


def split_lines(lines: DataFrame, layout: Layout, used: Sequence[int]) -> DataFrame:
    """Add `cells`, and `problem`: NULL for a row, NO_ROW, or what is wrong with the line."""
    if layout.also_rows:
        lines = _without_first(lines, layout.also_rows)
        layout = replace(layout, preamble=tuple(sorted({*layout.preamble} - {*layout.also_rows})))
    if layout.is_adjacency:
        return _split_adjacency(lines, layout)
    line, cells, is_json = F.col("line"), F.col("cells"), layout.delimiter == JSON
    extra = F.concat_ws("", F.slice(cells, layout.width + 1, 10**6))
    marked = line.startswith("#") | line.startswith("%")
    no_row = (
        (F.btrim(line, F.lit(PADDING + '"' + layout.delimiter[:1] * (not is_json))) == "")
        | line.isin(*layout.preamble)
        | (line.startswith("(") & line.rlike(FOOTER))
        | (marked & (line.rlike(COMMENT) | ~F.size(cells).eqNullSafe(layout.width)))
    )
    wanted = F.concat_ws(" ", *(F.get(cells, at) for at in used))
    too_long = F.octet_length(line) > 4 * LONGEST_LINE
    problem = (
        F.when(too_long, "the line is too long")
        .when(no_row, NO_ROW)
        .when(_is_garbled(line, wanted, layout), _garbled(layout))
        .when(cells.isNull(), "the line is not well formed JSON" if is_json else OPEN_QUOTE)
    )
    too_wide = (F.size(cells) > layout.width) & (F.btrim(extra, F.lit(PADDING)) != "")
    advice = "" if layout.names else "; for a user and all its friends, give --adjacency"
    said = (
        f"the row has more than {layout.width} fields. Quote cells that hold the delimiter{advice}"
    )
    problem = problem.when(too_wide, NEW_KEY if is_json else said)
    names = () if is_json else layout.names or ()
    if len(names) > 1 and not layout.also_rows and not any(map(str.isdecimal, names)):
        renamed = F.get(cells, 0).isin(*names) & F.get(cells, 1).isin(*names)
        problem = problem.when(renamed, OTHER_HEADER)
    short = F.when(too_long, "").otherwise(line)  # splitting megabytes takes seconds
    return lines.withColumn("cells", _cells(short, layout)).withColumn("problem", problem)


def _without_first(lines: DataFrame, texts: Sequence[str]) -> DataFrame:
    """Without each file's first line of each text. Only these lines are shuffled."""
    is_one = F.col("line").isin(*texts)
    order = "number" if "number" in lines.columns else "block"
    nth = F.row_number().over(Window.partitionBy("file", "line").orderBy(order))
    later = lines.where(is_one).withColumn("nth", nth).where("nth > 1").drop("nth")
    return lines.where(~is_one).union(later)


def _split_adjacency(lines: DataFrame, layout: Layout) -> DataFrame:
    """A row for each friend on a line. As in NetworkX, a # starts a comment."""
    line = F.regexp_replace("line", r"(^|\s)#.*", "")
    # The first cell may end in a colon, and the friends may be in brackets.
    line = F.regexp_replace(line, r"^([^\s,]+?)(?::\s|[:,;|\s]\s*\[)(.*?)\]?\s*$", "$1\x01$2")
    mark = r"\s+" if layout.delimiter == WHITESPACE else _literally(layout.delimiter)
    cells = F.split(F.btrim(line, F.lit(PADDING)), f"\x01|{mark}")
    problem = F.when(_is_garbled(F.col("line"), F.col("line"), layout), _garbled(layout))
    users = lines.where(~F.col("line").isin(*layout.preamble) & ~F.col("line").rlike(COMMENT))
    users = users.withColumns({"cells": cells, "problem": problem}).drop("line")
    # The line is left behind first, or each of a hub's friends would carry a copy of it.
    friends = users.withColumn("user", F.get("cells", 0)).withColumn(
        "friend", F.explode(F.slice("cells", 2, 2**30))
    )
    bare = (F.regexp_replace(end, r'^\s*"(.*)"\s*$', "$1") for end in ("user", "friend"))
    return friends.where(F.btrim("friend", F.lit(PADDING)) != "").withColumn(
        "cells", F.array(*bare)
    )


def _is_garbled(line: Column, wanted: Column, layout: Layout) -> Column:
    """Whether `wanted`, the part of the line that is used, has bytes of another encoding."""
    is_bad = ~F.is_valid_utf8(line)
    if layout.encoding != "utf-8" or layout.needs_python:  # decoding has replaced them already
        is_bad = line.contains("\ufffd")
    return is_bad & F.make_valid_utf8(wanted).contains("\ufffd")


def _garbled(layout: Layout) -> str:
    return f"the line is not {layout.encoding} text. Give --encoding, such as cp1252"


def _cells(line: Column, layout: Layout) -> Column:
    if layout.delimiter == JSON:
        record = F.from_json(line, RECORD)
        return F.transform(F.array(record), lambda found: _values(found, layout))[0]
    if layout.quotes_text:  # so a word outside quotes is no text
        line = F.regexp_replace(line, bare_gap_pattern(layout.delimiter), '$1""')
    if layout.delimiter == WHITESPACE:
        line = F.btrim(line, F.lit(PADDING))
        plain = F.split(line, "[ \t]+")
    else:
        plain = F.split(line, _literally(layout.delimiter))
    if layout.delimiter == HIVE:  # which quotes nothing
        return plain
    is_escaped = line.contains('\\"') & ~line.rlike(row_pattern(layout.delimiter))
    doubled = F.when(is_escaped, F.replace(line, F.lit('\\"'), F.lit('""'))).otherwise(line)
    found = F.regexp_extract_all(
        F.concat(F.lit(layout.delimiter), doubled), F.lit(cell_pattern(layout.delimiter))
    )
    # Unquoting with string functions keeps the plan in generated code, which `transform` would not.
    joined = F.concat(F.lit("\x01"), F.array_join(found, "\x01"), F.lit("\x01"))
    bare = F.regexp_replace(joined, '(?s)(?<=\x01)"([^\x01]*)" *(?=\x01)', "$1")
    unquoted = F.split(
        F.replace(F.substring(bare, 2, F.length(bare) - 2), F.lit('""'), F.lit('"')), "\x01"
    )
    unclosed = joined.rlike('\x01"(?:[^"\x01]++|"")*+\x01')
    return F.when(~line.contains('"'), plain).when(~unclosed, unquoted)


def json_value(record: Column, key: str) -> Column:
    """Python writes a gap as a bare NaN, which Spark hands on in quotes."""
    return F.nullif(F.try_element_at(record, F.lit(key)), F.lit('"NaN"'))


def _values(record: Column, layout: Layout) -> Column:
    """The known keys' values, and then any other key, as a cell too many."""
    values = [json_value(record, name) for name in layout.names or ()]
    known = F.array(*map(F.lit, layout.names or ())).cast("array<string>")
    others = F.get(F.array_except(F.map_keys(record), known), 0)
    return F.when(record.isNotNull(), F.array(*values, others))


def _literally(delimiter: str) -> str:
    """A pattern of one plain or escaped character takes Java's fast path."""
    return "\\" + delimiter if delimiter in ".$|()[{^?*+\\" else delimiter
