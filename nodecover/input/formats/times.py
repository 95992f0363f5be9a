"""SQL that reads a column as days. NULL means unreadable: no part of a time is ever ignored."""

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.formats.table import Table
from nodecover.input.formats.values import as_text, is_number, shown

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
_OFFSET = r"(?:GMT|UTC)?[-+]\d\d?(?::?\d\d)?"
# The hour, the minute, am or pm and the zone, and then any second name of that zone.
_CLOCK = (
    r"(?:T|:|,? +(?:at +)?)(\d\d?)[:.](\d\d)(?:[:.]\d\d(?:[.,]\d+)?)?[ \u202f]?([AaPp]\.?[Mm]\b\.?)? ?"
    rf"({_OFFSET}|[A-Za-z][\w/+-]*)?(?: [A-Z]{{2,5}}$| [-+]\d+$|\[.*\]$| \(.*\)$)?(?= \d{{4}}$|$)"
)
# What a column of times looks like where it has no name.
LOOK = (
    r"(9\d{8}|1\d{9})(\d{3}){0,3}(\.\d*)?|1\.\d+[eE]\+?(0?9|12|15|18)|"
    r"(19|20)\d\d[01]\d[0-3]\d(\d{6})?|"
    rf"\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d{{2,4}}([ T,].*)?|(?i:.*\b({'|'.join(_MONTHS)})[a-z]*\b.*\d\d.*)"
)


def is_time(kind: str) -> bool:
    return kind in ("date", "timestamp", "timestamp_ntz")


def day(table: Table, at: int, options: Reading) -> str:
    """The date, in UTC where the value has a zone or is an instant, else as written."""
    kind = table.types[at]
    if kind == "timestamp":
        return _utc_day(f"unix_seconds(c{at})")
    if is_time(kind):
        return f"CAST(c{at} AS DATE)"
    text = f"trim({as_text(f'c{at}', kind)})"
    if is_number(kind):
        return _let(text, "number", _counted("number"))
    day_first = _day_first(table, text, options)
    # The two commonest forms come first, since the general one is interpreted.
    return rf"""CASE
        WHEN {text} RLIKE r'^\d{{4}}-\d\d-\d\d([ T][\d:.]+)?$' THEN try_cast(left({text}, 10) AS DATE)
        WHEN {text} RLIKE r'^1\d{{9}}$' THEN {_utc_day(f"try_cast({text} AS BIGINT)")}
        ELSE {_let(text, "written", _written("written", day_first))} END"""


def complaint(what: str, at: int) -> str:
    """SQL for what an error says of a cell that is no day."""
    return (
        f"concat('the {what} ', {shown(at)}, ' is no date like 2026-04-03, or its zone is unknown')"
    )


def _let(value: str, name: str, body: str) -> str:
    """`body`, in which `name` is `value`, computed once."""
    return f"transform(array({value}), {name} -> {body})[0]"


def _utc_day(seconds: str) -> str:
    return f"date_from_unix_date(try_cast(floor(({seconds}) / 86400) AS INT))"


def _counted(text: str) -> str:
    """20260304, a spreadsheet's day number, or Unix time in any unit. Their ranges do not meet."""
    number = f"try_cast(replace({text}, ',', '.') AS DOUBLE)"
    compact = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)(?:\d{6}|(?<=^20.{6})(?:\d\d){1,2})?$"
    units = " ".join(
        f"WHEN {number} / 1e{power}D BETWEEN {first} AND 2e9D THEN {_utc_day(f'{number} / 1e{power}D')}"
        for power, first in ((0, "1e8D"), (3, "1e8D"), (6, "1e8D"), (9, "9e8D"))
    )
    rounded = r"^\d([.,]\d\d?)?E\+"  # a spreadsheet's 1.77E+12 is any day of four months
    return f"""CASE
        WHEN {text} RLIKE r'{rounded}' THEN NULL
        WHEN {text} RLIKE r'{compact}' THEN try_cast(regexp_replace({text}, r'{compact}', '$1-$2-$3') AS DATE)
        WHEN {number} BETWEEN 25569 AND 70000 THEN date_add(DATE'1899-12-30', int({number}))
        {units} END"""


