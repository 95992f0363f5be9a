"""Cells as times, in seconds since 1970 in UTC. No part of a time is ever ignored.

A time without a zone counts as it is written.
"""

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.parsing import Check
from nodecover.input.tables import arrow
from nodecover.input.tables.table import Cell, Table

DAY = 86_400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DAY_MONTH = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})(?:$|[ T,.])"
# IST and others that stand for several zones are left out, and so are refused.
_ZONES = {
    "+00:00": "Z UT UTC GMT WET", "+01:00": "CET MEZ BST WEST WAT", "+02:00": "CEST MESZ EET SAST",
    "+03:00": "EEST MSK EAT", "+07:00": "WIB ICT", "+08:00": "HKT SGT AWST PHT", "+09:00": "JST KST",
    "+09:30": "ACST", "+10:00": "AEST", "+10:30": "ACDT", "+11:00": "AEDT", "+12:00": "NZST",
    "+13:00": "NZDT", "-03:00": "BRT ART", "-04:00": "EDT", "-05:00": "EST CDT", "-06:00": "CST MDT",
    "-07:00": "MST PDT", "-08:00": "PST AKDT", "-09:00": "AKST", "-10:00": "HST",
}  # fmt: skip
_OFFSETS = {name: offset for offset, names in _ZONES.items() for name in names.split()}
# The clock with its zone and any second name of that zone. The date stands around it.
_PARTS = (
    r"^(?P<date>.*?)(?:(?:T|:|,? +(?:at +)?)(?P<hour>\d\d?)[:.](?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?[ \x{202f}]?(?P<half>[AaPp]\.?[Mm]\b\.?)? ?"
    r"(?P<zone>(?:GMT|UTC)?[-+]\d\d?(?::?\d\d)?|[A-Za-z][\w/+-]*)?"
    r"(?: [A-Z]{2,5}| [-+]\d+|\[.*\]| \(.*\))?(?P<year> \d{4})?)?$"
)
_NTH, _WEEKDAY, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?:[a-z]+,? )?", r"(?P<y>\d{4}|\d\d)"
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*\.?"
_DATES = (
    r"(?P<y>\d{4})[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)(?:[.日z]| utc|[t ]\d\d)?",
    rf"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?{_YEAR}\.?",
    rf"{_WEEKDAY}{_NTH}[-./ ]*{_MONTH}[-,/ ]+{_YEAR}",
    rf"{_WEEKDAY}{_MONTH}[- ]+{_NTH}[-, ]+{_YEAR}",
    rf"(?P<y>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<d>\d\d?)",
)
# What a column of times looks like where it has no name.
_LOOK = (
    r"(9\d{8}|1\d{9})(\d{3}){0,3}(\.\d*)?|1\.\d+[eE]\+?(0?9|12|15|18)|"
    r"(19|20)\d\d[01]\d[0-3]\d(\d{6})?|"
    rf"\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d{{2,4}}([ T,].*)?|(?i:.*\b({'|'.join(_MONTHS)})[a-z]*\b.*\d\d.*)"
)


def day_number(day: dt.date) -> int:
    return (day - dt.date(1970, 1, 1)).days


