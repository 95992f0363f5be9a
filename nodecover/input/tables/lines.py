"""Read a text file, or a byte range of one, as arrays of whole rows with their line numbers.

A quoted cell may hold line breaks, and so cross the edge of a block. Each block is therefore joined
into rows together with a margin of its neighbours, and keeps the rows that start in it.
"""

import codecs
import io
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.errors import InputError
from nodecover.input.tables.compression import MAX_LINE_BYTES, decompressed, long_line_error
from nodecover.input.tables.decoding import decode_lines, wrong_encoding_error
from nodecover.input.tables.delimited import JSON, MAX_ROW_LENGTH, Indices, join_quoted_lines
from nodecover.input.tables.layout import Layout

BLOCK_BYTES = 4 << 20
MAX_ROW_BYTES = 4 * MAX_ROW_LENGTH  # in UTF-8; this is also the size of the margin


class Lines(NamedTuple):
    texts: pa.Array
    numbers: Indices  # from 1 at the start of the file, or of the byte range


def read_file(stream: BinaryIO, name: str, layout: Layout) -> Iterator[Lines]:
    with decompressed(stream, name) as content:
        if layout.dialect:
            lines = decode_lines(content, layout.encoding, name, layout.dialect)
            while chunk := list(islice(lines, 20_000)):
                numbers, texts = zip(*chunk, strict=True)
                yield Lines(pa.array(texts, pa.string()), np.array(numbers))
        else:
            yield from blocks_to_rows(_read_blocks(content, layout.encoding, name), layout)


def read_range(
    stream: BinaryIO, name: str, layout: Layout, start: int, stop: int
) -> Iterator[Lines]:
    """Return the rows that start between two offsets of a splittable file that is not compressed."""
    offsets = (start - MAX_ROW_BYTES, start, stop, stop + MAX_ROW_BYTES)
    edges = [_next_line_start(stream, offset, name) for offset in offsets]
    stream.seek(edges[0])
    parts = [io.BytesIO(stream.read(right - left)) for left, right in pairwise(edges)]
    before, blocks, after = (_read_blocks(part, layout.encoding, name) for part in parts)
    return blocks_to_rows(blocks, layout, b"".join(before), b"".join(after))


def _next_line_start(stream: BinaryIO, offset: int, name: str) -> int:
    """Return the offset of the first line that starts at this offset or later."""
    if offset <= 0:
        return 0
    stream.seek(min(offset - 1, stream.seek(0, io.SEEK_END)))
    if len(stream.readline(MAX_LINE_BYTES)) == MAX_LINE_BYTES:
        raise long_line_error(name)
    return stream.tell()


def _read_blocks(stream: BinaryIO, encoding: str, name: str) -> Iterator[bytes]:
    """Yield blocks of UTF-8 that each end with a line feed."""
    unfinished_line = b""
    for chunk in _read_as_utf8(stream, encoding, name):
        end = chunk.rfind(b"\n") + 1
        if end:
            yield unfinished_line + chunk[:end]
            unfinished_line = chunk[end:]
        else:
            unfinished_line += chunk
        if len(unfinished_line) >= MAX_LINE_BYTES:
            raise long_line_error(name)
    if unfinished_line:
        yield unfinished_line + b"\n"


def _read_as_utf8(stream: BinaryIO, encoding: str, name: str) -> Iterator[bytes]:
    """Yield chunks with a line feed for every line end, and U+FFFD for bytes that do not decode."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
    last_chunk = b""
    try:
        while chunk := stream.read(BLOCK_BYTES):
            last_chunk = chunk
            yield decoder.decode(chunk).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError:
        raise wrong_encoding_error(name, encoding) from None
    if last_chunk.endswith(bytes(16)):
        raise InputError(f"{name} is cut short: it ends in zero bytes. Copy or export it again.")


def blocks_to_rows(
    blocks: Iterable[bytes], layout: Layout, before: bytes = b"", after: bytes = b""
) -> Iterator[Lines]:
    """Yield the rows that start in each block. `before` and `after` are the lines around them all."""
    may_be_multiline = layout.delimiter != JSON and not layout.is_adjacency
    lines_read = 0
    for block, next_block in pairwise(chain(blocks, [after])):
        line_count = block.count(b"\n")
        if may_be_multiline and (b'"' in block or b'"' in before):
            margin_end = next_block.find(b"\n", MAX_ROW_BYTES) + 1 or len(next_block)
            lines = _split_lines(before + block + next_block[:margin_end])
            texts, starts = join_quoted_lines(lines, layout.delimiter)
            starts = starts - before.count(b"\n")
            is_in_block = (starts >= 0) & (starts < line_count)
            texts, starts = texts.filter(is_in_block), starts[is_in_block]
        else:
            texts, starts = _split_lines(block), np.arange(line_count)
        yield Lines(texts, lines_read + 1 + starts)
        lines_read += line_count
        if len(block) < MAX_ROW_BYTES:
            before += block
        else:
            before = block[block.rfind(b"\n", 0, -MAX_ROW_BYTES) + 1 :]


def _split_lines(block: bytes) -> pa.Array:
    lines = pc.split_pattern(pa.array([block], pa.binary()), b"\n").flatten()[:-1].view(pa.string())
    return pc.utf8_ltrim(lines, "\ufeff") if codecs.BOM_UTF8 in block else lines