def _written(text: str, day_first: bool) -> str:
    basic = r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)?"  # 20260304T101500Z
    spaced = f"regexp_replace({text}, r'{basic}(?:[.]\\d+)?', '$1-$2-$3T$4:$5')"
    hour, minute, half, zone = (f"regexp_extract(whole, r'{_CLOCK}', {n})" for n in (1, 2, 3, 4))
    hours = f"IF({half} = '', int({hour}), int({hour}) % 12 + IF(lower({half}) LIKE 'p%', 12, 0))"
    names = (f"'{name}', '{offset}'" for offset, all_ in _ZONES.items() for name in all_.split())
    offset = rf"regexp_replace({zone}, r'^(?:GMT|UTC)?([-+]\d\d?):?(\d\d)$', '$1:$2')"
    known = f"""IF({zone} RLIKE '[-+/]', {offset},
        try_element_at(map({", ".join(names)}), upper({zone})))"""
    instant = f"try_cast(concat(dated, ' ', {hours}, ':', {minute}, ':00 ', {known}) AS TIMESTAMP)"
    zoned = f"IF({zone} = '', dated, {_utc_day(f'unix_seconds({instant})')})"
    date = _let(f"lower(regexp_replace(whole, r'{_CLOCK}', ''))", "bare", _date("bare", day_first))
    return rf"""IF({text} RLIKE r'^\d+([.,]\d*)?([eE][+]?\d+)?$', {_counted(text)},
        {_let(spaced, "whole", _let(date, "dated", zoned))})"""


def _date(text: str, day_first: bool) -> str:
    months = "|".join(_MONTHS)
    month = f"array_position(array({', '.join(map(repr, _MONTHS))}), regexp_extract({text}, '({months})', 1))"
    named = rf"regexp_replace({text}, r'({months})[a-z]*\.?', concat('m', {month}))"
    nth, weekday, year = r"(\d\d?)(?:st|nd|rd|th)?", r"(?:[a-z]+,? )?", r"(\d{4}|\d\d)"
    forms = {
        r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)(?:[.日z]| utc|[t ]\d\d)?": "$1-$2-$3",
        rf"(\d\d?)[-/.] ?(\d\d?)[-/.] ?{year}\.?": "$3-$2-$1" if day_first else "$3-$1-$2",
        rf"{weekday}{nth}[-./ ]*m(\d\d?)[-,/ ]+{year}": "$3-$2-$1",
        rf"{weekday}m(\d\d?)[- ]+{nth}[-, ]+{year}": "$3-$1-$2",
        r"(\d{4})[-/ ]m(\d\d?)[-/ ](\d\d?)": "$1-$2-$3",
    }
    ordered = " ".join(
        f"WHEN named RLIKE r'^{form}$' THEN regexp_replace(named, r'^{form}$', '{parts}')"
        for form, parts in forms.items()
    )
    # As in POSIX, the years 69 to 99 are in the twentieth century.
    century = r"""concat(CASE WHEN ymd RLIKE r'^\d{4}' THEN '' WHEN ymd >= '69' THEN '19' ELSE '20' END,
        ymd)"""
    return _let(named, "named", _let(f"CASE {ordered} END", "ymd", f"try_cast({century} AS DATE)"))


def _day_first(table: Table, text: str, options: Reading) -> bool:
    """Whether 03/04/2026 is in April. Any day past the 12th in the column settles it."""
    if options.date_order:
        return options.date_order == "dmy"
    first, second = (f"int(regexp_extract({text}, r'{_DAY_MONTH}', {group}))" for group in (1, 2))
    found = (
        table.rows.where(f"problem IS NULL AND {text} RLIKE r'{_DAY_MONTH}'")
        .selectExpr(
            rf"bool_or({first} > 12 OR {text} RLIKE r'^\d+\.') AS dmy",
            f"bool_or({second} > 12) AS mdy",
            f"min(IF({first} != {second}, {text}, NULL)) AS example",
        )
        .collect()[0]
    )
    if found.example is not None and found.dmy == found.mdy:
        raise InputError(
            f"{table.name}: the date {found.example} could have the day or the month first. "
            "Give --date-order dmy or --date-order mdy."
        )
    return bool(found.dmy)
