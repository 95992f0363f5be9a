"""The users table: who is active and who churned, who may be contacted, and what they are worth."""

import datetime as dt
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import pyarrow as pa

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input import churn
from nodecover.input.cells import ids, numbers, times, words
from nodecover.input.cells.ids import PLACEHOLDERS, Traits
from nodecover.input.cells.meanings import BARRING_STATUSES, DELETED, FEED_DELETE, InputKind
from nodecover.input.columns import find_id, id_columns
from nodecover.input.duplicates import deduplication_for
from nodecover.input.matching import Respelling, note_twins
from nodecover.input.parsing import SKIP, Check, Parsing
from nodecover.input.questions import Question, ask, find_questions
from nodecover.input.row_filter import RowFilter, among, amounts_in, row_filter_for
from nodecover.input.tables.opening import open_table
from nodecover.input.tables.table import CellParser, Table
from nodecover.progress import note
from nodecover.session.rows import Engine, Rows

_ATTRIBUTES = ("is_active", "worth", "segment", "cost", "send")
# For each number: whose it is, its greatest value, and the complaint.
_RANGES = {
    "cost": ("is_active", "1e30", "the cost of {id}, {}, is not a number from 0 up"),
    "send": ("is_active", "1", "the chance that {id} sends, {}, is not from 0 to 1, or 0% to 100%"),
    "worth": ("NOT is_active", "1e30", "the worth {} is not a number from 0 up"),
}
_IS_GOOD = "valid > 0 AND NOT conflicts AND barring IS NULL"


@dataclass(frozen=True)
class Needs:
    """What the rules and a model ask of the input. A column that none of them needs is not read."""

    cost: bool = False
    segment: bool = False
    send: str | None = None  # the column with each active user's probability of sending
    all_rows: bool = False  # whether a log's later rows and those that --where drops are counted
    # Returns more cells of the links, given the columns that have a role already.
    features: Callable[[Table, set[int]], Mapping[str, CellParser]] = lambda table, taken: {}


NOTHING = Needs()


@dataclass(frozen=True)
class UsersTable:
    table: Table
    id: int
    options: Reading
    respell: Respelling = Respelling()  # noqa: RUF009

    def row_filter(self, worth: int | None = None) -> RowFilter:
        inputs = InputKind.USERS | amounts_in(self.table, worth)
        return row_filter_for(self.table, inputs, self.options, [self.id], "users_where")

    def parsing(
        self, row_filter: RowFilter, cells: Mapping[str, CellParser], checks: Sequence[Check] = (),
        derive: Callable[[Rows], Rows] = lambda rows: rows,
    ) -> Parsing:  # fmt: skip
        """Return the parsing of these cells and of `id`, which is spelled as the links have it."""
        deduplication = deduplication_for(self.table, row_filter, [self.id])
        own = ids.id_parsers(self.table, self.id, "id") | row_filter.cells | deduplication.cells
        return Parsing(
            self.table,
            {**own, **cells},
            [*ids.id_checks(self.table, self.id, "id"), *checks],
            lambda rows: derive(deduplication.apply(self.respell(rows, "id"), ["id"])),
        )

    def rows(self, cells: Mapping[str, CellParser]) -> Rows:
        """Return `id` and these cells, of the rows that are current."""
        is_current = f"filter_reason IS NULL OR {among('filter_reason', BARRING_STATUSES)}"
        rows = self.parsing(self.row_filter(), cells).rows
        return rows.where(f"problem IS NULL AND id IS NOT NULL AND ({is_current})").select(
            "id", *cells
        )


class Activity(NamedTuple):
    """What logs show of their users, where there is no users table."""

    rows: Rows  # `(id, last_second, is_list)`
    senders: int
    receivers: int
    acting_receivers: int
    may_have_lists: bool  # receivers have separators such as `;` in their ids, and no sender has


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
    read: Sequence[int] = ()  # the positions of the table's columns that are read
    questions: Sequence[Question] = ()  # for the caller to ask, together with those on other tables
    activity: Activity | None = None


def open_users(engine: Engine, options: Reading) -> UsersTable:
    table = _open_table(engine, options)
    position = find_id(table, "user_column", options.user_column)
    if position is None and table.has_header:
        raise InputError(
            f"{table.name} has no user id column. Give --user-column. {table.describe_columns()}"
        )
    if position is None:
        position = table.data_columns[0] if table.data_columns else 0
    return UsersTable(table, position, options)


