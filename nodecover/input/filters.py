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
from nodecover.input.tables.table import Table

_COMPARISONS = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}

Parser = Callable[[pa.Array], pa.Array]


class Filter(NamedTuple):
    position: int  # of the column
    operator: str
    passes: Callable[[pa.Array], arrow.Mask]  # it travels to Spark's tasks


def parse_filter(table: Table, option: str, text: str, options: Reading) -> Filter:
    """Return the filter for one condition of the option `where`, `users_where` or `sends_where`."""
    column, operator, operand = Condition.parse(text)
    position = table.find(option, column)
    if position is None:
        raise InputError(f"{flag(option)} {text} should name a column. {table.describe_columns()}")
    if operator not in _COMPARISONS:
        return Filter(position, operator, partial(_is_among, _spellings(operand), operator == "="))
    parse, bound, unit = _parser_and_bound(table, position, operand, options)
    if bound is None:
        raise InputError(f"{flag(option)} {text}: {operand} is no time like 2026-04-01 12:00.")
    complaint = None
    if not options.skip_bad_rows:
        complaint = (
            f"{flag(option)} {text} compares {unit}s, and {table.name} has a cell that is no {unit}"
        )
    return Filter(position, operator, partial(_compare, parse, operator, bound, complaint))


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


def _parser_and_bound(
    table: Table, position: int, operand: str, options: Reading
) -> tuple[Parser, float | None, str]:
    """Return how to read the column, the value to compare it with, and "time" or "number"."""
    if re.match(r"\d{4}-", operand) or pa.types.is_temporal(table.types[position]):
        parse = times.time_parser(table, position, options).parse
        second = times.parse_times(None, pa.array([operand]))[0].as_py()
        if second is not None and second % times.DAY == 0 and ":" not in operand:
            # `time<=2026-04-01` takes in all of that day.
            return partial(_start_of_day, parse), second, "time"
        return parse, second, "time"
    if pa.types.is_signed_integer(table.types[position]) and re.fullmatch(r"-?\d{1,18}", operand):
        return pa.array, int(operand), "number"  # a float would round a long id
    return (
        numbers.amount_parsers(table, [position], options)[position].parse,
        float(operand),
        "number",
    )


def _start_of_day(parse: Parser, column: pa.Array) -> pa.Array:
    days = pc.floor(pc.divide(parse(column).cast(pa.float64(), safe=False), times.DAY))
    return pc.multiply(days, times.DAY)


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
