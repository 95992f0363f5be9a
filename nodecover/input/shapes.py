"""Tell a log from a table of friendships, and stop at the shapes of log that would be misread."""

import pyarrow as pa

from nodecover.config import Reading
from nodecover.errors import InputError
from nodecover.input import churn, logs
from nodecover.input.cells import meanings
from nodecover.input.cells.column_rules import find_entry, is_doubtful, words_in
from nodecover.input.cells.meanings import FEED_DELETE, OLD, ColumnType, InputKind
from nodecover.input.columns import (
    CREATION_TIME,
    EVENT_TIME,
    Columns,
    checked,
    find_columns,
    find_ends,
    find_times,
)
from nodecover.input.links import Links
from nodecover.input.questions import RECIPES, Question, label_range
from nodecover.input.tables import arrow, nesting
from nodecover.input.tables.layout import json_value
from nodecover.input.tables.table import CellParser, Table
from nodecover.input.users import UsersTable
from nodecover.session.rows import Rows

# A table of friendships may have these too: when each began, or the day of a snapshot.
_NOT_ONLY_OF_EVENTS = (*CREATION_TIME, "date", "day", "dt", "ds")
_REPEATS_OF_A_LOG = 1.1  # times for each pair. The sparsest public log, MathOverflow, has 1.19
_GROUPS = {
    "match",
    "room",
    "lobby",
    "guild",
    "clan",
    "party",
    "team",
    "channel",
    "session",
    "thread",
}
_FEWEST_SENDERS = 30  # a smaller log may lack replies by chance
_LEAST_OVERLAP = 0.05
_MOST_ON_SEVERAL_SERVERS = 0.1  # some players do move


def columns_of_input(table: Table, users: UsersTable | None, options: Reading) -> Columns:
    """Return the columns of a command's main input, with a time only if it is a log."""
    if users and not options.time_column and not options.match_column:
        return _columns_beside_users(table, users, options)
    if not (users or options.churn_days):
        return find_columns(table, options)
    given = options.time_column if users else options.last_seen_column or options.time_column
    match = table.find("match_column", options.match_column)
    when = find_times(table, given, EVENT_TIME, [*find_ends(table, options), match])
    if not when and (match is not None or not (users or options.activity)):
        raise InputError(
            "--churn-days needs a users table, or an activity log that says who, whom and when, and "
            f"{table.name} has no time. Give --users or --time-column. {table.describe_columns()}"
        )
    if match is None:
        return find_columns(table, options, when)
    player, _ = logs.find_sender_and_receiver(table, options, when)
    return checked(table, Columns(player, None, times=tuple(when), match=match))


def _columns_beside_users(table: Table, users: UsersTable, options: Reading) -> Columns:
    """Weigh three signs of a log. Two make it one, none makes it friendships, and one is a doubt."""
    as_log = _as_log(table, options) if options.churn_days else None
    if as_log is None:
        return find_columns(table, options)
    time = as_log.times[0]
    is_event_time = time in table.named({*EVENT_TIME} - {*_NOT_ONLY_OF_EVENTS})
    signs = [
        is_event_time or not table.has_header,
        not options.activity and not churn.last_seen_columns(users.table, options),
    ]
    if not all(signs) and not _keeps_old_versions(table):
        signs.append(_pairs_repeat(table, as_log))
    if sum(signs) == 1:
        raise InputError(
            f"{table.name} could be an activity log or a table of friendships. If each row is an "
            f"event, give --time-column {table.label(time)}. If each is a friendship, give "
            "--time-column none, and a last-seen time in --users.",
            reason="The input could be an activity log or a table of friendships",
        )
    return as_log if any(signs) else find_columns(table, options)


def _as_log(table: Table, options: Reading) -> Columns | None:
    """Return the columns with which the table is read without --users, if it is then a log."""
    try:
        when = find_times(table, None, EVENT_TIME, find_ends(table, options))
        is_timed = when and not find_entry(table.names[when[0]], InputKind.LINKS)
        return find_columns(table, options, when) if is_timed else None
    except InputError:
        return None


def _keeps_old_versions(table: Table) -> bool:
    """Return whether it is a history table or a change feed, in which friendships repeat too."""
    entries = filter(None, (find_entry(name, InputKind.USERS) for name in table.names))
    return any({OLD, FEED_DELETE} & {entry.reason, *entry.words} for entry in entries)


def _pairs_repeat(table: Table, columns: Columns) -> bool:
    """Return whether pairs come with several times. Unless the first rows show it, it takes a pass."""
    positions = [position for position in (*columns.ends, columns.time) if position is not None]
    first_rows = set(zip(*map(table.head, positions), strict=False))
    if len(first_rows) > _REPEATS_OF_A_LOG * len({row[:2] for row in first_rows}):
        return True
    cells = {
        name: CellParser((position,), pa.string(), arrow.to_text, f"CAST(c{position} AS STRING)")
        for name, position in zip(("one", "other", "stamp"), positions, strict=True)
    }
    pairs = table.read(cells).grouped("one, other", stamps="count(DISTINCT stamp)")
    return bool((pairs.total(mean="avg(stamps)").mean or 0) > _REPEATS_OF_A_LOG)


