"""Compressed files, and files that are cut short or whose lines would not fit in memory."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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
    ".zip": (rb"PK\x03\x04", zipfile.ZipFile),
}


def compression(start: bytes) -> str | None:
    """The file ending that goes with the first bytes."""
    return next((end for end, (mark, _) in _FORMATS.items() if re.match(mark, start)), None)


def members_of(path: Path) -> list[zipfile.ZipInfo]:
    """Empty unless it is a whole zip file."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return archive.infolist()
    return []


def is_archive(path: Path) -> bool:
    """Whether it is a zip file and no workbook."""
    names = [member.filename for member in members_of(path)]
    return bool(names) and not any(re.match(r"xl/|content\.xml$", name) for name in names)


def _only_member(archive: Any, name: object) -> Any:
    files = [one for one in archive.namelist() if not re.search(r"/$|(^|/)(\.[^/]|__MACOSX/)", one)]
    held = f"{len(files)} files ({', '.join(files)[:200]})"
    if len(files) == 1:
        with suppress(RuntimeError):
            return archive.open(files[0])
        held = "a password or a rare compression"
    raise InputError(f"{name} is a zip archive with {held}. Unzip it, and give what is needed.")


@contextmanager
def unpacked(stream: BinaryIO, name: object) -> Iterator[BinaryIO]:
    packed = compression(stream.read(8))
    stream.seek(0)
    try:
        content = _FORMATS[packed][1](stream) if packed else stream
        yield _only_member(content, name) if packed == ".zip" else content
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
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
