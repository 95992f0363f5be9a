"""SQL that reads a column as ids, numbers, truth values or dates. NULL means unreadable."""

import re

from pyspark.sql import functions as F

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.progress import log
from nodecover.sources.table import Table

WHOLE = ("tinyint", "smallint", "int", "bigint")
TRUE, FALSE = ("1", "1.0", "true", "t", "yes", "y"), ("0", "0.0", "false", "f", "no", "n")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DAY_MONTH = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})(?:$|[ T,])"


def is_number(kind: str) -> bool:
    return kind in (*WHOLE, "float", "double") or kind.startswith("decimal")


def one_of(text: str, words: tuple[str, ...]) -> str:
    return f"lower(trim(CAST({text} AS STRING))) IN ({', '.join(map(repr, words))})"


def shown(at: int) -> str:
    """SQL for a cell as an error message quotes it."""
    return f"coalesce(left(CAST(c{at} AS STRING), 60), '(empty)')"


def identifier(table: Table, at: int) -> str:
    """An id as text. A float is one only while it is a whole number that it holds exactly."""
    kind, cell = table.types[at], f"c{at}"
    if kind in ("float", "double"):
        exact = 2 ** (24 if kind == "float" else 53)
        return f"IF({cell} = rint({cell}) AND abs({cell}) < {exact}, string(bigint({cell})), NULL)"
    if kind.startswith("decimal"):
        return rf"regexp_replace(CAST({cell} AS STRING), r'\.0+$', '')"
    if table.delimiter == ",":  # undo the guard that a CSV export puts before a formula
        return (
            rf"IF(ascii({cell}) = 39, regexp_replace({cell}, r'^\x27(?=\x27*[-=+@])', ''), {cell})"
        )
    if kind in WHOLE or kind.startswith(("string", "varchar", "char", "void")):
        return f"nullif(CAST({cell} AS STRING), '')"
    raise InputError(f"Column {at + 1} of {table.name} is {kind}. Ids must be integers or text.")


def is_rounded(identifier: str) -> str:
    return rf"(contains({identifier}, 'E+') AND {identifier} RLIKE r'^\d([.,]\d+)?E\+\d+$')"


def warn_of_rounded(table: Table, rows: int) -> None:
    if rows:
        log.warning(
            "%s has %s rows with an id like 1.23E+17, which a spreadsheet has rounded: different "
            "users may have become one. Export the ids again, as text.",
            table.name,
            f"{rows:,}",
        )


def probability(table: Table, at: int) -> str:
    """0.12, 0,12 and 12% alike; no probability has a thousands separator."""
    if is_number(table.types[at]):
        return f"(CAST(c{at} AS DOUBLE) + 0D)"
    text = f"replace(trim(CAST(c{at} AS STRING)), ',', '.')"
    percent = f"concat(btrim({text}, '% \u00a0\u202f'), 'e-2')"
    return f"(try_cast(IF(endswith({text}, '%'), {percent}, {text}) AS DOUBLE) + 0D)"


def number(table: Table, at: int, options: Reading) -> str:
    """An amount, with any thousands separators, currency sign or percent sign."""
    if is_number(table.types[at]) or table.types[at] == "boolean":
        return f"CAST(c{at} AS DOUBLE)"
    point, group = (",", ".") if _decimal(table, at, options) == "comma" else (".", ",")
    bare = f"translate(CAST(c{at} AS STRING), '\u2212$€£¥ \u00a0\u202f’\\'', '-')"
    pattern = rf"^[-+]?([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d*)([{point}]\d*)?([eE][-+]?\d+)?%?$"
    plain = f"replace(replace(replace({bare}, '{group}', ''), '{point}', '.'), '%', 'e-2')"
    return f"IF({bare} RLIKE r'{pattern}', try_cast({plain} AS DOUBLE), NULL)"


def _decimal(table: Table, at: int, options: Reading) -> str:
    if options.decimal:
        return options.decimal
    doubtful = None
    for value in table.values(at):
        if not re.fullmatch(r"[-+$€£¥\s]*[\d.,\s]+[$€£¥%\s]*", value):
            continue
        digits = re.sub(r"[^\d.,]", "", value)
        marks = re.findall(r"[.,]", digits)
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
            doubtful = value if marks == [","] or table.delimiter == ";" else doubtful
        elif marks:
            repeated = marks.count(marks[-1]) > 1
            return "comma" if (marks[-1] == ",") != repeated else "point"
    if doubtful:
        raise InputError(
            f"{table.name}: {doubtful} could have a decimal mark or a thousands separator. "
            "Give --decimal point or --decimal comma."
        )
    return "point"


