"""The kinds of value that options take, read as people write them: 5%, 20M, 1h30m."""

import datetime as dt
import os
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from nodecover.errors import without_credentials
from nodecover.objectives import OBJECTIVES


def _share(given: Any) -> Any:
    if isinstance(given, str) and re.fullmatch(r"\s*\d*\.?\d+\s*%\s*", given):
        return float(Decimal(given.strip(" %")) / 100)
    if re.fullmatch(r"\d*\.?\d+", str(given)) and 1 < float(given) < 100:
        raise ValueError(f"should be a share from 0 to 1. For a percentage, write {given}%")
    return given


def _ratio(given: Any) -> Any:
    """A share that may pass 100%, but only with its sign or as a float: 30 is not taken for 3000%."""
    if not isinstance(given, float) and re.fullmatch(r"\d*\.?\d+", str(given)) and float(given) > 1:
        raise ValueError(f"should be a share. For a percentage, write {given}%")
    if isinstance(given, float):
        return given
    return _share(given)


def refuse_doubtful(given: str) -> None:
    """2.000 is two in one country and two thousand in another."""
    if re.fullmatch(r"\s*[1-9]\d{0,2}\.\d{3}\s*", given):
        small = given.strip().rstrip("0").rstrip(".")
        small += "0" * (small == given.strip())
        raise ValueError(
            f"could be {given.strip().replace('.', '')} or {small}. Write one of these"
        )


def _count(given: Any) -> Any:
    """Also 20M, 500k and 1,000,000."""
    if isinstance(given, bool):
        raise ValueError("should be a whole number")
    if isinstance(given, str):
        refuse_doubtful(given)
        if re.fullmatch(r"\d{1,3}(,\d{3})+", given):
            return int(given.replace(",", ""))
        if match := re.fullmatch(r"(\d+\.?\d*)([kmb])", given.strip().lower()):
            return Decimal(match[1]) * 1000 ** ("kmb".index(match[2]) + 1)
    return given


def _budget(given: Any) -> int | str:
    text = str(_count(given)).strip()
    if re.fullmatch(r"\d*\.?\d+ ?%", text) and 0 < _share(text) <= 1:
        return text.replace(" ", "")
    if re.fullmatch(r"\d+(\.0*)?", text) and Decimal(text) >= 1:
        return int(Decimal(text))
    raise ValueError("should be a number of users from 1 up, such as 500, or a share such as 5%")


def _base(given: Any) -> Any:
    """A fitness, or a percentile of the population's."""
    if not str(given).strip().endswith("%"):
        return float(given) if isinstance(given, str) else given
    if not re.fullmatch(r"\s*\d{1,2}(\.\d+)?\s*%\s*", given):
        raise ValueError("should be a fitness, or a percentile under 100% such as 50%")
    return given.replace(" ", "")


def _seconds(given: Any) -> Any:
    if isinstance(given, dt.timedelta):
        return given.total_seconds()
    if not isinstance(given, str):
        return given
    text = given.lower().replace(" ", "")
    if not re.fullmatch(r"(\d*\.?\d+[hms])+|\d*\.?\d+", text):
        raise ValueError("should be a time such as 90s, 30m or 1h30m")
    units = {"h": 3600, "m": 60, "s": 1, "": 1}
    return sum(float(size) * units[unit] for size, unit in re.findall(r"([\d.]+)([hms]?)", text))


def _day(given: Any, as_date: ValidatorFunctionWrapHandler) -> Any:
    """Also 20260401, as schedulers write it, and 2026/4/1. With the year first there is no doubt."""
    text = str(given).strip()
    if match := re.fullmatch(r"(\d{4})(?:(\d\d)(\d\d)|[-/.](\d\d?)[-/.](\d\d?))", text):
        given = "-".join(part.zfill(2) for part in match.groups() if part)
    try:
        return as_date(given)
    except ValidationError:
        raise ValueError(
            "should be a day of the calendar, year first and without a time, such as 2026-04-01"
        ) from None


def _names(given: Any) -> Any:
    return [n.strip() for n in given.split(",") if n.strip()] if isinstance(given, str) else given


def _conditions(given: Any) -> list[str]:
    """`status=accepted,ok,server!=test` as two conditions: a part with a = starts the next."""
    if isinstance(given, Mapping):
        given = [
            f"{name}={','.join(map(str, its)) if isinstance(its, list | tuple | set) else its}"
            for name, its in given.items()
        ]
    texts = given if isinstance(given, list | tuple) else [given]
    parts = [part for text in texts for part in re.split(r",(?=[^,=]+=)", str(text))]
    if not all(re.match(r"\s*[^=!\s][^=]*=", part) for part in parts):
        raise ValueError(
            "should be a column and its values, such as status=accepted or server!=test"
        )
    return parts


def _sources(given: Any) -> list[Any]:
    if isinstance(given, str) and not os.path.exists(given):  # noqa: PTH110
        return list(_names(given))
    return list(given) if isinstance(given, list | tuple) else [given]


def _name(given: str) -> str:
    if not given.strip() or len(given) > 200 or not given.isprintable():
        raise ValueError("should be 1 to 200 printable characters")
    return given


def _objective(given: str) -> str:
    if given not in OBJECTIVES:
        *others, last = map(repr, OBJECTIVES)
        raise ValueError(f"should be {', '.join(others)} or {last}")
    return given


def describe(source: Any) -> str | None:
    """A source as it may be stored or logged."""
    if isinstance(source, str | os.PathLike):
        return without_credentials(os.fspath(source))[:500]
    if isinstance(source, list | tuple | set | frozenset):
        return f"{len(source)} ids"
    return None if source is None else type(source).__name__


Share = Annotated[float, BeforeValidator(_share), Field(ge=0, le=1)]
Ratio = Annotated[float, BeforeValidator(_ratio), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_count), Field(ge=1)]
Amount = Annotated[float, BeforeValidator(_count), Field(gt=0, le=1e30)]
Budget = Annotated[int | str, BeforeValidator(_budget)]
Base = Annotated[float | str, BeforeValidator(_base)]
Day = Annotated[dt.date, WrapValidator(_day)]
Names = Annotated[list[str], BeforeValidator(_names)]
Name = Annotated[str, AfterValidator(_name)]
Aim = Annotated[str, AfterValidator(_objective)]
Seed = Annotated[int, Field(ge=-(2**63), lt=2**63)]
Seconds = Annotated[float, BeforeValidator(_seconds), Field(gt=0)]
Source = Annotated[Any, PlainSerializer(describe)]
Sources = Annotated[list[Source], BeforeValidator(_sources)]
Conditions = Annotated[list[str], BeforeValidator(_conditions)]
