"""SQL that reads a column as ids, numbers or truth values. NULL means unreadable."""

from collections.abc import Iterable

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.formats.table import Table
from nodecover.progress import log

WHOLE = ("tinyint", "smallint", "int", "bigint")
TRUE, FALSE = ("1", "1.0", "true", "t", "yes", "y"), ("0", "0.0", "false", "f", "no", "n")
_AROUND_NUMBERS = "$€£¥ \u00a0\u202f’\\'"


def is_number(kind: str) -> bool:
    return kind in (*WHOLE, "float", "double") or kind.startswith("decimal")


def is_text(kind: str) -> bool:
    return kind.startswith(("string", "varchar", "char", "void"))


def one_of(text: str, words: tuple[str, ...]) -> str:
    return f"lower(trim(CAST({text} AS STRING))) IN ({', '.join(map(repr, words))})"


def shown(at: int) -> str:
    """SQL for a cell as an error message quotes it."""
    return f"coalesce(left(CAST(c{at} AS STRING), 60), '(empty)')"


def as_text(cell: str, kind: str) -> str:
    """A value as text, with 7 for the 7.0 that pandas makes of it in a column with gaps."""
    if kind in ("float", "double"):
        return f"coalesce({_whole(cell, kind)}, IF(isnan({cell}), NULL, string({cell})))"
    if kind.startswith("decimal"):
        return rf"regexp_replace(CAST({cell} AS STRING), r'\.0+$', '')"
    return f"CAST({cell} AS STRING)"


def _whole(cell: str, kind: str) -> str:
    exact = 2 ** (24 if kind == "float" else 53)
    return f"IF({cell} = rint({cell}) AND abs({cell}) < {exact}, string(bigint({cell})), NULL)"


def identifier(table: Table, at: int) -> str:
    """An id as text. A float is one only while it is a whole number that it holds exactly."""
    kind, cell = table.types[at], f"c{at}"
    if kind in ("float", "double"):
        return _whole(cell, kind)
    if is_number(kind):
        return as_text(cell, kind)
    if table.delimiter == ",":  # undo the guard that a CSV export puts before a formula
        bare = rf"regexp_replace({cell}, r'^\x27(?=\x27*[-=+@])', '')"
        return f"IF(startswith({cell}, chr(39)), {bare}, {cell})"
    if table.delimiter:
        return cell
    if is_text(kind):
        return rf"IF(string({cell}) IN ('', r'\N'), NULL, string({cell}))"
    if kind == "binary":  # text from a writer that does not mark it, or a UUID's sixteen bytes
        groups = "(.{8})(.{4})(.{4})(.{4})(.+)"
        uuid = f"regexp_replace(lower(hex({cell})), '{groups}', '$1-$2-$3-$4-$5')"
        return rf"""CASE WHEN is_valid_utf8(string({cell})) AND string({cell}) RLIKE r'^\P{{Cc}}+$'
            THEN string({cell}) WHEN length({cell}) = 16 THEN {uuid} END"""
    raise InputError(f"Column {at + 1} of {table.name} is {kind}. Ids must be integers or text.")


def is_rounded(identifier: str) -> str:
    pattern = r"^\d([.,]\d+)?(E\+\d+|e\+(1[5-9]|[2-9]\d))$"
    return f"(contains({identifier}, '+') AND {identifier} RLIKE r'{pattern}')"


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


def number(cell: str, kind: str, mark: str) -> str:
    """An amount, with any thousands separators, currency sign or percent sign."""
    if is_number(kind) or kind == "boolean":
        return f"CAST({cell} AS DOUBLE)"
    point, group = (",", ".") if mark == "comma" else (".", ",")
    bare = _bare(cell)
    pattern = rf"^[-+]?([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d*)([{point}]\d*)?([eE][-+]?\d+)?%?$"
    plain = f"replace(replace(replace({bare}, '{group}', ''), '{point}', '.'), '%', 'e-2')"
    return f"IF({bare} RLIKE r'{pattern}', try_cast({plain} AS DOUBLE), NULL)"


def _bare(cell: str) -> str:
    return f"translate(CAST({cell} AS STRING), '\u2212{_AROUND_NUMBERS}', '-')"


def decimal_marks(table: Table, columns: Iterable[int | None], options: Reading) -> dict[int, str]:
    """`point` or `comma` for each column, from all of its values, in one pass."""
    marks: dict[int, str] = {at: options.decimal or "point" for at in columns if at is not None}
    texts = [at for at in marks if is_text(table.types[at]) and not options.decimal]
    if not texts:
        return marks
    either = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}%?$"
    # 2.500 is in doubt only where semicolons suggest a decimal comma.
    doubt = either if table.delimiter == ";" else either.replace("[.,]", ",")
    fraction = r"(\d*|[1-9]\d{{0,2}}([{1}]\d{{3}})+)[{0}]\d+([eE][-+]?\d+)?"
    sure = "^[-+]?(" + fraction + r"|\d{{1,3}}([{1}]\d{{3}}){{2,}})%?$"
    tests = (
        f"""struct(
            count_if({bare} RLIKE r'{sure.format(".", ",")}' AND NOT {bare} RLIKE r'{either}'),
            count_if({bare} RLIKE r'{sure.format(",", ".")}' AND NOT {bare} RLIKE r'{either}'),
            min(IF({bare} RLIKE r'{doubt}', c{at}, NULL)))"""
        for at, bare in ((at, _bare(f"c{at}")) for at in texts)
    )
    found = table.rows.where("problem IS NULL").selectExpr(*tests).collect()[0]
    for at, (points, commas, doubtful) in zip(texts, found, strict=True):
        if doubtful and bool(points) == bool(commas):
            raise InputError(
                f"{table.name}: {doubtful} could have a decimal mark or a thousands separator. "
                "Give --decimal point or --decimal comma."
            )
        marks[at] = "comma" if commas > points else "point"
    return marks


def truth(cell: str) -> str:
    return f"CASE WHEN {one_of(cell, TRUE)} THEN true WHEN {one_of(cell, FALSE)} THEN false END"