def _open_table(engine: Engine, options: Reading) -> Table:
    as_given = options.model_copy(update={"adjacency": False})
    if options.header is not None or options.delimiter:
        # These options may be meant for the links alone, so a header that speaks for itself wins.
        with suppress(InputError):
            detecting = as_given.model_copy(update={"header": None, "delimiter": None})
            table = open_table(engine, options.users, detecting, words.USERS_HEADER)
            has_id = table.find("user_column", options.user_column) is not None or id_columns(table)
            if (has_id and table.has_header) or not isinstance(options.users, str | os.PathLike):
                return table
    return open_table(engine, options.users, as_given, words.USERS_HEADER)


def read_users(source: UsersTable, needs: Needs = NOTHING, seen: Rows | None = None) -> Users:
    """Materialize a row for each user and count them, in two jobs.

    If there are logs, `seen` has the `last_second` in which they saw each `id`.
    """
    table, options = source.table, source.options
    worth = table.find("worth_column", options.worth_column, words.WORTH)
    cells, checks = _attribute_cells(table, worth, needs, options, seen is not None)
    row_filter = source.row_filter(worth)
    parsing = source.parsing(row_filter, cells, checks, partial(_derive, needs, options, seen))
    by_id = _group_by_id(parsing.rows, row_filter, options, seen is not None).materialize()
    totals = _count(by_id, row_filter)
    if totals.broken and not options.skip_bad_rows:
        raise parsing.refusal(totals.broken)
    questions = find_questions(table, row_filter, parsing.rows, [totals])
    if totals.conflicting and not options.skip_bad_rows:
        ask(questions, options)  # an answer may remove the conflicts
        examples = by_id.where("conflicts AND barring IS NULL").first(3, "id")
        raise InputError(
            f"{table.name} has {totals.conflicting:,} rows that disagree about one user, such as "
            f"{', '.join(row.id for row in examples)}. {SKIP}",
            reason="The users table has rows that disagree about one user",
        )
    names = ["broken", "conflicting", "duplicates", "active", "churned"]
    counts = {name: int(getattr(totals, name) or 0) for name in names}
    if totals.barred:
        counts["barred"] = totals.barred
    if lost := counts["broken"] + counts["conflicting"]:
        note(f"{lost:,} broken or conflicting rows of {table.name} are set aside.")
    rows = by_id.with_columns(
        barred="coalesce(barring, IF(valid = 0, other_reason, NULL))",
        is_active="coalesce(is_active, false)",
        segment="nullif(segment, '')",
    )
    rows = rows.where(f"id IS NOT NULL AND (barred IS NOT NULL OR {_IS_GOOD})")
    rows = rows.select("id", *_ATTRIBUTES, "barred")
    traits = Traits(totals.traits or 0)
    if traits.may_have_variants:
        note_twins(rows, table.name)
    return Users(
        rows,
        table.name,
        counts,
        has_worth=worth is not None,
        has_segment="segment" in cells,
        traits=traits,
        source=source,
        last_day=times.day_of(totals.last) if totals.last else None,
        read=parsing.columns,
        questions=questions,
    )


def _attribute_cells(
    table: Table, worth: int | None, needs: Needs, options: Reading, has_logs: bool
) -> churn.CellsAndChecks:
    cost = table.find("cost_column", options.cost_column, words.COST) if needs.cost else None
    segment = _find_segment(table, options, needs)
    send = table.find("send_column", needs.send)
    for rule, name, position in (("spend", "cost", cost), ("quota", "segment", segment)):
        if getattr(needs, name) and position is None:
            raise InputError(
                f"--{rule} needs each active user's {name}, and {table.name} has none. "
                f"Give --{name}-column. {table.describe_columns()}"
            )
    if options.churn_days:
        cells, checks = churn.by_last_seen(table, options, has_logs)
    else:
        cells, checks = churn.by_status(table, options)
    if segment is not None:
        cells["segment"] = numbers.text_parser(table, segment)
    amounts = numbers.amount_parsers(table, (cost, worth), options)
    for name, position in (("cost", cost), ("send", send), ("worth", worth)):
        if position is not None:
            cells[name] = (
                numbers.probability_parser(table, position) if name == "send" else amounts[position]
            )
            whose, greatest, complaint = _RANGES[name]
            is_outside = f"{whose} AND NOT coalesce({name} BETWEEN 0 AND {greatest}, false)"
            checks.append(Check(is_outside, complaint, position))
    return cells, checks


