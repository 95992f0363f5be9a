"""`--quota whale=..15,casual=20%..`: how many of the chosen users each segment has."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator

_END = r"\s*(\d+|\d*\.?\d{1,3} ?%)?\s*"
_ENTRY = rf"\s*([^=]+?)\s*=({_END}(?:\.\.{_END})?)(?:,|$)"
_FORM = "should be like whale=..15,casual=12.. or new=10%..30%"


def _quotas(given: object) -> dict[str, str]:
    """Return each segment's range as `MIN..MAX`, from text, a list of texts or a mapping."""
    if isinstance(given, Mapping):
        pairs = [(str(segment), ends) for segment, ends in given.items()]
    else:
        text = ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
        if re.sub(_ENTRY, "", text).strip():
            raise ValueError(_FORM)
        pairs = [(entry[1], entry[2]) for entry in re.finditer(_ENTRY, text)]
    quotas = {segment: _range(ends) for segment, ends in pairs}
    if len(quotas) < len(pairs):
        raise ValueError("names a segment twice. Give each one range, such as whale=5..15")
    return quotas


def _range(ends: object) -> str:
    if isinstance(ends, list | tuple):
        ends = "..".join("" if end is None else str(end) for end in ends)
    low, dots, high = (part.replace(" ", "") for part in str(ends).partition(".."))
    high = high if dots else low  # one number is both ends
    if not (low or high) or not all(re.fullmatch(_END, end) for end in (low, high)):
        raise ValueError(_FORM)
    if any(end.endswith("%") and Decimal(end[:-1]) > 100 for end in (low, high)):
        raise ValueError("has a share over 100%")
    if low and high and low.endswith("%") == high.endswith("%"):
        first, second = (Decimal(end.rstrip("%")) for end in (low, high))
        if first > second:
            raise ValueError(f"has a minimum above its maximum. Write {high}..{low}")
        if first == second:  # however they are spelled
            high = low
    return f"{low}..{high}"


Quotas = Annotated[dict[str, str], BeforeValidator(_quotas)]
