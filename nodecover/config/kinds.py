"""The kinds of value that options take, read as people write them: 5%, 20M, 1h30m."""

import datetime as dt
import os
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Annotated, Any, NamedTuple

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

EVENT_MEANINGS = ("play", "passive", "block", "unblock", "ban", "unban")
_NUMBER_OR_TIME = (
    r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
    r"|\d{4}-\d\d?-\d\d?([ T]\d\d?:\d\d(:\d\d)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)?)?"
)


def _share(given: object) -> object:
    if isinstance(given, str) and re.fullmatch(r"\s*\d*\.?\d+\s*%\s*", given):
        return float(Decimal(given.strip(" %")) / 100)
    if re.fullmatch(r"\d*\.?\d+", str(given)) and 1 < float(str(given)) < 100:
        raise ValueError(f"should be a share from 0 to 1. For a percentage, write {given}%")
    return given


def _ratio(given: object) -> object:
    """Read a share that may pass 100%. That takes a % or a float, so 30 is not taken for 3000%."""
    if isinstance(given, float):
        return given
    if re.fullmatch(r"\d*\.?\d+", str(given)) and float(str(given)) > 1:
        raise ValueError(f"should be a share. For a percentage, write {given}%")
    return _share(given)


def refuse_doubtful(given: str) -> None:
    """Refuse a number like 2.000, which is two in one country and two thousand in another."""
    if re.fullmatch(r"\s*[1-9]\d{0,2}\.\d{3}\s*", given):
        small = given.strip().rstrip("0").rstrip(".")
        if small == given.strip():
            small += "0"  # a fourth decimal removes the doubt
        raise ValueError(
            f"could be {given.strip().replace('.', '')} or {small}. Write one of these"
        )


def _count(given: object) -> object:
    """Read a count, which may be written as 20M, 500k or 1,000,000."""
    if isinstance(given, bool):
        raise ValueError("should be a whole number")
    if isinstance(given, str):
        refuse_doubtful(given)
        if re.fullmatch(r"\d{1,3}(,\d{3})+", given):
            return int(given.replace(",", ""))
        if match := re.fullmatch(r"(\d+\.?\d*)([kmb])", given.strip().lower()):
            return Decimal(match[1]) * 1000 ** ("kmb".index(match[2]) + 1)
    return given


def _budget(given: object) -> int | str:
    text = str(_count(given)).strip()
    if re.fullmatch(r"\d*\.?\d+ ?%", text) and 0 < float(text.strip(" %")) <= 100:
        return text.replace(" ", "")
    if re.fullmatch(r"\d+(\.0*)?", text) and Decimal(text) >= 1:
        return int(Decimal(text))
    raise ValueError("should be a number of users from 1 up, such as 500, or a share such as 5%")


def _base(given: object) -> object:
    """Read a fitness, or a percentile of the population's fitness."""
    if not isinstance(given, str):
        return given
    if not given.strip().endswith("%"):
        return float(given)
    if not re.fullmatch(r"\s*\d{1,2}(\.\d+)?\s*%\s*", given):
        raise ValueError("should be a fitness, or a percentile under 100% such as 50%")
    return given.replace(" ", "")


def _seconds(given: object) -> object:
    if isinstance(given, dt.timedelta):
        return given.total_seconds()
    if not isinstance(given, str):
        return given
    text = given.lower().replace(" ", "")
    if not re.fullmatch(r"(\d*\.?\d+[hms])+|\d*\.?\d+", text):
        raise ValueError("should be a time such as 90s, 30m or 1h30m")
    units = {"h": 3600, "m": 60, "s": 1, "": 1}
    return sum(float(size) * units[unit] for size, unit in re.findall(r"([\d.]+)([hms]?)", text))


