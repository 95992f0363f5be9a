"""A text file, or a stretch of one, as arrays of whole rows with their line numbers.

A quoted cell may hold line breaks, and so reach over the edge of a block. Each block is therefore
joined into rows together with a margin of its neighbours, and keeps the rows that start in it.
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
from nodecover.input.tables.decoding import lines_of
from nodecover.input.tables.delimited import JSON, LONGEST_LINE, Places, whole_rows
from nodecover.input.tables.layout import Layout
from nodecover.input.tables.unpacking import LONGEST_BYTES, too_long, unpacked

BLOCK_BYTES = 4 << 20
MARGIN = 4 * LONGEST_LINE  # no row is longer


class Lines(NamedTuple):
    texts: pa.Array
    numbers: Places  # from 1; in a stretch, from its start


def whole_file(stream: BinaryIO, name: str, layout: Layout) -> Iterator[Lines]:
    with unpacked(stream, name) as content:
        if layout.dialect:
            lines = lines_of(content, layout.encoding, name, layout.dialect)
            while chunk := list(islice(lines, 20_000)):
                numbers, texts = zip(*chunk, strict=True)
                yield Lines(pa.array(texts, pa.string()), np.array(numbers))
        else:
            yield from rows_of(_blocks(_as_utf8(content, layout.encoding, name), name), layout)


def stretch(stream: BinaryIO, name: str, layout: Layout, start: int, stop: int) -> Iterator[Lines]:
    """The rows that start between two bytes of a plain file. Its lines must end in a line feed."""
    edges = [_line_start(stream, at, name) for at in (start - MARGIN, start, stop, stop + MARGIN)]
    stream.seek(edges[0])
    before, own, after = (io.BytesIO(stream.read(b - a)) for a, b in pairwise(edges))
    lead, blocks, tail = (
        _blocks(_as_utf8(part, layout.encoding, name), name) for part in (before, own, after)
    )
    return rows_of(blocks, layout, b"".join(lead), b"".join(tail))


def _line_start(stream: BinaryIO, at: int, name: str) -> int:
    """The first that is not before this byte."""
    if at <= 0:
        return 0
    stream.seek(min(at - 1, stream.seek(0, io.SEEK_END)))
    if len(stream.readline(LONGEST_BYTES)) == LONGEST_BYTES:
        raise too_long(name)
    return stream.tell()


def _as_utf8(stream: BinaryIO, encoding: str, name: str) -> Iterator[bytes]:
    """With line feeds for all line ends, and U+FFFD for bytes that are not of this encoding."""
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), True)
    piece = b""
    try:
        while more := stream.read(BLOCK_BYTES):
            yield decoder.decode(piece := more).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError:
        raise InputError(f"{name} is not {encoding} text. Give another --encoding.") from None
    if piece.endswith(bytes(16)):
        raise InputError(f"{name} is cut short: it ends in zero bytes. Copy or export it again.")


def _blocks(pieces: Iterable[bytes], name: str) -> Iterator[bytes]:
    """Each ends with a line feed."""
    rest = b""
    for piece in pieces:
        if end := piece.rfind(b"\n") + 1:
            yield rest + piece[:end]
        if len(rest := piece[end:] if end else rest + piece) >= LONGEST_BYTES:
            raise too_long(name)
    if rest:
        yield rest + b"\n"


def rows_of(
    blocks: Iterable[bytes], layout: Layout, lead: bytes = b"", tail: bytes = b""
) -> Iterator[Lines]:
    """`lead` and `tail` are the lines before and after the blocks."""
    may_join, before = layout.delimiter != JSON and not layout.is_adjacency, 0
    for block, following in pairwise(chain(blocks, [tail])):
        count = block.count(b"\n")
        if may_join and (b'"' in block or b'"' in lead):
            after = following[: following.find(b"\n", MARGIN) + 1 or None]
            texts, places = whole_rows(_split(lead + block + after), layout.delimiter)
            places = places - lead.count(b"\n")
            is_own = (places >= 0) & (places < count)
            texts, places = texts.filter(is_own), places[is_own]
        else:
            texts, places = _split(block), np.arange(count)
        yield Lines(texts, before + 1 + places)
        lead = (lead if len(block) < MARGIN else b"") + block[block.rfind(b"\n", 0, -MARGIN) + 1 :]
        before += count


def _split(block: bytes) -> pa.Array:
    lines = pc.split_pattern(pa.array([block], pa.binary()), b"\n").flatten()[:-1].view(pa.string())
    return pc.utf8_ltrim(lines, "\ufeff") if codecs.BOM_UTF8 in block else lines
