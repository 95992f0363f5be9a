"""Which columns of a table hold a link's two ids, its probability and its time."""

import re
from collections import Counter
from typing import NamedTuple

from nodecover.config import Reading, flag
from nodecover.errors import InputError
from nodecover.input.cleaning.words import FRIENDS, ID
from nodecover.input.formats import times
from nodecover.input.formats.table import Table


def _spellings(*words: str) -> list[str]:
    endings = ("", "id", "user", "userid", "node", "nodeid", "player", "playerid")
    return [word + ending for word in words for ending in endings]


# Names come in pairs, so that a column `source` or `active` beside `user, friend` is no id.
PAIRS = [
    (_spellings("active"), _spellings("churned")),
    (_spellings("inviter", "sender"), _spellings("invitee", "receiver", "recipient")),
    (_spellings("source", "src", "from"), _spellings("target", "dst", "to")),
    *(
        (
            [f"{word}{first}" for first in ("1", "a", "1id")],
            [f"{word}{second}" for second in ("2", "b", "2id")],
        )
        for word in ("node", "user", "userid", "id", "uid", "player", "person", "personid")
    ),
    (["startid"], ["endid"]),
    (["userid", "user", "playerid", "player", "uid"], _spellings("friend", "otheruser")),
    (_spellings("who", "actor"), _spellings("whom")),
]
ACTIVE, CHURNED = ([name for pair in PAIRS for name in pair[end]] for end in (0, 1))
PROBABILITY = ["probability", "prob", "p", "m", "probabilities"]
TIME = ["shownat", "exposedat", "sentat", "timestamp", "time", "date", "day", "eventtime", "ts"]
EVENT_TIME = ["when", "eventtimestamp", "eventts", "occurredat", "createdat", "datetime"]
EVENT_TIME += ["sentat", "timestamp", "eventdate", "date", *TIME, "at", "created", "sent"]
EVENT_TIME += ["dt", "ds", "creationdate"]
HEADER = {*ACTIVE, *CHURNED, *FRIENDS, *PROBABILITY[:2]}


class Columns(NamedTuple):
    active: int
    churned: int
    probability: int | None
    time: int | None = None


def find_ends(table: Table, options: Reading) -> tuple[int | None, int | None]:
    """The positions of the active and the churned id."""
    for actives, churneds in [*PAIRS, ([*ACTIVE, *ID], FRIENDS), (ACTIVE, CHURNED)]:
        active = table.find("active_column", options.active_column, actives)
        churned = table.find("churned_column", options.churned_column, churneds)
        if active is not None and churned is not None:
            break
    twins = [at for at, name in enumerate(table.names) if name == "Person.id"]  # LDBC's
    return (
        (twins[0], twins[1]) if len(twins) == 2 and active is churned is None else (active, churned)
    )


def find_columns(table: Table, options: Reading) -> Columns:
    active, churned = find_ends(table, options)
    probability = table.find("probability_column", options.probability_column, PROBABILITY)
    time = _find_time(table, options, (active, churned)) if options.is_activity_log else None
    free = [at for at in table.own if at not in (active, churned, probability, time)]
    is_pair = len(table.own) == 2 and None in (active, churned)
    if is_pair and options.users is not None and not options.directed and not table.keys:
        active, churned = table.own  # the two ends of a friendship are alike, whatever their names
    elif (
        is_pair
        and churned in (None, table.own[1])
        and table.types[table.own[1]].startswith(("array", "map"))
    ):
        active, churned = table.own
    elif not table.has_header and not (options.active_column or options.churned_column):
        active, churned = (free.pop(0) if at is None and free else at for at in (active, churned))
        if free and (probability, time, options.probability_column) == (None, None, None):
            probability = _unnamed_probability(table, free[0])
    for option, at in (("active_column", active), ("churned_column", churned)):
        if at is None:
            raise InputError(
                f"{table.name} has no {option.replace('_', ' ')}. Give {flag(option)}. {table.columns()}"
            )
    assert active is not None and churned is not None
    columns = Columns(active, churned, probability, time)
    if any(count > 1 for at, count in Counter(columns).items() if at is not None):
        raise InputError(f"One column of {table.name} is given for two roles. {table.columns()}")
    return columns


def _find_time(table: Table, options: Reading, ends: tuple[int | None, int | None]) -> int:
    option = "last_seen_column" if options.last_seen_column else "time_column"
    if (named := table.find(option, getattr(options, option), EVENT_TIME)) is not None:
        return named
    others = [at for at in range(len(table.types)) if at not in ends]
    found = [at for at in others if times.is_time(table.types[at])]
    if not found and not table.has_header:
        found = [at for at in others[:20] if _mostly_times(table.values(at))]
    if len(found) != 1:
        raise InputError(
            "--churn-days needs a users table, or an activity log that says who, whom and when, and "
            f"{table.name} has {'several columns that may be the' if found else 'no'} time. Give "
            f"--users or --time-column. {table.columns()}"
        )
    return found[0]


def _mostly_times(cells: list[str]) -> bool:
    starts = (cell[:100] for cell in cells)  # the pattern's time grows with the square of a length
    return 10 * sum(bool(re.fullmatch(times.LOOK, start)) for start in starts) > 7 * len(cells)


def _unnamed_probability(table: Table, at: int) -> int:
    pattern = r"(0*[.,]\d+|0+[.,]?|1([.,]0*)?|\d(\.\d*)?[eE]-\d+|[\d.,]+ ?%|\[.*\])"
    cells = table.values(at)
    odd = [value for value in cells if not re.fullmatch(pattern, value)]
    if len(odd) * 10 <= max(len(cells), len(table.sample)):
        return at
    if len({sum(map(bool, row)) for row in table.sample}) > 1:
        raise InputError(
            f"{table.name} has no header, and rows of different lengths. If each is a user and all "
            "its friends, give --adjacency. Otherwise give the file a header."
        )
    raise InputError(
        f"{table.name} has no header, and its third column is no probability ({odd[0][:40]}). "
        "If each line is one link with its ids first, give --probability-column none; with its ids "
        "elsewhere, say where, such as --active-column 2 --churned-column 3. For an activity log, "
        "give --churn-days; for a user and all its friends on each line, --adjacency."
    )