def _day(given: object, as_date: ValidatorFunctionWrapHandler) -> object:
    """Read a day with the year first: 2026-04-01, 2026/4/1, or 20260401 as schedulers write it."""
    text = str(given).strip()
    if match := re.fullmatch(r"(\d{4})(?:(\d\d)(\d\d)|[-/.](\d\d?)[-/.](\d\d?))", text):
        given = "-".join(part.zfill(2) for part in match.groups() if part)
    try:
        return as_date(given)
    except ValidationError:
        raise ValueError(
            "should be a day of the calendar, year first and without a time, such as 2026-04-01"
        ) from None


def _names(given: object) -> object:
    return _split(given) if isinstance(given, str) else given


def _split(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


class Condition(NamedTuple):
    """One condition of --where, such as `level>=10` or `server=eu1,eu2`."""

    column: str
    operator: str  # =, !=, <, <=, > or >=
    operand: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        """Split a condition into its parts. Raise ValueError unless all of it is understood."""
        match = re.fullmatch(r"([^=<>]*[^=<>!\s])\s*(!=|<=|>=|=|<|>)(.*)", text, re.DOTALL)
        if not match:
            raise ValueError(
                "should be a column, an operator and values, such as status=accepted, server!=test "
                "or level>=10"
            )
        column, operator, operand = (part.strip() for part in match.groups())
        is_bracketed = re.match(r"<\w+>", operand)  # a value such as <unknown>
        if operand.startswith(("=", "<", ">")) and not is_bracketed:
            raise ValueError(f"{operator}{operand[0]} is no operator. Write =, !=, <, <=, > or >=")
        if re.search(r"(?i)(\s(and|or)\s|[&|;]).*[=<>]", operand):
            raise ValueError("holds several conditions. Join them with commas, and all must hold")
        if operator not in ("=", "!=") and not re.fullmatch(_NUMBER_OR_TIME, operand):
            raise ValueError(
                f"{operator} compares with one number or time, such as 10, 2026-04-01 or "
                "2026-04-01 12:00"
            )
        return cls(column, operator, operand)


def _conditions(given: object) -> list[str]:
    """Split `status=accepted,ok,level>5` in two: a part with an operator starts a new condition."""
    texts = _assignments(given)
    conditions = [part for text in texts for part in re.split(r",(?=[^,=<>]+[=<>])", text)]
    for condition in conditions:
        Condition.parse(condition)
    return conditions


def _event_meanings(given: object) -> list[str]:
    """Return a `KIND=MEANING` for each declared kind of event."""
    declarations = []
    for text in _assignments(given):
        # A kind may have a comma in it, so only a comma after a meaning ends a declaration.
        for part in re.findall(r"[^=]*=[^,]*,?|.+", text):
            kind, _, meaning = (word.strip() for word in part.removesuffix(",").partition("="))
            if not kind or meaning.lower() not in EVENT_MEANINGS:
                raise ValueError(
                    "should be a kind of event and its meaning, such as mail_sent=play. The "
                    f"meanings are {', '.join(EVENT_MEANINGS)}"
                )
            declarations.append(f"{kind}={meaning.lower()}")
    kinds = [declaration.partition("=")[0].lower() for declaration in set(declarations)]
    if len(set(kinds)) < len(kinds):
        raise ValueError("gives two meanings to one kind of event")
    return declarations


def _assignments(given: object) -> list[str]:
    """Return a text, a list of texts or a mapping as texts of the form `name=a,b`."""
    if isinstance(given, Mapping):
        return [f"{name}={_joined(values)}" for name, values in given.items()]
    return [str(text) for text in given] if isinstance(given, list | tuple) else [str(given)]


def _joined(values: object) -> str:
    return ",".join(map(str, values)) if isinstance(values, list | tuple | set) else str(values)


def _sources(given: object) -> list[object]:
    if isinstance(given, str) and not os.path.exists(given):  # noqa: PTH110
        return list(_split(given))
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


def describe(source: object) -> str | None:
    """Return a description of a source that is safe to store or log."""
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
EventMeanings = Annotated[list[str], BeforeValidator(_event_meanings)]
