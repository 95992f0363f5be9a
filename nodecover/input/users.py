"""The users table: who is active and who churned, who may be contacted, and what they are worth."""

import datetime as dt
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input.cells import ids, numbers, times, words
from nodecover.input.cells.ids import PLACEHOLDERS, Traits
from nodecover.input.cells.meanings import BARRED, FEED_DELETES, InputKind
from nodecover.input.columns import find_id, id_columns
from nodecover.input.matching import Respelling, note_twins
from nodecover.input.parsing import SKIP, Check, Parsing
from nodecover.input.sieve import Sieve, among, sieve_for
from nodecover.input.tables import arrow
from nodecover.input.tables.opening import open_table
from nodecover.input.tables.table import Cell, Table
from nodecover.progress import note
from nodecover.session.rows import Engine, Rows

_TRAITS = ("is_active", "worth", "segment", "cost", "send")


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

    def sieve(self, amount: int | None = None, *taken: int) -> Sieve:
        where = self.options.users_where
        return sieve_for(
            self.table, InputKind.USERS, (self.id, *taken), "users_where", where, amount
        )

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
    told, checks = (
        _last_seen(table, options, seen) if options.churn_days else _status(table, options)
    )
    amounts = numbers.amount_cells(table, (cost, worth), options)
    own = {"worth": amounts.get(worth), "cost": amounts.get(cost)}  # type: ignore[arg-type]
    own["segment"] = None if segment is None else numbers.text_cell(table, segment)
    own["send"] = None if send is None else numbers.probability_cell(table, send)
    is_flag = (
        told
        and not options.churn_days
        and all(table.types[at] != pa.string() for at in told["told"].uses)
    )
    sieve = source.sieve(worth, *(told["told"].uses if is_flag else ()))
    cells = ids.id_cells(table, source.id, "id") | told | sieve.cells
    cells |= {name: cell for name, cell in own.items() if cell}
    checks = [*ids.id_checks(table, source.id, "id"), *checks]
    for name, whose, most, said, at in (
        ("cost", "is_active", 1e30, "the cost of {id}, {}, is not a number from 0 up", cost),
        ("send", "is_active", 1.0, "the chance that {id} sends, {}, is not from 0 to 1, or 0% to 100%", send),
        ("worth", "NOT is_active", 1e30, "the worth {} is not a number from 0 up", worth),
    ):  # fmt: skip
        if at is not None:
            checks.append(
                Check(f"{whose} AND NOT coalesce({name} BETWEEN 0 AND {most:e}, false)", said, at)
            )
    parsing = Parsing(table, cells, checks, partial(_derived, source, sieve, needs, seen))
    rows, counts, found = _by_id(parsing, sieve, options)
    traits = Traits(found.traits or 0)
    if traits.may_have_twins:
        note_twins(rows, table.name)
    last_day = times.day_of(found.last) if options.churn_days and found.last else None
    read = sorted({at for cell in cells.values() for at in cell.uses})
    has = worth is not None, segment is not None
    return Users(rows, table.name, counts, *has, traits, source, last_day, read)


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
        first = times.end_of(options.today) - (options.churn_days + 1) * times.DAY
        is_active = f"told >= {first}"
        if seen is not None:
            rows = rows.join(seen.select("id", "last_second"), "id", "left")
            is_active = f"coalesce(greatest(told, last_second) >= {first}, false)"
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
    totals = {
        "broken": "count_if(problem IS NOT NULL)",
        "sound": f"count_if({counts})",
        "traits": f"bit_or(IF({counts}, id_traits, 0))",
        "last": f"max(IF({is_past}, told, NULL))" if options.churn_days else "max(0)",
        "conflicts": " OR ".join(
            f"coalesce(min({it}) != max({it}), false)" for it in values.values()
        ),
        "barring": f"min(IF({among('verdict', BARRED)}, verdict, NULL))",
        "other": f"max(IF(verdict = '{FEED_DELETES}', 'deleted', verdict))",
        **{trait: f"min({value})" for trait, value in values.items()},
        **sieve.totals,
    }
    shown = ", ".join(f"{sql} AS {key}" for key, sql in totals.items())
    by_id = parsing.rows.sql(f"SELECT id, {shown} FROM {{rows}} GROUP BY id").kept()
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
    names = (
        "broken",
        "conflicting",
        "duplicates",
        "active",
        "churned",
        *["barred"] * bool(found.barred),
    )
    return (
        rows.select("id", *_TRAITS, "barred"),
        {n: int(getattr(found, n) or 0) for n in names},
        found,
    )


