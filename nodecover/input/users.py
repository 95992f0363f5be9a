"""The users table: who is active and who churned, who may be contacted, and what they are worth."""

import datetime as dt
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input import churn
from nodecover.input.cells import ids, numbers, times, words
from nodecover.input.cells.ids import PLACEHOLDERS, Traits
from nodecover.input.cells.meanings import BARRED, DELETED, FEED_DELETES, InputKind
from nodecover.input.columns import find_id, id_columns
from nodecover.input.matching import Respelling, note_twins
from nodecover.input.parsing import SKIP, Check, Parsing
from nodecover.input.sieve import Sieve, among, sieve_for
from nodecover.input.tables.opening import open_table
from nodecover.input.tables.table import Cell, Table
from nodecover.progress import note
from nodecover.session.rows import Engine, Rows

_TRAITS = ("is_active", "worth", "segment", "cost", "send")
_RANGES = {
    "cost": ("is_active", "1e30", "the cost of {id}, {}, is not a number from 0 up"),
    "send": ("is_active", "1", "the chance that {id} sends, {}, is not from 0 to 1, or 0% to 100%"),
    "worth": ("NOT is_active", "1e30", "the worth {} is not a number from 0 up"),
}


@dataclass(frozen=True)
class Needs:
    """What the rules and a model ask of the input. A column that none of them needs is not read."""

    cost: bool = False
    segment: bool = False
    send: str | None = None  # the column of each active user's chance to send
    # More cells of the links, given the columns that have a role already.
    features: Callable[[Table, set[int]], Mapping[str, Cell]] = lambda table, taken: {}


NOTHING = Needs()


@dataclass(frozen=True)
class UsersTable:
    table: Table
    id: int
    options: Reading
    respell: Callable[[Rows, str], Rows] = Respelling()  # noqa: RUF009

    def sieve(self, amount: int | None = None) -> Sieve:
        where = self.options.users_where
        return sieve_for(self.table, InputKind.USERS, [self.id], "users_where", where, amount)

    def rows(self, cells: Mapping[str, Cell]) -> Rows:
        """These cells of the rows that are current, with `id` spelled as the links have it."""
        sieve = self.sieve()
        own = {"id": ids.id_cell(self.table, self.id), **cells, **sieve.cells}
        rows = sieve.current(Parsing(self.table, own, []).rows, "id")
        is_current = f"verdict IS NULL OR {among('verdict', BARRED)}"
        rows = rows.where(f"problem IS NULL AND id IS NOT NULL AND ({is_current})")
        return self.respell(rows.select("id", *cells), "id")


@dataclass(frozen=True)
class Users:
    rows: Rows  # one for each id, with is_active, worth, segment, cost, send and `barred`
    name: str
    counts: dict[str, int]
    has_worth: bool = False
    has_segment: bool = False
    traits: Traits = Traits(0)  # noqa: RUF009
    source: UsersTable | None = None  # None for the users of an activity log
    last_day: dt.date | None = None  # on which the input last saw anybody, if it says
    read: list[int] = field(default_factory=list)  # the columns of the table


def open_users(engine: Engine, options: Reading) -> UsersTable:
    table = _table(engine, options)
    at = find_id(table, "user_column", options.user_column)
    if at is None and table.has_header:
        raise InputError(
            f"{table.name} has no user id column. Give --user-column. {table.columns()}"
        )
    return UsersTable(table, (table.own or [0])[0] if at is None else at, options)


def _table(engine: Engine, options: Reading) -> Table:
    told = options.model_copy(update={"adjacency": False})
    if options.header is not None or options.delimiter:
        # Those flags may be meant for the links alone, so a header that speaks for itself wins.
        with suppress(InputError):
            plain = told.model_copy(update={"header": None, "delimiter": None})
            table = open_table(engine, options.users, plain, words.USERS_HEADER)
            is_named = table.find("user_column", options.user_column) is not None or id_columns(
                table
            )
            if (is_named and table.has_header) or not isinstance(options.users, str | os.PathLike):
                return table
    return open_table(engine, options.users, told, words.USERS_HEADER)


def read_users(source: UsersTable, needs: Needs = NOTHING, seen: Rows | None = None) -> Users:
    """`seen` has the `last_second` in which the activity logs saw each `id`, if there are logs."""
    table, options = source.table, source.options
    worth = table.find("worth_column", options.worth_column, words.WORTH)
    cost = table.find("cost_column", options.cost_column, words.COST) if needs.cost else None
    segment, send = _segment(table, options, needs), table.find("send_column", needs.send)
    for rule, name, at in (("spend", "cost", cost), ("quota", "segment", segment)):
        if getattr(needs, name) and at is None:
            raise InputError(
                f"--{rule} needs each active user's {name}, and {table.name} has none. "
                f"Give --{name}-column. {table.columns()}"
            )
    if options.churn_days:
        cells, checks = churn.by_last_seen(table, options, seen is not None)
    else:
        cells, checks = churn.by_status(table, options)
    sieve, amounts = source.sieve(worth), numbers.amount_cells(table, (cost, worth), options)
    cells |= ids.id_cells(table, source.id, "id") | sieve.cells
    checks = [*ids.id_checks(table, source.id, "id"), *checks]
    if segment is not None:
        cells["segment"] = numbers.text_cell(table, segment)
    for name, at in (("cost", cost), ("send", send), ("worth", worth)):
        if at is not None:
            cells[name] = numbers.probability_cell(table, at) if name == "send" else amounts[at]
            whose, most, said = _RANGES[name]
            checks.append(
                Check(f"{whose} AND NOT coalesce({name} BETWEEN 0 AND {most}, false)", said, at)
            )
    parsing = Parsing(table, cells, checks, partial(_derived, source, sieve, needs, seen))
    rows, counts, found = _by_id(parsing, sieve, options)
    traits = Traits(found.traits or 0)
    if traits.may_have_twins:
        note_twins(rows, table.name)
    last_day = times.day_of(found.last) if options.churn_days and found.last else None
    has = worth is not None, segment is not None
    return Users(rows, table.name, counts, *has, traits, source, last_day, parsing.columns)


