"""Parse cells as times, in seconds since 1970 in UTC.

A time without a zone is taken to be in UTC. A time with a part that is not understood is unreadable.
"""

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.parsing import Check
from nodecover.input.tables import arrow
from nodecover.input.tables.table import CellParser, Table

DAY = 86_400
_EPOCH = dt.date(1970, 1, 1)
_SPREADSHEET_EPOCH = 25_569  # a spreadsheet's number for 1970-01-01
# For seconds, milliseconds, microseconds and nanoseconds: how many make a second, and their range.
_UNIX_TIMES = [
    (unit, earliest * unit, 2 * 10**9 * unit)
    for unit, earliest in ((1, 10**8), (10**3, 10**8), (10**6, 10**8), (10**9, 9 * 10**8))
]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NUMERIC_DATE = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})(?:$|[ T,.])"
# IST and others that stand for several zones are left out, and so are refused.
_ZONES = {
    "+00:00": "Z UT UTC GMT WET", "+01:00": "CET MEZ BST WEST WAT", "+02:00": "CEST MESZ EET SAST",
    "+03:00": "EEST MSK EAT", "+07:00": "WIB ICT", "+08:00": "HKT SGT AWST PHT", "+09:00": "JST KST",
    "+09:30": "ACST", "+10:00": "AEST", "+10:30": "ACDT", "+11:00": "AEDT", "+12:00": "NZST",
    "+13:00": "NZDT", "-03:00": "BRT ART", "-04:00": "EDT", "-05:00": "EST CDT", "-06:00": "CST MDT",
    "-07:00": "MST PDT", "-08:00": "PST AKDT", "-09:00": "AKST", "-10:00": "HST",
}  # fmt: skip
_OFFSETS = {name: offset for offset, names in _ZONES.items() for name in names.split()}
# It matches the time of day, its zone and any second name of that zone. The date comes before them,
# except for a year at the very end, as in `Sun Mar 15 23:30:00 PDT 2026`.
_DATE_AND_TIME = (
    r"^(?P<date>.*?)(?:(?:T|:|,? +(?:at +)?)(?P<hour>\d\d?)[:.](?P<minute>[0-5]\d)"
    r"(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?[ \x{202f}]?(?P<am_pm>[AaPp]\.?[Mm]\b\.?)? ?"
    r"(?P<zone>(?:GMT|UTC)?[-+]\d\d?(?::?\d\d)?|[A-Za-z][\w/+-]*)?"
    r"(?: [A-Z]{2,5}| [-+]\d+|\[.*\]| \(.*\))?(?P<year> \d{4})?)?$"
)
_DAY_OF_MONTH = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:[a-z]+,? )?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*\.?"
# The groups a and b are the day and the month, in an order that the column has to settle.
_DATE_FORMS = (
    r"(?P<y>\d{4})[-/.年] ?(?P<m>\d\d?)[-/.月] ?(?P<d>\d\d?)(?:[.日z]| utc|[t ]\d\d)?",
    rf"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?{_YEAR}\.?",
    rf"{_WEEKDAY}{_DAY_OF_MONTH}[-./ ]*{_MONTH}[-,/ ]+{_YEAR}",
    rf"{_WEEKDAY}{_MONTH}[- ]+{_DAY_OF_MONTH}[-, ]+{_YEAR}",
    rf"(?P<y>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<d>\d\d?)",
)
# By this pattern a column of times is recognised when it has no name.
_LOOKS_LIKE_TIME = (
    r"(9\d{8}|1\d{9})(\d{3}){0,3}(\.\d*)?|1\.\d+[eE]\+?(0?9|12|15|18)|"
    r"(19|20)\d\d[01]\d[0-3]\d(\d{6})?|"
    rf"\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d{{2,4}}([ T,].*)?|(?i:.*\b({'|'.join(_MONTHS)})[a-z]*\b.*\d\d.*)"
)


def day_number(day: dt.date) -> int:
    """Return the number of days since 1970."""
    return (day - _EPOCH).days