def day_of(second: int) -> dt.date:
    return dt.date(1970, 1, 1) + dt.timedelta(second // DAY)


def end_of(day: dt.date) -> int:
    """The first second after it."""
    return (day_number(day) + 1) * DAY


def holds_times(table: Table, at: int, share: float = 0.7) -> bool:
    """By its type, or by at least this share of its first values."""
    if pa.types.is_temporal(table.types[at]):
        return True
    starts = [cell[:100] for cell in table.values(at)]  # the pattern's time grows with the square
    return bool(starts) and sum(bool(re.fullmatch(_LOOK, s)) for s in starts) >= share * len(starts)


def has_clock(table: Table, at: int) -> bool:
    found = seconds(True, pa.array(table.values(at)[:50], pa.string())).drop_null()
    return pa.types.is_timestamp(table.types[at]) or bool((found.to_numpy() % DAY).any())


def time_cell(table: Table, at: int, options: Reading) -> Cell:
    kind = table.types[at]
    native = {
        pa.date32(): f"unix_date(c{at}) * {DAY}L",
        pa.timestamp("us", "UTC"): f"unix_seconds(c{at})",
    }
    day_first = _day_first(table, at, options) if kind == pa.string() else None
    return Cell((at,), pa.int64(), partial(seconds, day_first), native.get(kind))


def time_check(condition: str, what: str, at: int) -> Check:
    def complaint(cell: str) -> str:
        advice = ". If it is one, give --date-order" * bool(re.match(_DAY_MONTH, cell))
        return f"the {what} {cell} is no date like 2026-04-03, or its zone is unknown{advice}"

    return Check(condition, complaint, at)


def _day_first(table: Table, at: int, options: Reading) -> bool | None:
    """Whether 03/04/2026 is in April. Any day past the 12th in the column settles it.

    A column that starts with other forms is not searched: such a date then makes a broken row.
    """
    if options.date_order:
        return options.date_order == "dmy"
    if (first := table.values(at)) and not any(re.match(_DAY_MONTH, c.strip()) for c in first):
        return None
    found = table.survey([at], _orders)
    if found and found[0][0] == "?" and ("dmy" in found) == ("mdy" in found):
        raise InputError(
            f"{table.name}: the date {found[0][1:]} could have the day or the month first. "
            "Give --date-order dmy or --date-order mdy."
        )
    return "dmy" in found


def _orders(column: pa.Array) -> Iterator[str]:
    column = pc.utf8_trim_whitespace(column)
    dated = pc.utf8_slice_codeunits(column.filter(arrow.matching(column, _DAY_MONTH)), 0, 13)
    found = [each for text in pc.unique(dated).to_pylist() if (each := re.match(_DAY_MONTH, text))]
    yield from {"dmy" for each in found if int(each[1]) > 12 or each[0][len(each[1])] == "."}
    yield from {"mdy" for each in found if int(each[2]) > 12}
    yield from sorted(f"?{it[0].rstrip(' T,')}" for it in found if int(it[1]) != int(it[2]))[:1]


def seconds(day_first: bool | None, column: pa.Array) -> pa.Array:
    if pa.types.is_temporal(column.type):
        micros = column.cast(pa.timestamp("us", getattr(column.type, "tz", None))).cast(pa.int64())
        return pa.array(np.array(micros.fill_null(0)) // 10**6, mask=np.array(column.is_null()))
    if arrow.is_number(column.type):
        return _counted(column.cast(pa.float64(), safe=False))
    texts = arrow.without_gaps(pc.utf8_trim_whitespace(arrow.texts(column)))
    is_number = arrow.mask(pc.ascii_is_decimal(texts))
    for zone in (None, "UTC") if not is_number.any() else ():  # ISO 8601 throughout
        with suppress(pa.ArrowInvalid):
            return seconds(None, texts.cast(pa.timestamp("us", zone)))
    is_number |= arrow.matching(texts, r"^\d+([.,]\d*)?([eE][+]?\d+)?$", ~is_number)
    # A spreadsheet's 1.77E+12 is any day of four months.
    is_rounded = arrow.matching(
        texts, r"^\d([.,]\d\d?)?E\+", arrow.mask(pc.match_substring(texts, "E"))
    )
    numbers = pc.replace_substring(arrow.without(texts, ~is_number | is_rounded), ",", ".")
    is_written = ~is_number & np.array(texts.is_valid())
    written = partial(_written, day_first, texts.filter(is_written))
    return arrow.changed(_counted(numbers.cast(pa.float64())), is_written, lambda _: written())


def _counted(column: pa.Array) -> pa.Array:
    """20260304, a spreadsheet's day number, or Unix time in any unit. Their ranges do not meet."""
    numbers = np.array(column.fill_null(0))
    found = np.where(
        (numbers >= 25569) & (numbers <= 70000), np.rint((numbers - 25569) * DAY), np.nan
    )
    for unit, first in ((1, 1e8), (1e3, 1e8), (1e6, 1e8), (1e9, 9e8)):
        found = np.where(
            (numbers >= first * unit) & (numbers <= 2e9 * unit), numbers // unit, found
        )
    for digits, first in (
        (0, 19e6),
        (2, 20e6),
        (4, 20e6),
        (6, 19e6),
    ):  # with hours, minutes, seconds
        days, clock = np.divmod(np.where(np.isfinite(numbers), numbers, 0), 10**digits)
        if (is_compact := (days > first + 100) & (days < 21e6) & (clock % 1 == 0)).any():
            starts = arrow.each(pa.array(days[is_compact]), _compact_day, pa.float64())
            hours, rest = np.divmod(clock[is_compact] * 10 ** (6 - digits), 10_000)
            within = np.minimum(hours * 3600 + rest // 100 * 60 + rest % 100, DAY - 1)
            found[is_compact] = starts.to_numpy(zero_copy_only=False) + within
    return pa.array(np.nan_to_num(found).astype(np.int64), mask=np.isnan(found))


def _compact_day(number: float) -> float | None:
    with suppress(ValueError):
        return day_number(dt.date.fromisoformat(str(int(number)))) * DAY
    return None


def _written(day_first: bool | None, texts: pa.Array) -> pa.Array:
    """Python reads each distinct hour once, and Arrow adds the minutes and the seconds."""
    basic = r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)?(?:\.\d+)?"  # 20260304T101500Z
    texts = pc.replace_substring_regex(texts, basic, r"\1-\2-\3T\4:\5")
    parts = pc.extract_regex(pc.utf8_slice_codeunits(texts, 0, 200), _PARTS)
    date, hour, minute, second, half, zone, year = parts.flatten()
    hours = pc.binary_join_element_wise(date, year, hour, half, zone, "\n")
    starts = arrow.each(hours, partial(_start_of_hour, day_first), pa.int64())
    minutes, rest = (pc.utf8_lpad(part, 1, "0").cast(pa.int64()) for part in (minute, second))
    return pc.add(starts, pc.add(pc.multiply(minutes, 60), pc.min_element_wise(rest, 59)))


def _start_of_hour(day_first: bool | None, text: str) -> int | None:
    date, year, hour, half, zone = text.split("\n")
    hours = int(hour) % 12 + 12 * (half[0] in "Pp") if half else int(hour or 0)
    with suppress(ValueError, LookupError, OSError, OverflowError):
        start = dt.datetime.combine(_date((date + year).lower(), day_first), dt.time(), _zone(zone))
        return int((start + dt.timedelta(hours=hours)).timestamp()) if hours <= 24 else None
    return None


def _zone(name: str) -> Any:
    if "/" in name or not name:
        return ZoneInfo(name) if name else dt.UTC
    offset = name if re.search(r"\d", name) else _OFFSETS[name.upper()]
    sign, hours, minutes = re.findall(r"^(?:GMT|UTC)?([-+])(\d\d?):?(\d\d)?$", offset)[0]
    return dt.timezone(int(sign + "1") * dt.timedelta(hours=int(hours), minutes=int(minutes or 0)))


def _date(text: str, day_first: bool | None) -> dt.date:
    parts = [found.groupdict() for form in _DATES if (found := re.fullmatch(form, text))][0]  # noqa: RUF015
    if "a" in parts:
        first, second = int(parts["a"]), int(parts["b"])
        if day_first is None and "." not in text and first != second and max(first, second) <= 12:
            raise ValueError(text)
        is_day_first = first > 12 or "." in text if day_first is None else day_first
        parts["d"], parts["m"] = (
            (parts["a"], parts["b"]) if is_day_first else (parts["b"], parts["a"])
        )
    year, month = int(parts["y"]), parts["m"]
    if len(parts["y"]) == 2:  # as in POSIX, the years 69 to 99 are in the twentieth century
        year += 1900 if year >= 69 else 2000
    return dt.date(
        year, _MONTHS.index(month) + 1 if month.isalpha() else int(month), int(parts["d"])
    )
