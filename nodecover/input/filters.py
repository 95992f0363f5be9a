"""The conditions of --where, as tests on a column's cells."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading, flag
from nodecover.config.kinds import Condition
from nodecover.errors import InputError
from nodecover.input.cells import numbers, times
from nodecover.input.cells.words import FALSE, NO_VALUE, TRUE
from nodecover.input.tables import arrow
from nodecover.input.tables.table import CellParser, Table
from nodecover.session.rows import sql_literal

_COMPARISONS = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}

Parser = Callable[[pa.Array], pa.Array]


class Filter(NamedTuple):
    position: int  # of the column
    operator: str
    passes: Callable[[pa.Array], arrow.Mask]  # it travels to Spark's tasks
    cell_class: str | None  # as in `CellParser.classes`
    may_pass: str  # SQL for Spark's scan, which is true at least where `passes` is


def parse_filter(table: Table, option: str, text: str, options: Reading) -> Filter:
    """Return the filter for one condition of the option `where`, `users_where` or `sends_where`."""
    column, operator, operand = Condition.parse(text)
    position = table.find(option, column)
    if position is None:
        raise InputError(f"{flag(option)} {text} should name a column. {table.describe_columns()}")
    if operator not in _COMPARISONS:
        values, keeps = _spellings(operand), operator == "="
        may_pass = _may_be_among(table, position, values, keeps)
        return Filter(
            position, operator, partial(_is_among, values, keeps), f"c{position}", may_pass
        )

    is_least = operator.startswith(">")
    if re.match(r"\d{4}-", operand) or pa.types.is_temporal(table.types[position]):
        unit, parser = "time", times.time_parser(table, position, options)
        low = high = times.parse_times(None, pa.array([operand]))[0].as_py()
        if low is None:
            raise InputError(f"{flag(option)} {text}: {operand} is no time like 2026-04-01 12:00.")
        if low % times.DAY == 0 and ":" not in operand:
            high += times.DAY - 1  # `time<=2026-04-01` takes in all of that day
        span = (low, None) if is_least else (None, high + 1)
        may_pass = times.may_be_within(table, position, *span)
    else:
        unit, (parser, low) = "number", _parser_and_number(table, position, operand, options)
        high = low
        may_pass = f"{parser.sql} {operator[0]}= {sql_literal(low)}" if parser.sql else "true"
    complaint = None
    if not options.skip_bad_rows:
        complaint = (
            f"{flag(option)} {text} compares {unit}s, and {table.name} has a cell that is no {unit}"
        )
    bound = low if operator in ("<", ">=") else high
    cell_class = next(iter(parser.classes), None)
    if value := parser.sql:  # in Spark, NaN is greater than any number
        cell_class = f"""CASE WHEN {value} < {sql_literal(low)} THEN 'less'
            WHEN {value} <= {sql_literal(high)} THEN 'same'
            WHEN isnan({value}) THEN 'NaN' WHEN {value} IS NOT NULL THEN 'more' END"""
    passes = partial(_compare, parser.parse, operator, bound, complaint)
    return Filter(position, operator, passes, cell_class, may_pass)


def _may_be_among(table: Table, position: int, values: list[str], keeps: bool) -> str:
    data_type, column = table.types[position], f"c{position}"
    if pa.types.is_integer(data_type):
        integers = [
            value for value in values if re.fullmatch(r"0|-?[1-9]\d{0,18}", value, re.ASCII)
        ]
        is_named = f"{column} IN ({', '.join(integers)})" if integers else "false"
    elif data_type not in (pa.string(), pa.date32(), pa.bool_()) or not "".join(values).isascii():
        return "true"
    else:
        text = f"lower(CAST({column} AS STRING))"
        # A cell with spaces around the value is named too.
        test = "contains({}, {})" if keeps else "{} = {}"
        is_named = " OR ".join(test.format(text, sql_literal(value)) for value in values)
    if keeps:
        return f"({is_named} OR {column} IS NULL)" if "" in values else f"({is_named})"
    return f"(NOT ({is_named}) OR {column} IS NULL)"


def _spellings(operand: str) -> list[str]:
    """Return the values of `a,b` in lower case, with the other spellings of true, false and empty."""
    values = {value.strip().lower() for value in [*operand.split(","), operand]}
    for words, digit, word in ((TRUE, "1", "true"), (FALSE, "0", "false")):
        if any(value.isalpha() and value in words for value in values):
            values.update(words)
        elif digit in values:
            values.add(word)
    if "" in values:
        values.update(("null", "\\n"))
    return sorted(values)


def _is_among(values: list[str], keeps: bool, column: pa.Array) -> arrow.Mask:
    is_named = arrow.mask(pc.is_in(numbers.normalize_words(column), pa.array(values)))
    return is_named if keeps else ~is_named


def _parser_and_number(
    table: Table, position: int, operand: str, options: Reading
) -> tuple[CellParser, float]:
    if pa.types.is_signed_integer(table.types[position]) and re.fullmatch(r"-?\d{1,18}", operand):
        # A float would round a long id. The cast also reads a partition's value, which is text.
        as_integers = partial(pc.cast, target_type=pa.int64())
        return CellParser((position,), pa.int64(), as_integers, f"c{position}"), int(operand)
    return numbers.amount_parsers(table, [position], options)[position], float(operand)


def _compare(
    parse: Parser, operator: str, bound: float, complaint: str | None, column: pa.Array
) -> arrow.Mask:
    """An empty cell fails every comparison, as in SQL. Other text raises the complaint, if any."""
    values = parse(column)
    if complaint and values.null_count:
        unread = numbers.normalize_words(column.filter(values.is_null()))
        unread = unread.filter(pc.invert(pc.is_in(unread, pa.array(NO_VALUE))))
        if len(unread):
            raise InputError(
                f"{complaint}: {unread[0].as_py()[:60]!r}. Compare text with = or !=, or give "
                "--skip-bad-rows to set such rows aside."
            )
    return arrow.mask(pc.call_function(_COMPARISONS[operator], [values, pa.scalar(bound)]))
