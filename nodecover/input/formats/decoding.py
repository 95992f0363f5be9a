"""Bytes to lines: encodings and line ends."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import BinaryIO, TextIO

import charset_normalizer

from nodecover.errors import InputError
from nodecover.input.formats.unpacking import HEAD_BYTES, LONGEST_BYTES
from nodecover.progress import log

Lines = Iterator[tuple[int, str]]
Dialect = Callable[[TextIO, str], Lines]  # from a file's text and its name
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]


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


def plain_lines(text: TextIO, name: str) -> Lines:
    """Numbered lines, without their ends."""
    for number, line in enumerate(iter(lambda: text.readline(2 * LONGEST_BYTES), ""), 1):
        if len(line) == 2 * LONGEST_BYTES:
            raise InputError(f"{name} line {number} is too long. Give one row per line.")
        yield number, line.rstrip("\n").lstrip("\ufeff")


def lines_of(stream: BinaryIO, encoding: str, name: str, dialect: Dialect | None = None) -> Lines:
    try:
        yield from (dialect or plain_lines)(io.TextIOWrapper(stream, encoding, "replace"), name)
    except UnicodeError:
        raise InputError(f"{name} is not {encoding} text. Give another --encoding.") from None
