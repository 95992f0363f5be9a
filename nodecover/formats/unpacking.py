"""Compressed files, and files that are cut short or whose lines would not fit in memory."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from nodecover.errors import InputError

HEAD_BYTES = 1 << 18
LONGEST_BYTES = 8 << 20  # Spark holds a line whole, and copies it several times
SPARK_UNPACKS = (".gz", ".bz2")
ONLY_SPARK_UNPACKS = (".deflate", ".snappy", ".lz4")  # in Hadoop's own framing
_FORMATS: dict[str, tuple[bytes, Callable[[BinaryIO], Any]]] = {
    ".gz": (rb"\x1f\x8b", gzip.open),
    ".bz2": (rb"BZh\d(1AY|\x17rE)", bz2.open),
    ".xz": (rb"\xfd7zXZ\x00", lzma.open),
    ".zst": (rb"\x28\xb5\x2f\xfd", lambda stream: pa.CompressedInputStream(stream, "zstd")),
}


def compression(start: bytes) -> str | None:
    """The file ending that goes with the first bytes."""
    return next((end for end, (mark, _) in _FORMATS.items() if re.match(mark, start)), None)


@contextmanager
def unpacked(stream: BinaryIO, name: object) -> Iterator[BinaryIO]:
    packed = compression(stream.read(8))
    stream.seek(0)
    try:
        yield _FORMATS[packed][1](stream) if packed else stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"{name} is cut short or damaged ({error}). Copy or export it again."
        ) from None


def head_of(path: Path) -> tuple[bytes, str | None]:
    """The first bytes, unpacked, and the file ending that goes with their compression."""
    try:
        with path.open("rb") as file:
            packed = compression(file.read(8))
            file.seek(0)
            with unpacked(file, path) as stream:
                return stream.read(HEAD_BYTES), packed
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the file.") from None


def check_whole(stream: BinaryIO, name: object) -> None:
    """Unpack all of a file, a piece at a time. It takes a twentieth of what Spark's read takes."""
    with unpacked(stream, name) as content:
        unbroken = 0
        while piece := content.read(HEAD_BYTES):
            unbroken = 0 if _has_line_end(piece) else unbroken + len(piece)
            if unbroken >= LONGEST_BYTES:
                raise too_long(name)


def check_plain(path: Path) -> None:
    """Look at a few KB in every 8 MB: an endless line cannot hide between two such places."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(0, size - 16))
        if file.read() == bytes(16):
            raise InputError(
                f"{path} is cut short: it ends in zero bytes. Copy or export it again."
            )
        for start in range(0, size - LONGEST_BYTES, LONGEST_BYTES):
            file.seek(start)
            if not any(_has_line_end(file.read(4096)) for _ in range(LONGEST_BYTES // 4096)):
                raise too_long(path)


def _has_line_end(piece: bytes) -> bool:
    return b"\n" in piece or b"\r" in piece


def too_long(name: object) -> InputError:
    return InputError(
        f"{name} has a line that is too long: over {LONGEST_BYTES >> 20} MB. Give one row per line."
    )