def with_sibling_fields(table: Table, options: Reading) -> Table:
    """Where an id is a field such as `after.user_id`, also read a field such as `after.status`."""
    paths = []
    for given in filter(None, (options.active_column, options.churned_column)):
        holder = given.rpartition(".")[0]
        if holder in table.names:
            fields = _field_names(table, table.names.index(holder))
            paths += [f"{holder}.{name}" for name in fields if _may_drop_rows(name)]
    if not paths:
        return table
    return nesting.with_nested_fields(
        table, Reading(where=[f"{path}=" for path in dict.fromkeys(paths)])
    )


def _field_names(table: Table, position: int) -> list[str]:
    if pa.types.is_struct(table.types[position]):
        return [field.name for field in table.types[position]]
    objects = (json_value(text) for text in table.sample_values(position))
    return [name for each in objects if isinstance(each, dict) for name in each]


def _may_drop_rows(name: str) -> bool:
    is_known = find_entry(name, InputKind.LINKS | InputKind.EVENTS) is not None
    return name.isidentifier() and (is_known or is_doubtful(name, meanings.DOUBTFUL_WORDS))


def server_questions(links: Links, rows: Rows) -> list[Question]:
    """Ask if the same ids act on several servers. It takes a job on the grouped `rows`."""
    questions = []
    for number, rule in enumerate(links.source.row_filter.rules):
        if (
            rule.type is not ColumnType.SERVER
            or len(label_range(links.tallies.values(), number)) < 2
        ):
            continue
        senders = rows.where(f"problem IS NULL AND label{number} IS NOT NULL")
        senders = senders.grouped("active", moves=f"min(label{number}) != max(label{number})")
        share = senders.total(share="avg(IF(moves, 1e0, 0e0))").share
        if share > _MOST_ON_SEVERAL_SERVERS:
            name = links.table.label(rule.position)
            text = (
                f"{links.table.name} has the column {name}, and {share:.0%} of its ids act under more "
                f"than one {name}. If each numbers its own users, take one with --where {name}=VALUES, "
                f"or join it to the ids as {RECIPES}."
            )
            questions.append(Question(name, text, "where"))
    return questions


def refuse_other_receivers(links: Links) -> None:
    """Stop if a log's receivers are not single users."""
    table, receiver = links.table, links.columns.churned
    if receiver is None or not links.columns.is_log:
        return
    name = table.label(receiver)
    if_groups = f"If each row is one player in one of them, give --match-column {name} instead."
    # Matches and players may both be numbered from 1, and then no count can tell them apart.
    words = [word for word in words_in(name) if word != "id"]
    if len(words) == 1 and words[0] in _GROUPS:
        raise InputError(
            f"The receivers in {table.name} are groups, as the name {name} says, so no receiver ever "
            f"acts. {if_groups}",
            reason="The receivers in the log are not users",
        )
    if not (links.users and (activity := links.users.activity)):
        return
    if activity.may_have_lists:
        _refuse_lists(table, name, activity.rows)
    smaller = min(activity.senders, activity.receivers)
    if activity.senders >= _FEWEST_SENDERS and activity.acting_receivers < _LEAST_OVERLAP * smaller:
        sender, other = (
            activity.rows.where(condition).total(id="min(id)").id
            for condition in ("last_second IS NOT NULL", "last_second IS NULL")
        )
        raise InputError(
            f"Hardly any receiver in {table.name} ever acts: {activity.acting_receivers:,} of "
            f"{activity.receivers:,} do. It has senders like {sender!r:.80} and receivers like "
            f"{other!r:.80}. If both are users, spell their ids alike, or give the receivers' own "
            f"events with --activity. They may also be rooms or matches. {if_groups}",
            reason="Hardly any receiver in the log ever acts",
        )


def _refuse_lists(table: Table, column: str, seen: Rows) -> None:
    """A receiver such as `bo; cy` is a list if `bo` is a user."""
    lists = seen.where("is_list").select(
        "trim(regexp_extract(id, '^([^;|,]*)', 1)) AS id", "id AS cell"
    )
    examples = [row.cell for row in lists.join(seen, "id", "semi").first(1, "cell")]
    if examples:
        raise InputError(
            f"{table.name} has several receivers in one cell of {column}, such as {examples[0]!r:.80}. "
            f"Give each receiver a row of its own, as {RECIPES}.",
            reason="The log has several receivers in one cell",
        )