def _find_segment(table: Table, options: Reading, needs: Needs) -> int | None:
    """Without a quota the segment only splits a view, so a doubt about its column stops nothing."""
    try:
        position = table.find("segment_column", options.segment_column, words.SEGMENT)
    except InputError:
        if needs.segment or options.segment_column is not None:
            raise
        return None
    if position is not None and table.types[position] == pa.null() and not needs.segment:
        return None
    return position


def _derive(needs: Needs, options: Reading, seen: Rows | None, rows: Rows) -> Rows:
    """Add `is_active`, and leave each attribute only to the users to whom it applies."""
    if seen is not None:
        if "last_seen" not in rows.columns:
            rows = rows.with_columns(last_seen="CAST(NULL AS BIGINT)")
        rows = rows.join(seen.select("id", "last_second"), "id", "left")
        rows = rows.with_columns(
            is_active=churn.is_recent(churn.latest_beside_logs(options), options)
        )
    elif options.churn_days:
        rows = rows.with_columns(is_active=churn.is_recent("last_seen", options))
    worth, cost, send = (
        name if name in rows.columns else "1e0" for name in ("worth", "cost", "send")
    )
    segment = "segment" if "segment" in rows.columns else "CAST(NULL AS STRING)"
    return rows.with_columns(
        filter_reason=f"IF({Traits.PLACEHOLDER.any_in('id_traits')}, '{PLACEHOLDERS}', filter_reason)",
        worth=f"IF(is_active, NULL, {worth})",
        segment=segment if needs.segment else f"IF(is_active, NULL, {segment})",
        cost=f"IF(is_active, {cost}, NULL)",
        send=f"IF(is_active, {send}, NULL)",
    )


def _group_by_id(rows: Rows, row_filter: RowFilter, options: Reading, has_logs: bool) -> Rows:
    is_valid = "problem IS NULL AND filter_reason IS NULL"
    values = {name: f"IF({is_valid}, {name}, NULL)" for name in _ATTRIBUTES}
    values["segment"] = f"IF({is_valid}, coalesce(segment, ''), NULL)"
    end_of_day = times.end_of(options.today)
    if has_logs:  # a table that is newer than --as-of is not late
        last = f"max(IF({is_valid} AND last_seen > 0, least(last_seen, {end_of_day - 1}), NULL))"
    elif options.churn_days:
        last = f"max(IF({is_valid} AND last_seen < {end_of_day + times.DAY}, last_seen, NULL))"
    else:
        last = "max(0)"
    reason = f"IF(filter_reason = '{FEED_DELETE}', '{DELETED}', filter_reason)"
    return rows.grouped(
        "id",
        broken="count_if(problem IS NOT NULL)",
        valid=f"count_if({is_valid})",
        traits=f"bit_or(IF({is_valid}, id_traits, 0))",
        last=last,
        conflicts=" OR ".join(
            f"coalesce(min({sql}) != max({sql}), false)" for sql in values.values()
        ),
        barring=f"min(IF({among(reason, BARRING_STATUSES)}, {reason}, NULL))",
        other_reason="max(filter_reason)",
        **{name: f"min({sql})" for name, sql in values.items()},
        **row_filter.aggregates,
    )


def _count(by_id: Rows, row_filter: RowFilter) -> SimpleNamespace:
    return by_id.total(
        broken="sum(broken)",
        conflicting="sum(IF(conflicts AND barring IS NULL, valid, 0))",
        duplicates=f"sum(IF({_IS_GOOD}, valid - 1, 0))",
        active=f"count_if({_IS_GOOD} AND is_active)",
        churned=f"count_if({_IS_GOOD} AND NOT is_active)",
        barred="count_if(barring IS NOT NULL)",
        traits="bit_or(traits)",
        last="max(last)",
        **{name: f"{name.partition('_')[0]}({name})" for name in row_filter.aggregates},
    )