def _telling(table: Table, option: str, given: str | None, known: list[str]) -> list[int]:
    """The columns that say who churned."""
    found = table.named(known) if given is None else [table.find(option, given)]
    is_unnamed = not found and not table.has_header and len(table.own) == 2
    return table.own[1:] if is_unnamed else [at for at in found if at is not None]


def _last_seen(
    table: Table, options: Reading, seen: Rows | None
) -> tuple[dict[str, Cell], list[Check]]:
    """A user was last seen at the latest of its times."""
    found = _telling(table, "last_seen_column", options.last_seen_column, words.LAST_SEEN)
    if seen is not None and not found:
        return {}, []
    if not found:
        raise InputError(
            f"--churn-days needs a last-seen time, and {table.name} has none. Give --last-seen-column; "
            f"or if the links are an activity log, --time-column. {table.columns()}"
        )
    each = {f"seen{at}": times.time_cell(table, at, options) for at in found}
    cells = {
        "told": Cell(tuple(found), pa.int64(), partial(_latest, [c.make for c in each.values()]))
    }
    if len(found) == 1:
        cells["told"] = each[f"seen{found[0]}"]
    # 9999-12-31 may mean "never seen" or "never left". A day long past can only mean the first.
    latest = times.end_of(max(options.today, dt.datetime.now(dt.UTC).date())) + 366 * times.DAY
    unseen = "told IS NULL" + " AND last_second IS NULL" * (seen is not None)
    return cells, [
        times.time_check(unseen, "last-seen time", found[0]),
        Check(
            f"told >= {latest}", "the last-seen time {} is a placeholder, not a real day", found[0]
        ),
    ]


def _latest(readers: list[Callable[[pa.Array], pa.Array]], *columns: pa.Array) -> pa.Array:
    """NULL if any cell is filled and yet no time."""
    found = [read(column) for read, column in zip(readers, columns, strict=True)]
    latest = pc.max_element_wise(*found)
    for seconds, column in zip(found, columns, strict=True):
        is_empty = pc.is_in(numbers.said(column), pa.array(words.NO_VALUE))
        latest = arrow.without(latest, arrow.mask(pc.and_not(seconds.is_null(), is_empty)))
    return latest


def _status(table: Table, options: Reading) -> tuple[dict[str, Cell], list[Check]]:
    """Several columns may say it. Those that do must agree."""
    if not (found := _telling(table, "status_column", options.status_column, words.STATUS)):
        raise InputError(
            f"{table.name} does not say who churned. Give --status-column, or --churn-days for a "
            f"last-seen time. {table.columns()}"
        )
    meanings = [words.yes_means_active(table.names[at]) for at in found]
    said = (
        "the status {} is neither active nor churned. For 0 and 1, name the column is_active or "
        "is_churned; for dates, give --churn-days"
    )
    if len(found) > 1:
        said = (
            f"the columns {' and '.join(map(table.label, found))} do not agree on whether {{id}} is "
            "active or churned, or none says it. Give --status-column"
        )
    cell = Cell(tuple(found), pa.bool_(), partial(_is_active, meanings))
    return {"told": cell}, [Check("is_active IS NULL", said, found[0])]


def _is_active(meanings: list[bool | None], *columns: pa.Array) -> pa.Array:
    found = []
    for yes, column in zip(meanings, columns, strict=True):
        means = dict.fromkeys(words.ACTIVE_WORDS, 1) | dict.fromkeys(words.CHURNED_WORDS, 0)
        if yes is not None:
            means |= dict.fromkeys(words.TRUE, int(yes)) | dict.fromkeys(words.FALSE, int(not yes))
        found.append(arrow.each(numbers.said(column), means.get, pa.int8()))
    least, most = pc.min_element_wise(*found), pc.max_element_wise(*found)
    return pc.if_else(pc.equal(least, most), least.cast(pa.bool_()), None)
