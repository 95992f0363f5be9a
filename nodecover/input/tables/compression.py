"""Read a file that may be compressed as a stream of its uncompressed bytes."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, cast

import pyarrow as pa

from nodecover.errors import InputError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

HEAD_BYTES = 1 << 18
MAX_LINE_BYTES = 8 << 20  # a line is held whole, and copied several times
_MAGIC_BYTES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d(1AY|\x17rE)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK\x03\x04",
}
_HADOOP_CODECS = {".deflate": "zlib", ".snappy": "snappy", ".lz4": "lz4_raw"}  # no magic bytes


def codec_of(start: bytes, name: str = "") -> str | None:
    """Return the codec of a file with these first bytes and this name, or None for a plain file."""
    for codec, magic in _MAGIC_BYTES.items():
        if re.match(magic, start):
            return codec
    return _HADOOP_CODECS.get(Path(name).suffix)


@contextmanager
def decompressed(stream: BinaryIO, name: str) -> Iterator[BinaryIO]:
    """Give the file's content, and turn any damage that reading it meets into an InputError."""
    codec = codec_of(stream.read(8), name)
    stream.seek(0)
    try:
        yield stream if codec is None else cast(BinaryIO, _decompressor(stream, codec, name))
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{name} cannot be read: it is cut short or damaged ({error}). Copy or export it again."
        ) from None


def _decompressor(stream: BinaryIO, codec: str, name: str) -> object:
    if codec == "gzip":
        return gzip.open(stream)
    if codec == "bzip2":
        return bz2.open(stream)
    if codec == "xz":
        return lzma.open(stream)
    if codec == "zstd":
        return pa.CompressedInputStream(stream, "zstd")
    if codec == "zip":
        return _open_only_member(zipfile.ZipFile(stream), name)
    chunks = _inflate(stream) if codec == "zlib" else _decompress_hadoop_blocks(stream, codec)
    return io.BufferedReader(_ChunkStream(chunks))


def read_head(stream: BinaryIO, name: str) -> bytes:
    """Return a file's first bytes, uncompressed."""
    with decompressed(stream, name) as content:
        return content.read(HEAD_BYTES)


def long_line_error(name: str) -> InputError:
    return InputError(
        f"{name} has a line that is too long: over {MAX_LINE_BYTES >> 20} MB. Give one row per line."
    )


def zip_members(path: Path) -> list[zipfile.ZipInfo]:
    """Return the members of a zip file, or none if the file is damaged or of another kind."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.infolist()
    except zipfile.BadZipFile:
        return []


def is_zip_archive(path: Path) -> bool:
    """Return whether a file is a zip file other than a workbook."""
    names = [member.filename for member in zip_members(path)]
    return bool(names) and not any(re.match(r"xl/|content\.xml$", name) for name in names)


def _open_only_member(archive: zipfile.ZipFile, name: str) -> BinaryIO:
    folder_or_hidden = r"/$|(^|/)(\.[^/]|__MACOSX/)"
    files = [member for member in archive.namelist() if not re.search(folder_or_hidden, member)]
    if len(files) == 1:
        try:
            return cast(BinaryIO, archive.open(files[0]))
        except RuntimeError:
            obstacle = "a password or a rare compression"
    else:
        obstacle = f"{len(files)} files ({', '.join(files)[:200]})"
    raise InputError(f"{name} is a zip archive with {obstacle}. Unzip it, and give what is needed.")


def _inflate(stream: BinaryIO) -> Iterator[bytes]:
    decompressor = zlib.decompressobj()
    while not decompressor.eof:
        compressed = stream.read(1 << 14)
        if not compressed:
            raise EOFError("it has no end")
        yield decompressor.decompress(compressed)


def _decompress_hadoop_blocks(stream: BinaryIO, codec: str) -> Iterator[bytes]:
    """Yield Hadoop's blocks, each of which follows its uncompressed and its compressed size."""
    while size := int.from_bytes(stream.read(4)):
        if size > 4 * MAX_LINE_BYTES:
            raise EOFError("it is not in Hadoop's blocks")
        compressed = stream.read(int.from_bytes(stream.read(4)))
        yield pa.decompress(compressed, size, codec, asbytes=True)


class _ChunkStream(io.RawIOBase):
    """A readable stream over an iterator of bytes."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._unread = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        self._unread = self._unread or next(self._chunks, b"")
        count = min(len(target), len(self._unread))
        target[:count] = self._unread[:count]
        self._unread = self._unread[count:]
        return count
