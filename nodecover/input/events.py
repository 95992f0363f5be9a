"""A log of who did something, and perhaps to whom, when and for how much: returns, sends, activity."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cells import ids, numbers, times
from nodecover.input.cells.ids import PLACEHOLDERS, Traits
from nodecover.input.columns import ACTIVE, CHURNED, EVENT_TIME, find_ends, find_id
from nodecover.input.id_lists import NAMES, columns_of_list, open_list
from nodecover.input.parsing import BROKEN, SKIP, Check, Parsing
from nodecover.input.sieve import Sieve
from nodecover.input.tables import arrow
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.opening import open_table
from nodecover.input.tables.table import Cell, Table
from nodecover.session.rows import Engine, Rows

TIME_NAMES = [
    what + ending
    for what in ("returned", "return", "cameback", "login", "loggedin", "session", "seen")
    for ending in ("at", "on", "time", "date", "day", "ts", "timestamp")
] + EVENT_TIME


@dataclass(frozen=True)
class Events:
    table: Table
    rows: Rows  # who, whom, second, value and verdict, of the rows that are not broken
    set_aside: dict[str, int]
    first_day: dt.date | None  # of all its rows, whoever sent them
    last_day: dt.date | None
    read: Sequence[int]  # its columns


def open_log(engine: Engine, source: Any, options: Reading) -> Table:
    known = [*ACTIVE, *CHURNED]
    if not options.delimiter:
        table = open_list(engine, source, options, known)
        # Columns that are parted by spaces look like one id with spaces in it.
        cells = table.values(0) if table.delimiter and len(table.types) == 1 else []
        if not cells or not all(len(cell.split()) > 2 and cell[0].isdecimal() for cell in cells):
            return table
    return open_table(
        engine, source, options.model_copy(update={"adjacency": False}), [*NAMES, *known]
    )


def find_actors(
    table: Table, options: Reading, taken: Sequence[int | None]
) -> tuple[int, int | None]:
    """The columns of who and of whom. `taken` have another role."""
    who, whom = find_ends(table, options)
    if options.active_column is None and whom is None:
        is_named = plain_name(options.user_column or "") in map(
            plain_name, filter(None, table.names)
        )
        named = find_id(table, "active_column", options.user_column if is_named else None, NAMES)
        who = who if named is None else named
    free = [at for at in table.own if at not in taken]
    if who is None and not table.has_header and len(free) > 1:
        return free[0], free[1] if whom is None else whom
    return columns_of_list(table, [*taken, whom])[0] if who is None else who, whom


def time_cells(table: Table, found: Sequence[int], options: Reading) -> dict[str, Cell]:
    """`second`, from the first of these columns; and if there are more, whether they `clash` with it."""
    cells = [times.time_cell(table, at, options) for at in found]
    if len(cells) < 2:
        return dict(zip(["second"], cells, strict=False))
    clash = Cell(tuple(found), pa.bool_(), partial(_clash, [cell.make for cell in cells]))
    return {"second": cells[0], "clash": clash}


def _clash(readers: Sequence[Any], *columns: pa.Array) -> pa.Array:
    """A day apart may be a time zone, or a load that came in the night."""
    found = (read(column) for read, column in zip(readers, columns, strict=True))
    days = [
        pc.floor(pc.divide(seconds.cast(pa.float64(), safe=False), times.DAY)) for seconds in found
    ]
    return pc.greater(pc.subtract(pc.max_element_wise(*days), pc.min_element_wise(*days)), 1)


def without_placeholders(rows: Rows, *ends: str) -> Rows:
    found = {end: Traits.PLACEHOLDER.within(f"{end}_traits") for end in ends}
    return rows.having(
        verdict=f"coalesce(verdict, IF({' OR '.join(found.values())}, '{PLACEHOLDERS}', NULL))",
        **{end: f"IF({is_one}, NULL, {end})" for end, is_one in found.items()},
    )


def read_events(
    sieve: Sieve, actors: tuple[int, int | None], when: Sequence[int], value: int | None,
    options: Reading,
) -> Events:  # fmt: skip
    """An event may lack its whom. One with an empty value brought in nothing."""
    table, cells, checks = sieve.table, dict[str, Cell](), list[Check]()
    ends = {name: at for name, at in zip(("who", "whom"), actors, strict=True) if at is not None}
    for name, at in ends.items():
        cells |= ids.id_cells(table, at, name)
        checks += ids.id_checks(table, at, name, is_needed=name == "who")
    cells |= time_cells(table, when, options) | sieve.cells
    checks += [times.time_check("second IS NULL", "time", at) for at in when[:1]]
    if value is not None:
        amount = numbers.amount_cells(table, [value], options)[value]
        cells["value"] = Cell((value,), pa.float64(), partial(_or_nothing, amount.make))
        checks.append(
            Check("NOT coalesce(abs(value) <= 1e30, false)", "the value {} is not a number", value)
        )
    blanks = {
        "whom": "CAST(NULL AS STRING)",
        "second": "CAST(NULL AS BIGINT)",
        "value": "0e0",
        "clash": "false",
    }

    def derive(rows: Rows) -> Rows:
        rows = rows.having(**{name: sql for name, sql in blanks.items() if name not in cells})
        return sieve.current(without_placeholders(rows, *ends), "who", "whom")

    parsing = Parsing(table, cells, checks, derive)
    rows = parsing.kept
    sums = {"n": "count(1)", "first": "min(second)", "last": "max(second)", **sieve.totals}
    asides = rows.having(aside=f"IF(problem IS NULL, verdict, '{BROKEN}')")
    found = asides.grouped("aside", **sums, clashes="count_if(clash)").fetch()
    set_aside = dict(sorted((row.aside, row.n) for row in found if row.aside))
    if any(row.clashes for row in found):
        raise table.several("time_column", when)
    if BROKEN in set_aside and not options.skip_bad_rows:
        raise parsing.refusal(set_aside[BROKEN], SKIP)
    sieve.check(rows, found)
    if found and all(row.aside == "--where" for row in found):
        raise InputError(f"--where leaves no row of {table.name}. Check its values.")
    table.check_unchanged()
    seconds = [
        it for row in found if row.aside != BROKEN for it in (row.first, row.last) if it is not None
    ]
    days = [times.day_of(end(seconds)) if seconds else None for end in (min, max)]
    rows = rows.where("problem IS NULL").select("who", "whom", "second", "value", "verdict")
    return Events(table, rows, set_aside, days[0], days[1], parsing.columns)


def _or_nothing(read: Any, column: pa.Array) -> pa.Array:
    is_empty = arrow.mask(pc.is_in(numbers.said(column), pa.array(["", "nan"])))
    return pc.if_else(is_empty, 0.0, read(column))
