"""Bytes to lines: encodings and line ends."""

import codecs
import io
from collections.abc import Callable, Iterator
from typing import BinaryIO, TextIO

import chardet

from nodecover.errors import InputError
from nodecover.input.tables.unpacking import HEAD_BYTES, LONGEST_BYTES

Lines = Iterator[tuple[int, str]]
Dialect = Callable[[TextIO, str], Lines]  # from a file's text and its name

_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
_UNICODE = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
_LEGACY = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]
# A few accents fit many encodings. Bytes are seldom UTF-8 by chance, and Western text is common.
_ODDS = {"utf-8": 1000, "Windows-1252": 2.5}


def encoding_of(head: bytes, given: str | None) -> str:
    """A byte order mark counts before `given`, which may be meant for another input."""
    if not given or head.startswith(_MARKS):
        guesses = chardet.detect_all(
            head, True, max_bytes=HEAD_BYTES, include_encodings=_UNICODE + _LEGACY
        )
        best = max(guesses, key=lambda it: it["confidence"] * _ODDS.get(str(it["encoding"]), 1))
        given = (best["encoding"] or "ascii").replace("ascii", "utf-8")
    try:
        "".encode(given)
    except LookupError:
        raise InputError(f"--encoding {given} is unknown. Try cp1252 or utf-16.") from None
    return codecs.lookup(given).name.removesuffix("-sig")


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