def _segment(table: Table, options: Reading, needs: Needs) -> int | None:
    """Without a quota it only splits a view, so a doubt about it stops nothing."""
    with suppress(*[InputError] * (not needs.segment and options.segment_column is None)):
        at = table.find("segment_column", options.segment_column, words.SEGMENT)
        return at if at is None or needs.segment or table.types[at] != pa.null() else None
    return None


def _derived(source: UsersTable, sieve: Sieve, needs: Needs, seen: Rows | None, rows: Rows) -> Rows:
    options, has = source.options, rows.columns
    rows = sieve.current(source.respell(rows, "id"), "id")
    is_active = "told"
    if options.churn_days:
        rows = rows if "told" in has else rows.having(told="CAST(NULL AS BIGINT)")
        is_active = churn.is_recent("told", options)
        if seen is not None:
            rows = rows.join(seen.select("id", "last_second"), "id", "left")
            is_active = churn.is_recent("coalesce(greatest(told, last_second), 0)", options)
    worth, cost, send = (name if name in has else "1e0" for name in ("worth", "cost", "send"))
    segment = "segment" if "segment" in has else "CAST(NULL AS STRING)"
    placeholder = f"IF({Traits.PLACEHOLDER.within('id_traits')}, '{PLACEHOLDERS}', NULL)"
    return rows.having(is_active=is_active, verdict=f"coalesce({placeholder}, verdict)").having(
        worth=f"IF(is_active, NULL, {worth})",
        segment=segment if needs.segment else f"IF(is_active, NULL, {segment})",
        cost=f"IF(is_active, {cost}, NULL)",
        send=f"IF(is_active, {send}, NULL)",
    )


def _by_id(parsing: Parsing, sieve: Sieve, options: Reading) -> tuple[Rows, dict[str, int], Any]:
    """A row for each user, the counts of the table's rows, and its `traits` and `last` second."""
    name, counts = parsing.table.name, "problem IS NULL AND verdict IS NULL"
    values = {trait: f"IF({counts}, {trait}, NULL)" for trait in _TRAITS}
    values["segment"] = f"IF({counts}, coalesce(segment, ''), NULL)"
    is_past = f"{counts} AND told < {times.end_of(options.today) + times.DAY}"
    reason = f"IF(verdict = '{FEED_DELETES}', '{DELETED}', verdict)"
    totals = {
        "broken": "count_if(problem IS NOT NULL)",
        "sound": f"count_if({counts})",
        "traits": f"bit_or(IF({counts}, id_traits, 0))",
        "last": f"max(IF({is_past}, told, NULL))" if options.churn_days else "max(0)",
        "conflicts": " OR ".join(
            f"coalesce(min({it}) != max({it}), false)" for it in values.values()
        ),
        "barring": f"min(IF({among(reason, BARRED)}, {reason}, NULL))",
        "other": "max(verdict)",
        **{trait: f"min({value})" for trait, value in values.items()},
        **sieve.totals,
    }
    by_id = parsing.rows.grouped("id", **totals).kept()
    good = "sound > 0 AND NOT conflicts AND barring IS NULL"
    found = by_id.total(
        broken="sum(broken)",
        conflicting="sum(IF(conflicts AND barring IS NULL, sound, 0))",
        duplicates=f"sum(IF({good}, sound - 1, 0))",
        active=f"count_if({good} AND is_active)",
        churned=f"count_if({good} AND NOT is_active)",
        barred="count_if(barring IS NOT NULL)",
        traits="bit_or(traits)",
        last="max(last)",
        **{key: f"{'min' if key.startswith('least') else 'max'}({key})" for key in sieve.totals},
    )
    if found.broken and not options.skip_bad_rows:
        raise parsing.refusal(found.broken)
    sieve.check(parsing.rows, [found])
    if found.conflicting and not options.skip_bad_rows:
        some = by_id.where("conflicts AND barring IS NULL").first(3, "id")
        raise InputError(
            f"{name} has {found.conflicting:,} rows that disagree about one user, such as "
            f"{', '.join(row.id for row in some)}. {SKIP}",
            reason="The users table has rows that disagree about one user",
        )
    if lost := (found.broken or 0) + (found.conflicting or 0):
        note(f"{lost:,} broken or conflicting rows of {name} are set aside.")
    rows = by_id.having(
        barred="coalesce(barring, IF(sound = 0, other, NULL))",
        is_active="coalesce(is_active, false)",
        segment="nullif(segment, '')",
    )
    rows = rows.where(f"id IS NOT NULL AND (barred IS NOT NULL OR {good})")
    names = ["broken", "conflicting", "duplicates", "active", "churned"]
    counted = {
        name: int(getattr(found, name) or 0) for name in names + ["barred"] * bool(found.barred)
    }
    return rows.select("id", *_TRAITS, "barred"), counted, found
