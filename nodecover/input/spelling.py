"""The ways in which tools rewrite an id. This is plain Python, which `matching` runs on distinct ids.

Some can be undone for certain: 7.0 is 7. Others lose something, so two ids that differ in that way
may be one user or two: 007 and 7, Anna and anna.
"""

import html
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from urllib.parse import unquote

SURE = "="  # starts the key that two ids share only if they are one
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))
_UUID = re.compile(
    r"(?i)(?:urn:uuid:|\{|0x)?" + "-?".join(f"([0-9a-f]{{{n}}})" for n in (8, 4, 4, 4, 12)) + r"\}?"
)
_FLOAT = re.compile(r"(-?(?:0|[1-9][0-9]{0,14}))[.,](?:00?|0{4,})")  # 1.000 may be a thousand
_SCIENTIFIC = re.compile(
    r"([1-9])(?:[.,]([0-9]+))?([eE]\+|(?<=[0-9]{2})E|(?<=\.[0-9])E)([0-9]{1,2})"
)
_GROUPED = re.compile(r"[0-9]{1,3}([,. '’_][0-9]{2,3})*[,. '’_][0-9]{3}|\+[0-9][0-9 ()./-]{6,}")


def restored(text: str) -> str:
    """Return the id as it was before a tool rewrote it, where that is certain."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip()
    if text.startswith(("'", "=")):  # the two ways of keeping a spreadsheet from changing a cell
        text = re.sub(r"^'+(?=[-=+@])", "", text)
        text = re.sub(r'^="(.+)"$', r"\1", text)
    if match := _FLOAT.fullmatch(text):
        return match[1]
    if (match := _SCIENTIFIC.fullmatch(text)) and not _is_cut(match):
        return str(int(_value(text)))
    if len(text) >= 32 and not text.isdecimal() and (match := _UUID.fullmatch(text)):
        return "-".join(match.groups()).lower()
    return text


def _value(scientific: str) -> Decimal:
    return Decimal(scientific.replace(",", "."))


def _is_cut(match: re.Match[str]) -> bool:
    """Return whether digits were lost. R, Python and Java print all that a float holds; Excel does not."""
    digits = len(match[2] or "")
    power = int(match[4])
    return power >= 15 or digits > power or (match[3] == "E+" and digits < power)


def looks_rounded(digits: str) -> bool:
    """Return whether a long number is one that a spreadsheet or a float could have left."""
    as_float = (str(int(float(digits))), str(int(Decimal(repr(float(digits))))))
    return not int(digits[15:]) or (len(digits) > 16 and digits in as_float)


def folded(text: str) -> str:
    """Return a key shared by ids that differ only by case, Unicode form or a sure rewriting."""
    return unicodedata.normalize("NFKC", restored(text)).casefold()


def keys(text: str, is_rounded: bool) -> tuple[list[str], list[str]]:
    """Return the keys that an id offers and those that it seeks. Two ids may be one if the keys meet.

    `is_rounded` says that the long numbers of its input have been through a float.
    """
    sure = restored(text)
    loose = _loosened(sure)
    offers = [SURE + sure, *("~" + one for one in loose)]
    seeks = offers + ["~" + one for part in _parts(sure) for one in _loosened(part)]
    for remains, is_damaged in _losses(sure, is_rounded):
        offers.append("whole " + remains)
        seeks.append("damaged " + remains)
        if is_damaged:
            offers.append("damaged " + remains)
            seeks.append("whole " + remains)
    return offers, seeks


def _loosened(text: str) -> set[str]:
    """Return the id without what tools may have added or changed, such as quotes, escapes and zeros."""
    if text.isascii() and text.isalnum():
        return {text.lower().lstrip("0")}
    for code_page in ("cp1252", "latin-1"):  # UTF-8 that was read as one of these
        with suppress(UnicodeError):
            text = text.encode(code_page).decode()
    text = re.sub(r"(?i)\\u(?!d[89a-f])([0-9a-f]{4})", lambda code: chr(int(code[1], 16)), text)
    text = folded(html.unescape(unquote(text)).replace("\\", ""))
    text = re.sub(r"""^(?:b(?='))?['"\[(]+(?:(.+?)['"\]),]+|([^\])]+))$""", r"\1\2", text)
    text = " ".join(text.split()).lstrip("=")
    forms = {text.removeprefix("+")}
    if _GROUPED.fullmatch(text):
        forms.add(re.sub(r"\D", "", text))
    if re.fullmatch(r"[-+]?[0-9]+[.,][0-9]*", text):
        forms.add(text.replace(",", ".").removeprefix("+").rstrip("0").rstrip("."))
    return {form.lstrip("0") for form in forms}


def _parts(text: str) -> list[str]:
    """Return the parts of a line such as `17, asked by mail`, which may have been taken for one id."""
    if text.isalnum() or _GROUPED.fullmatch(text) or re.fullmatch(r"[0-9]+,[0-9]", text):
        return []
    parts = re.split(r"[,;\t\s]+|\|" if re.match(r"[0-9]+[\s|]", text) else r"[,;\t]|\s#", text)
    return [part.strip() for part in parts[:50] if part.strip()] if len(parts) > 1 else []


def _losses(text: str, is_rounded: bool) -> list[tuple[str, bool]]:
    """Return what each lossy rewriting would leave of an id, and whether the id has been through it."""
    if not text.isascii() or "?" in text:
        remains = re.sub(r"[^\x00-\x3e\x40-\x7f]+", "?", text)
        return [(remains, "?" in text or "\ufffd" in text)]
    if _SCIENTIFIC.fullmatch(text):
        digits = len(re.split("[eE]", text)[0]) - 2
        return [(f"{_value(text):.{1 if digits < 2 else 2 if digits < 5 else 5}e}", True)]
    if not (text.isdecimal() and 6 <= len(text) <= 40):
        return []
    number = Decimal(text)
    losses = [(f"{number:.{digits}e}", False) for digits in (1, 2, 5)]
    if len(text) > 15:  # a spreadsheet cuts the digits off, and a float rounds them
        is_cut = is_rounded or (len(text) >= 18 and not int(text[15:]))
        losses += [(f"{text[:14]}/{len(text)}", is_cut), (repr(float(number)), is_rounded)]
    return losses
