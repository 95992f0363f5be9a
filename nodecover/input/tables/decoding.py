"""Decode a file's bytes to numbered lines. An encoding is declared, and never guessed."""

import codecs
import io
from collections.abc import Callable, Iterator
from typing import BinaryIO, TextIO

from nodecover.errors import InputError
from nodecover.input.tables.compression import HEAD_BYTES, MAX_LINE_BYTES

NumberedLines = Iterator[tuple[int, str]]
Dialect = Callable[[TextIO, str], NumberedLines]  # takes a file's text and the file's name

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def encoding_of(head: bytes, given: str | None, name: str) -> str:
    """Return the encoding of the byte order mark, or else the given one, or else UTF-8.

    Stop if the file's first bytes contradict the answer. A given encoding applies to all inputs of
    a command, so it may be meant for another file.
    """
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    bad_line = _first_line_not_utf8(head)
    if not given:
        if bad_line and b"\0" not in head:  # `sniff` has a better message for binary files
            raise InputError(
                f"{name} line {bad_line} is not UTF-8 text. Save the file as UTF-8, or give its "
                "--encoding, such as cp1252 (Western), cp1251 (Cyrillic) or gb18030 (Chinese)."
            )
        return "utf-8"
    try:
        "".encode(given)
    except LookupError:
        raise InputError(f"--encoding {given} is unknown. Try cp1252 or utf-16-le.") from None
    encoding = codecs.lookup(given).name.removesuffix("-sig")
    if not (encoding.startswith("utf") or bad_line or head.isascii()):
        raise InputError(
            f"{name} is UTF-8 text, which --encoding {given} would garble. Save every input as "
            "UTF-8, and leave --encoding out."
        )
    return encoding


def _first_line_not_utf8(head: bytes) -> int | None:
    try:  # the head of a longer file may end in the middle of a character
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < HEAD_BYTES)
    except UnicodeDecodeError as error:
        return len(head[: error.start + 1].splitlines())
    return None


def wrong_encoding_error(name: str, encoding: str) -> InputError:
    return InputError(f"{name} is not {encoding} text. Give another --encoding.")


def plain_lines(text: TextIO, name: str) -> NumberedLines:
    """Yield each line with its number, and without its line end."""
    limit = 2 * MAX_LINE_BYTES
    for number, line in enumerate(iter(lambda: text.readline(limit), ""), 1):
        if len(line) == limit:
            raise InputError(f"{name} line {number} is too long. Give one row per line.")
        yield number, line.rstrip("\n").lstrip("\ufeff")


def decode_lines(
    stream: BinaryIO, encoding: str, name: str, dialect: Dialect = plain_lines
) -> NumberedLines:
    """Yield a stream's lines, with U+FFFD for any bytes that are not of the encoding."""
    try:
        yield from dialect(io.TextIOWrapper(stream, encoding, "replace"), name)
    except UnicodeError:
        raise wrong_encoding_error(name, encoding) from None