def truth(at: int) -> str:
    return f"CASE WHEN {one_of(f'c{at}', TRUE)} THEN true WHEN {one_of(f'c{at}', FALSE)} THEN false END"


def day(table: Table, at: int, options: Reading) -> str:
    """The date, in UTC where the value has a zone or is an instant, else as written."""
    kind = table.types[at]
    if kind == "timestamp":
        return _utc_day(f"unix_seconds(c{at})")
    if kind in ("date", "timestamp_ntz"):
        return f"CAST(c{at} AS DATE)"
    text = f"trim(CAST(c{at} AS STRING))"
    if is_number(kind):
        text = f"string(try_cast(c{at} AS BIGINT))"

    def when(pattern: str, date: str, source: str = text) -> str:
        return f"WHEN {source} RLIKE r'{pattern}' THEN {date}"

    def case(pattern: str, parts: str, source: str = text) -> str:
        ordered = f"regexp_replace({source}, r'(?s){pattern}.*', '{parts}')"
        return when(pattern, f"try_cast({ordered} AS DATE)", source)

    month = f"regexp_extract(lower({text}), r'({'|'.join(_MONTHS)})', 1)"
    month_number = f"string(array_position(array({', '.join(map(repr, _MONTHS))}), {month}))"
    named = rf"regexp_replace(lower({text}), r'({'|'.join(_MONTHS)})[a-z]*\.?', concat('m', {month_number}))"
    numbers = "$2-$1" if _day_first(table, text, options) else "$1-$2"
    whole = rf"try_cast(regexp_extract({text}, r'^\d+', 0) AS BIGINT)"
    zoned = r"^\d{4}-\d\d-\d\d[ T][\d:.]+ ?(Z|UTC|[-+]\d\d(:?\d\d)?)$"
    nth, weekday = r"(\d{1,2})(?:st|nd|rd|th)?", r"^(?:[a-z]+,? )?"
    serial = f"date_add(DATE'1899-12-30', int({whole}))"  # a spreadsheet's day number
    branches = [
        when(zoned, _utc_day(f"unix_seconds(try_cast({text} AS TIMESTAMP))")),
        case(r"^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})(?!\d)", "$1-$2-$3"),
        case(_DAY_MONTH.replace(r"|\d{2})", ")"), f"$3-{numbers}"),
        case(_DAY_MONTH, f"20$3-{numbers}"),
        case(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:$|T|\d{6}$)", "$1-$2-$3"),
        when(r"^\d{9,10}(\.\d*)?$", _utc_day(whole)),
        when(r"^\d{12,13}$", _utc_day(f"{whole} DIV 1000")),
        when(r"^[2-6]\d{4}([.,]\d*)?$", serial),
        case(weekday + nth + r"[-. ]+m(\d+)[-, ]+(\d{4})", "$3-$2-$1", named),
        case(weekday + nth + r"[-. ]+m(\d+)[-, ]+(\d\d)", "20$3-$2-$1", named),
        case(weekday + r"m(\d+) " + nth + r",? (\d{4})", "$3-$1-$2", named),
    ]
    return f"CASE {' '.join(branches)} END"


def _utc_day(seconds: str) -> str:
    return f"date_from_unix_date(try_cast(floor(({seconds}) / 86400) AS INT))"


def _day_first(table: Table, text: str, options: Reading) -> bool:
    """Whether 03/04/2026 is in April. Any day past the 12th in the column settles it."""
    if options.date_order:
        return options.date_order == "dmy"
    first, second = (f"int(regexp_extract({text}, r'{_DAY_MONTH}', {group}))" for group in (1, 2))
    found = (
        table.rows.where(f"problem IS NULL AND {text} RLIKE r'{_DAY_MONTH}'")
        .select(
            F.expr(rf"bool_or({first} > 12 OR {text} RLIKE r'^\d+\.') AS dmy"),
            F.expr(f"bool_or({second} > 12) AS mdy"),
            F.expr(f"min(IF({first} != {second}, {text}, NULL)) AS example"),
        )
        .collect()[0]
    )
    if found.example is not None and found.dmy == found.mdy:
        raise InputError(
            f"{table.name}: the date {found.example} could have the day or the month first. "
            "Give --date-order dmy or --date-order mdy."
        )
    return bool(found.dmy)
