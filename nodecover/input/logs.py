"""Read a log that makes no friendships: one of --activity, of returns or of sends."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

from nodecover.config import Reading, flag
from nodecover.errors import InputError
from nodecover.input.cells import times
from nodecover.input.columns import ACTIVE, CHURNED, EVENT_TIME, find_ends, find_id
from nodecover.input.id_lists import NAMES, columns_of_list, open_list
from nodecover.input.pairs import PairTable, Tallies, drop_reason, rows_set_aside
from nodecover.input.parsing import BROKEN
from nodecover.input.questions import Question, find_questions
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.opening import open_table
from nodecover.input.tables.table import Table
from nodecover.session.rows import Engine, Rows

TIME_NAMES = [
    what + ending
    for what in ("returned", "return", "cameback", "login", "loggedin", "session", "seen")
    for ending in ("at", "on", "time", "date", "day", "ts", "timestamp")
] + EVENT_TIME


@dataclass(frozen=True)
class Log:
    source: PairTable
    rows: Rows  # those that are not broken
    tallies: Tallies
    questions: Sequence[Question]  # for the caller to ask, together with those on other tables
    events: Rows | None = None  # each unbroken event, if `rows` are grouped as `Events` describes

    @property
    def table(self) -> Table:
        return self.source.table

    @property
    def set_aside(self) -> dict[str, int]:
        return rows_set_aside(self.tallies)

    @property
    def days(self) -> tuple[dt.date | None, dt.date | None]:
        """Return the first and the last day of the unbroken rows, also of those set aside."""
        unbroken = (row for reason, row in self.tallies.items() if reason != BROKEN)
        seconds = [end for row in unbroken for end in (row.first, row.last) if end is not None]
        if not seconds:
            return None, None
        return times.day_of(min(seconds)), times.day_of(max(seconds))


def open_log(engine: Engine, source: object, options: Reading) -> Table:
    """Open a log, which may also be a mere list of ids."""
    known = [*ACTIVE, *CHURNED]
    if not options.delimiter:
        table = open_list(engine, source, options, known)
        if not _is_parted_by_spaces(table):
            return table
    options = options.model_copy(update={"adjacency": False})
    return open_table(engine, source, options, [*NAMES, *known])


def _is_parted_by_spaces(table: Table) -> bool:
    """Read as a list, such a file looks like one column of ids with spaces in them."""
    cells = table.sample_values(0) if table.delimiter and len(table.types) == 1 else []
    return bool(cells) and all(len(cell.split()) > 2 and cell[0].isdecimal() for cell in cells)


def find_sender_and_receiver(
    table: Table, options: Reading, taken: Sequence[int | None]
) -> tuple[int, int | None]:
    """Return the positions of a log's users. The columns `taken` have another role."""
    match = table.find("match_column", options.match_column)
    sender, receiver = find_ends(table, options)
    if options.active_column is None and receiver is None:
        user_column = options.user_column
        if user_column and not table.named([plain_name(user_column)]):
            user_column = None  # it is meant for the users table
        named = find_id(table, "active_column", user_column, NAMES)
        sender = sender if named is None else named
    free = [position for position in table.data_columns if position not in (*taken, match)]
    if sender is None and not table.has_header and len(free) > 1:
        return free[0], free[1] if receiver is None else receiver
    if sender is None:
        sender = columns_of_list(table, [*taken, receiver, match])[0]
    return sender, receiver


def read_log(source: PairTable, options: Reading) -> Log:
    """Count a log of returns or sends in one job, after a copy if it is in text files."""
    rows = source.reusable_rows().with_columns(drop_reason=drop_reason(None, source.since), n="1")
    return checked_log(source, rows, options)


def checked_log(source: PairTable, rows: Rows, options: Reading) -> Log:
    """Count the rows, each of which stands for `n`, and stop if any are broken."""
    tallies = source.tally(rows)
    source.refuse_broken_rows(tallies, options)
    if (option := source.row_filter.option) and list(tallies) == [flag(option)]:
        raise InputError(f"{flag(option)} leaves no row of {source.table.name}. Check its values.")
    questions = find_questions(source.table, source.row_filter, rows, tallies.values())
    source.table.check_unchanged()
    return Log(source, rows.where("problem IS NULL"), tallies, questions)
