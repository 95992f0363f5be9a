"""Bytes to lines: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

import charset_normalizer

from nodecover.errors import InputError
from nodecover.progress import log

HEAD_BYTES = 1 << 18
LONGEST_LINE = 100_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]
_OPENERS = {".gz": gzip.open, ".bz2": bz2.open}


def compression(start: bytes) -> str | None:
    """The file ending that goes with the first bytes."""
    return (
        ".gz"
        if start[:2] == b"\x1f\x8b"
        else ".bz2"
        if start[:3] + start[4:7] == b"BZh1AY"
        else None
    )


def head_of(path: Path) -> tuple[bytes, bool]:
    """The first bytes, and whether Spark, going by the ending, would miss their compression."""
    try:
        with path.open("rb") as file:
            start = file.read(HEAD_BYTES)
        packed = compression(start)
        if packed:
            with _OPENERS[packed](path) as unpacked:  # type: ignore[operator]
                start = unpacked.read(HEAD_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path} cannot be read: {error}. Check the file, or copy it again."
        ) from None
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a zip archive or a workbook. Unzip it, or save it as CSV.")
    return start, packed != (path.suffix if path.suffix in _OPENERS else None)


def encoding_of(head: bytes, given: str | None, name: str) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given:
        try:
            "".encode(given)
        except LookupError:
            raise InputError(f"--encoding {given} is unknown. Try cp1252 or utf-16.") from None
        return codecs.lookup(given).name.removesuffix("-sig")
    if head.count(0) > len(head) / 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < HEAD_BYTES)
    except UnicodeDecodeError:
        return _legacy_encoding(head, name)
    return "utf-8"


def _legacy_encoding(head: bytes, name: str) -> str:
    lines = [line for line in head.splitlines() if not line.isascii()][:200]
    as_utf8 = re.findall(r"[^\x00-\x7f]", b"".join(lines).decode(errors="replace"))
    if 4 * as_utf8.count("\ufffd") < len(as_utf8):
        return "utf-8"  # with stray bytes, whose rows are then reported
    telling = b"\n".join(lines)
    high = len(re.findall(rb"[\x80-\xff]", telling))
    encoding = "cp1252"  # in Western text, accented letters stand alone among plain ones
    if 9 * len(re.findall(rb"[\x80-\xff]{3}", telling)) >= high:
        best = charset_normalizer.from_bytes(telling, cp_isolation=_LEGACY).best()
        if best is None or high < 200 or best.coherence < 0.3:
            raise InputError(
                f"{name} is not UTF-8, and its code page cannot be told from it. Give --encoding, "
                "such as cp1251, cp932 or gb18030."
            )
        encoding = best.encoding
    example = lines[0].decode(encoding, errors="replace")[:60]
    log.warning(
        "%s is not UTF-8, so it is read as %s: %r. If that looks wrong, give --encoding.",
        name, encoding, example,
    )  # fmt: skip
    return encoding


def single_byte_table(encoding: str) -> str | None:
    """The characters of bytes 128 to 255, if the encoding is ASCII plus one byte per character."""
    if bytes(range(128)).decode(encoding, errors="replace") != "".join(map(chr, range(128))):
        return None
    decoder = codecs.getincrementaldecoder(encoding)
    upper = [decoder(errors="replace").decode(bytes([byte])) for byte in range(128, 256)]
    return "".join(upper) if all(len(letter) == 1 for letter in upper) else None


def lines_of(content: bytes, encoding: str, join_quoted: bool) -> Iterator[tuple[int, str]]:
    """Numbered lines. With `join_quoted`, a line break inside quotes does not end a line."""
    packed = compression(content)
    raw = _OPENERS[packed](io.BytesIO(content)) if packed else io.BytesIO(content)  # type: ignore[operator]
    first, quotes, held = 0, 0, list[str]()
    for number, line in enumerate(io.TextIOWrapper(raw, encoding, errors="replace"), 1):
        if not held:
            first = number
        held.append(line.rstrip("\n").lstrip("\ufeff"))
        quotes += line.count('"') if join_quoted else 0
        if quotes % 2 == 0:
            yield first, "\n".join(held)
            held = []
    if held:
        yield first, "\n".join(held)
