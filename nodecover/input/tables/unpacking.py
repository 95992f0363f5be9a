"""Compressed files as streams of their bytes."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

import pyarrow as pa

from nodecover.errors import InputError

HEAD_BYTES = 1 << 18
LONGEST_BYTES = 8 << 20  # of a line, which is held whole and copied several times
_HADOOP = {
    ".deflate": "zlib",
    ".snappy": "snappy",
    ".lz4": "lz4_raw",
}  # known only by their endings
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


class _Pieces(io.RawIOBase):
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._held = pieces, b""

    def readable(self) -> bool:
        return True

    def readinto(self, into: Any) -> int:
        self._held = self._held or next(filter(None, self._pieces), b"")
        count = min(len(into), len(self._held))
        into[:count], self._held = self._held[:count], self._held[count:]
        return count


def _from_hadoop(stream: BinaryIO, codec: str) -> Iterator[bytes]:
    """One zlib stream; or blocks, each after its two sizes, unpacked and packed."""
    if codec == "zlib":
        inflating = zlib.decompressobj()
        while not inflating.eof:
            if not (packed := stream.read(1 << 14)):
                raise EOFError("it has no end")
            yield inflating.decompress(packed)
        return
    while size := int.from_bytes(stream.read(4)):
        if size > 4 * LONGEST_BYTES:
            raise EOFError("it is not in Hadoop's blocks")
        packed = stream.read(int.from_bytes(stream.read(4)))
        yield pa.decompress(packed, size, codec, asbytes=True)


def is_packed(start: bytes, name: object) -> bool:
    return bool(compression(start)) or Path(str(name)).suffix in _HADOOP


@contextmanager
def unpacked(stream: BinaryIO, name: object) -> Iterator[BinaryIO]:
    packed, content = compression(stream.read(8)), cast(Any, stream)
    stream.seek(0)
    try:
        if packed:
            content = _FORMATS[packed][1](stream)
        elif codec := _HADOOP.get(Path(str(name)).suffix):
            content = io.BufferedReader(_Pieces(_from_hadoop(stream, codec)))
        yield _only_member(content, name) if packed == ".zip" else content
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} cannot be read: it is cut short or damaged ({error}). Copy or export it again."
        ) from None


def head_of(stream: BinaryIO, name: object) -> bytes:
    """The first bytes, unpacked."""
    with unpacked(stream, name) as content:
        return content.read(HEAD_BYTES)


def too_long(name: object) -> InputError:
    return InputError(
        f"{name} has a line that is too long: over {LONGEST_BYTES >> 20} MB. Give one row per line."
    )