def day_of(second: int) -> dt.date:
    return _EPOCH + dt.timedelta(second // DAY)


def end_of(day: dt.date) -> int:
    """Return the first second after the day."""
    return (day_number(day) + 1) * DAY


def holds_times(table: Table, position: int, share: float = 0.7) -> bool:
    """Return whether a column holds times, by its type or by this share of its first values."""
    if pa.types.is_temporal(table.types[position]):
        return True
    values = table.sample_values(position)
    # The pattern takes quadratic time, so it sees only the start of a value.
    count = sum(bool(re.fullmatch(_LOOKS_LIKE_TIME, value[:100])) for value in values)
    return bool(values) and count >= share * len(values)


def has_time_of_day(table: Table, position: int) -> bool:
    """Return whether a column's times are more than dates, by its type or by its first values."""
    if pa.types.is_timestamp(table.types[position]):
        return True
    sample = parse_times(True, pa.array(table.sample_values(position)[:50], pa.string()))
    return bool((sample.drop_null().to_numpy() % DAY).any())


def time_parser(table: Table, position: int, options: Reading) -> CellParser:
    data_type, column = table.types[position], f"c{position}"
    sql = {
        pa.date32(): f"unix_date({column}) * {DAY}L",
        pa.timestamp("us", "UTC"): f"unix_seconds({column})",
        # This takes a TIMESTAMP_NTZ as UTC, where `unix_seconds` would take the session's zone.
        pa.timestamp("us"): f"to_unix_timestamp({column})",
    }.get(data_type)
    day_first = _is_day_first(table, position, options) if data_type == pa.string() else None
    parser = CellParser((position,), pa.int64(), partial(parse_times, day_first), sql)
    if sql or not table.engine.is_spark or table.delimiter:
        return parser
    sample = table.sample_values(position)
    if arrow.is_number(data_type) and all(_is_unix_time(float(value)) for value in sample):
        cases = (
            f"WHEN {column} BETWEEN {low} AND {high} THEN CAST(floor({column} / {unit}) AS BIGINT)"
            for unit, low, high in _UNIX_TIMES
        )
        return replace(parser, sql=f"CASE {' '.join(cases)} END") if sample else parser
    is_date = sample and all(re.fullmatch(r"\d{4}-?\d\d-?\d\d", value) for value in sample)
    return replace(parser, classes=(column,)) if is_date else parser


def _is_unix_time(number: float) -> bool:
    is_compact = 2e11 < number < 2.1e11  # 202603041015 is a date and a time
    return any(low <= number <= high for _, low, high in _UNIX_TIMES) and not is_compact


def may_be_within(table: Table, position: int, since: int | None, until: int | None) -> str:
    """Return SQL that is false only for times before `since`, or from `until` on.

    It compares the bare column, so that Delta and Parquet can skip files by their statistics.
    """
    data_type, column = table.types[position], f"c{position}"
    first_day = None if since is None else since // DAY
    end_day = None if until is None else -(-until // DAY)
    conditions = []
    if pa.types.is_temporal(data_type):
        midnight = "date_from_unix_date({})"
        if getattr(data_type, "tz", None):
            midnight = f"timestamp_seconds({{}}L * {DAY})"
        elif data_type != pa.date32():
            midnight = f"CAST({midnight} AS TIMESTAMP_NTZ)"
        for operator, day in ((">=", first_day), ("<", end_day)):
            if day is not None:
                conditions.append(f"{column} {operator} {midnight.format(day)}")
    elif arrow.is_number(data_type):
        for unit, low, high in _UNIX_TIMES:
            if (
                first_day is not None
            ):  # a number from before 1979 may be a date such as 202603041015
                start = min(first_day * DAY * unit, high)
                conditions.append(
                    f"({column} >= {start} OR {column} < {max(low, 3 * 10**8 * unit)})"
                )
            if end_day is not None:
                end = max(end_day * DAY, 10**9) * unit
                conditions.append(f"({column} < {end} OR {column} > {high})")
    elif data_type == pa.string() and first_day is not None:
        # Only an ISO date of this century sorts between these two. Its zone may move it by a day.
        day_before = day_of(max(0, first_day - 1) * DAY)
        conditions.append(f"({column} >= '{day_before}' OR {column} < '2000-')")
    return f"({' AND '.join(conditions)} OR {column} IS NULL)" if conditions else "true"


def time_check(condition: str, role: str, position: int) -> Check:
    """Return the check that reports an unreadable time where the SQL `condition` holds."""

    def describe(cell: str) -> str:
        advice = ". If it is one, give --date-order" if re.match(_NUMERIC_DATE, cell) else ""
        return f"the {role} {cell} is no date like 2026-04-03, or its zone is unknown{advice}"

    return Check(condition, describe, position)


def _is_day_first(table: Table, position: int, options: Reading) -> bool | None:
    """Return whether 03/04/2026 is in April. Any day past the 12th in the column settles it.

    A column whose first values have other forms is not searched, and gives None. An ambiguous date
    further down then makes a broken row.
    """
    if options.date_order:
        return options.date_order == "dmy"
    sample = table.sample_values(position)
    if sample and not any(re.match(_NUMERIC_DATE, value.strip()) for value in sample):
        return None
    evidence = table.collect_distinct([position], _date_order_evidence)
    ambiguous = [fact.removeprefix("?") for fact in evidence if fact.startswith("?")]
    if ambiguous and ("dmy" in evidence) == ("mdy" in evidence):
        raise InputError(
            f"{table.name}: the date {ambiguous[0]} could have the day or the month first. "
            "Give --date-order dmy or --date-order mdy."
        )
    return "dmy" in evidence


def _date_order_evidence(column: pa.Array) -> Iterator[str]:
    """Yield `dmy` or `mdy` if a date proves it, and after a `?` a date that depends on the order."""
    column = pc.utf8_trim_whitespace(column)
    starts = pc.utf8_slice_codeunits(column.filter(arrow.matches(column, _NUMERIC_DATE)), 0, 13)
    matches = (re.match(_NUMERIC_DATE, text) for text in pc.unique(starts).to_pylist())
    dates = list(filter(None, matches))
    # A date with dots, such as 03.04.2026, always has the day first.
    if any(int(date[1]) > 12 or date[0].startswith(f"{date[1]}.") for date in dates):
        yield "dmy"
    if any(int(date[2]) > 12 for date in dates):
        yield "mdy"
    if examples := [date[0].rstrip(" T,") for date in dates if int(date[1]) != int(date[2])]:
        yield f"?{min(examples)}"


def parse_times(day_first: bool | None, column: pa.Array) -> pa.Array:
    """Return the seconds since 1970 for a column of any type, and NULL for what is unreadable."""
    if pa.types.is_temporal(column.type):
        micros = column.cast(pa.timestamp("us", getattr(column.type, "tz", None))).cast(pa.int64())
        return pa.array(np.array(micros.fill_null(0)) // 10**6, mask=np.array(column.is_null()))
    if arrow.is_number(column.type):
        return _parse_numbers(column.cast(pa.float64(), safe=False))
    texts = arrow.null_if_empty(pc.utf8_trim_whitespace(arrow.to_text(column)))
    is_number = arrow.mask(pc.ascii_is_decimal(texts))
    if not is_number.any():
        for zone in (None, "UTC"):  # Arrow's cast reads a batch that is ISO 8601 throughout
            with suppress(pa.ArrowInvalid):
                return parse_times(None, texts.cast(pa.timestamp("us", zone)))
    is_number |= arrow.matches(texts, r"^\d+([.,]\d*)?([eE][+]?\d+)?$", ~is_number)
    # A spreadsheet's 1.77E+12 could be any day of four months.
    is_rounded = arrow.matches(texts, r"^\d([.,]\d\d?)?E\+", arrow.contains(texts, "E"))
    numbers = pc.replace_substring(arrow.null_where(texts, ~is_number | is_rounded), ",", ".")
    seconds = _parse_numbers(numbers.cast(pa.float64()))
    is_text = ~is_number & np.array(texts.is_valid())
    if not is_text.any():
        return seconds
    from_text = _parse_texts(day_first, texts.filter(is_text))
    return pc.replace_with_mask(seconds, pa.array(is_text), from_text)


def _parse_numbers(column: pa.Array) -> pa.Array:
    """Read 20260304, a spreadsheet's day number, or Unix time in any unit, each by its range."""
    numbers = np.array(column.fill_null(0))
    is_day_number = (numbers >= _SPREADSHEET_EPOCH) & (numbers <= 70_000)
    seconds = np.where(is_day_number, np.rint((numbers - _SPREADSHEET_EPOCH) * DAY), np.nan)
    for per_second, low, high in _UNIX_TIMES:
        is_unix_time = (numbers >= low) & (numbers <= high)
        seconds = np.where(is_unix_time, numbers // per_second, seconds)
    # YYYYMMDD may be followed by the digits of the hour, the minute and the second.
    finite = np.where(np.isfinite(numbers), numbers, 0)
    for time_digits, earliest in ((0, 19e6), (2, 20e6), (4, 20e6), (6, 19e6)):
        dates, clock = np.divmod(finite, 10**time_digits)
        is_compact = (dates > earliest + 100) & (dates < 21e6) & (clock % 1 == 0)
        if is_compact.any():
            midnights = arrow.map_distinct(pa.array(dates[is_compact]), _midnight, pa.float64())
            hours, rest = np.divmod(clock[is_compact] * 10 ** (6 - time_digits), 10_000)
            time_of_day = np.minimum(hours * 3600 + rest // 100 * 60 + rest % 100, DAY - 1)
            seconds[is_compact] = midnights.to_numpy(zero_copy_only=False) + time_of_day
    return pa.array(np.nan_to_num(seconds).astype(np.int64), mask=np.isnan(seconds))


def _midnight(yyyymmdd: float) -> int | None:
    try:
        return day_number(dt.date.fromisoformat(str(int(yyyymmdd)))) * DAY
    except ValueError:
        return None


def _parse_texts(day_first: bool | None, texts: pa.Array) -> pa.Array:
    """Read times in any form. Python reads each distinct hour once, and Arrow adds the rest."""
    basic_iso = r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)?(?:\.\d+)?"  # 20260304T101500Z
    texts = pc.replace_substring_regex(texts, basic_iso, r"\1-\2-\3T\4:\5")
    parts = pc.extract_regex(pc.utf8_slice_codeunits(texts, 0, 200), _DATE_AND_TIME)
    date, hour, minute, second, am_pm, zone, year = parts.flatten()
    hours = pc.binary_join_element_wise(date, year, hour, am_pm, zone, "\n")
    starts = arrow.map_distinct(hours, partial(_start_of_hour, day_first), pa.int64())
    minutes, seconds = (pc.utf8_lpad(part, 1, "0").cast(pa.int64()) for part in (minute, second))
    return pc.add(starts, pc.add(pc.multiply(minutes, 60), pc.min_element_wise(seconds, 59)))


def _start_of_hour(day_first: bool | None, text: str) -> int | None:
    date, year, hour, am_pm, zone = text.split("\n")
    hours = int(hour or 0)
    if am_pm:
        hours = hours % 12 + (12 if am_pm[0] in "Pp" else 0)
    if hours > 24:
        return None
    try:
        day = _parse_date((date + year).lower(), day_first)
        midnight = dt.datetime.combine(day, dt.time(), _parse_zone(zone))
        return int((midnight + dt.timedelta(hours=hours)).timestamp())
    except (ValueError, LookupError, OSError, OverflowError):
        return None


def _parse_zone(name: str) -> dt.tzinfo:
    """Read Europe/Paris, CET or +01:00, and raise LookupError for an unknown zone."""
    if not name:
        return dt.UTC
    if "/" in name:
        return ZoneInfo(name)
    offset = name if re.search(r"\d", name) else _OFFSETS[name.upper()]
    match = re.fullmatch(r"(?:GMT|UTC)?([-+])(\d\d?):?(\d\d)?", offset)
    if not match:
        raise LookupError(name)
    size = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return dt.timezone(-size if match[1] == "-" else size)


def _parse_date(text: str, day_first: bool | None) -> dt.date:
    """Read a date in lower case, and raise ValueError if it is unreadable or ambiguous."""
    match = next(filter(None, (re.fullmatch(form, text) for form in _DATE_FORMS)), None)
    if not match:
        raise ValueError(text)
    if "a" in match.groupdict():
        first, second = int(match["a"]), int(match["b"])
        if day_first is None:
            if "." not in text and first != second and max(first, second) <= 12:
                raise ValueError(text)
            day_first = first > 12 or "." in text
        day, month = (first, second) if day_first else (second, first)
    else:
        day = int(match["d"])
        month = _MONTHS.index(match["m"]) + 1 if match["m"].isalpha() else int(match["m"])
    year = int(match["y"])
    if len(match["y"]) == 2:  # as in POSIX, the years 69 to 99 are in the twentieth century
        year += 1900 if year >= 69 else 2000
    return dt.date(year, month, day)
