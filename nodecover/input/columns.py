"""Find the columns of a table that hold a link's two ids, its probability and its time."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

import pyarrow as pa

from nodecover.config import Reading, flag
from nodecover.errors import InputError
from nodecover.input.cells import times
from nodecover.input.cells.words import ID, LESSER_ID
from nodecover.input.tables.adjacency import FRIENDS
from nodecover.input.tables.names import plain_name
from nodecover.input.tables.table import Table


def _spellings(*words: str) -> list[str]:
    endings = ("", "id", "user", "userid", "node", "nodeid", "player", "playerid")
    return [word + ending for word in words for ending in endings]


# Names come in pairs, so that a column `source` or `active` beside `user, friend` is no id.
PAIRS = [
    (_spellings("active"), _spellings("churned")),
    (_spellings("inviter", "sender"), _spellings("invitee", "receiver", "recipient")),
    (_spellings("source", "src", "from"), _spellings("target", "dst", "to")),
    *(
        ([f"{word}1", f"{word}a", f"{word}1id"], [f"{word}2", f"{word}b", f"{word}2id"])
        for word in ("node", "user", "userid", "id", "uid", "player", "person", "personid")
    ),
    (["startid"], ["endid"]),
    (["userid", "user", "playerid", "player", "uid"], _spellings("friend", "otheruser")),
    (_spellings("who", "actor"), _spellings("whom")),
]
ACTIVE = [name for first, _ in PAIRS for name in first]
CHURNED = [name for _, second in PAIRS for name in second]
PROBABILITY = ["probability", "prob", "p", "m", "probabilities"]
TIME = ["shownat", "exposedat", "sentat", "timestamp", "time", "date", "day", "eventtime", "ts"]
EVENT_TIME = ["when", "eventtimestamp", "eventts", "occurredat", "createdat", "datetime"]
EVENT_TIME += ["sentat", "timestamp", "eventdate", "date", *TIME, "at", "created", "sent"]
EVENT_TIME += ["dt", "ds", "creationdate"]
CREATION_TIME = ("createdat", "created", "creationdate")  # these may say when a row was loaded
HEADER = {*ACTIVE, *CHURNED, *FRIENDS, *PROBABILITY[:2]}

_END_OPTIONS = ("active_column", "churned_column")


class Columns(NamedTuple):
    """The position of the column that has each role."""

    active: int
    churned: int | None  # a log of logins or of matches has none
    probability: int | None = None
    times: tuple[int, ...] = ()  # the first is read, and the others must agree with it
    value: int | None = None
    match: int | None = None

    @property
    def ends(self) -> tuple[int, int | None]:
        return self.active, self.churned

    @property
    def time(self) -> int | None:
        return self.times[0] if self.times else None

    @property
    def is_log(self) -> bool:
        return bool(self.times)

    @property
    def taken(self) -> list[int]:
        roles = (*self.ends, self.probability, *self.times, self.value, self.match)
        return [position for position in roles if position is not None]


def _best_ids(table: Table, candidates: Sequence[int]) -> list[int]:
    """Prefer `user_id` to `user`, to `username` and to a row's own `id`."""
    names = {position: plain_name(table.names[position]) for position in candidates}
    beaten = {name.removesuffix("id") for name in names.values() if name.endswith("id")}
    if {"userid", "playerid", "uid"} & {*names.values()}:
        beaten.add("id")
    best = [position for position, name in names.items() if name not in beaten]
    return [position for position in best if names[position] not in LESSER_ID] or best


def id_columns(table: Table, names: Collection[str] = ID) -> list[int]:
    """Return the columns that could be a user's id. Among several, only the user can choose."""
    return _best_ids(table, table.named(names))


def find_id(
    table: Table, option: str, given: str | None, names: Collection[str] = ID
) -> int | None:
    if given is not None:
        return table.find(option, given)
    candidates = id_columns(table, names)
    if len(candidates) > 1:
        raise table.ambiguity_error(option, candidates)
    return candidates[0] if candidates else None


def find_ends(table: Table, options: Reading) -> tuple[int | None, int | None]:
    """Return the positions of the active and the churned id, by the options and by the names."""
    given = [table.find(option, getattr(options, option)) for option in _END_OPTIONS]
    twins = [
        position for position, name in enumerate(table.names) if name == "Person.id"
    ]  # as LDBC has them
    if len(twins) == 2 and given == [None, None]:
        return twins[0], twins[1]

    def candidates(named: list[int], chosen: int | None) -> list[int]:
        if chosen is not None:
            return [chosen]
        return _best_ids(table, [position for position in named if position not in given])

    for group in (PAIRS[:1], PAIRS[1:], [([*ACTIVE, *ID], FRIENDS)], [(ACTIVE, CHURNED)]):
        named = [(table.named(first), table.named(second)) for first, second in group]
        # Beside a column that an option names, its own partner comes first.
        named = [pair for pair in named if given[0] in pair[0] or given[1] in pair[1]] or named
        pairs = [(candidates(a, given[0]), candidates(b, given[1])) for a, b in named]
        if complete := [pair for pair in pairs if all(pair)]:
            ends = [
                sorted({position for pair in complete for position in pair[end]}) for end in (0, 1)
            ]
            for option, positions in zip(_END_OPTIONS, ends, strict=True):
                if len(positions) > 1:
                    raise table.ambiguity_error(option, positions)
            return ends[0][0], ends[1][0]
    active, churned = (positions[0] if len(positions) == 1 else None for positions in pairs[0])
    return active, churned


def find_columns(table: Table, options: Reading, log_times: Sequence[int] = ()) -> Columns:
    """Return the columns of links or friendships, or of a log if it has these `log_times`."""
    probability = table.find("probability_column", options.probability_column, PROBABILITY)
    active, churned = find_ends(table, options)
    if (
        len(table.data_columns) == 2
        and None in (active, churned)
        and _are_ends(table, churned, options)
    ):
        active, churned = table.data_columns
    elif not table.has_header and not (options.active_column or options.churned_column):
        free = [
            position
            for position in table.data_columns
            if position not in (active, churned, probability, *log_times[:1])
        ]
        active, churned = (
            free.pop(0) if position is None and free else position for position in (active, churned)
        )
        if free and probability is None and not log_times and not options.probability_column:
            probability = _unnamed_probability(table, free[0])
    if active is None or churned is None:
        raise _missing_end(table, "active_column" if active is None else "churned_column", options)
    return checked(table, Columns(active, churned, probability, tuple(log_times)))


def checked(table: Table, columns: Columns) -> Columns:
    """Return the columns, unless one has two roles."""
    if max(Counter(columns.taken).values()) > 1:
        raise InputError(
            f"One column of {table.name} is given for two roles. {table.describe_columns()}"
        )
    return columns


def _are_ends(table: Table, churned: int | None, options: Reading) -> bool:
    """Return whether a table's only two columns are the two ids, whatever their names."""
    if options.users is not None and not options.directed and not table.extra_columns:
        return True  # the two ends of a friendship are alike
    second_type = table.types[table.data_columns[1]]
    holds_lists = pa.types.is_list(second_type) or pa.types.is_map(second_type)
    return holds_lists and churned in (None, table.data_columns[1])


def _missing_end(table: Table, option: str, options: Reading) -> InputError:
    fix = f"Give {flag(option)}."
    if options.churn_days:
        fix += " If each row is one player in one match, give --match-column."
    return InputError(
        f"{table.name} has no {option.replace('_', ' ')}. {fix} {table.describe_columns()}"
    )


def find_times(
    table: Table, given: str | None, names: Collection[str], taken: Collection[int | None]
) -> list[int]:
    """Return the column with an event's time, followed by the others that could be it."""
    if given is not None:
        position = table.find("time_column", given)
        return [] if position is None else [position]
    candidates = [position for position in table.named(names) if position not in taken]
    if len(candidates) > 1:
        candidates = [
            position for position in candidates if times.holds_times(table, position)
        ] or candidates[:1]
        # A folder's name has the day of the load.
        candidates = [
            position for position in candidates if position in table.data_columns
        ] or candidates
        created = table.named(CREATION_TIME)
        return sorted(
            candidates,
            key=lambda position: (not times.has_time_of_day(table, position), position in created),
        )
    others = [position for position in range(len(table.types)) if position not in taken]
    candidates = candidates or [
        position for position in others if pa.types.is_temporal(table.types[position])
    ]
    if not candidates and not table.has_header:
        candidates = [position for position in others[:20] if times.holds_times(table, position)]
    if len(candidates) > 1:
        raise table.ambiguity_error("time_column", candidates)
    return candidates


def _unnamed_probability(table: Table, position: int) -> int:
    """Return `position` if that column of a file without a header holds probabilities, or else stop."""
    pattern = r"(0*[.,]\d+|0+[.,]?|1([.,]0*)?|\d(\.\d*)?[eE]-\d+|[\d.,]+ ?%|\[.*\])"
    odd = [value for value in table.sample_values(position) if not re.fullmatch(pattern, value)]
    if len(odd) * 10 <= len(table.head(position)):
        return position
    if table.is_ragged:
        raise InputError(
            f"{table.name} has no header, and rows of different lengths. If each is a user and all "
            "its friends, give --adjacency. Otherwise give the file a header."
        )
    raise InputError(
        f"{table.name} has no header, and its third column is not a probability ({odd[0][:40]}). "
        "If each line is one link with its ids first, give --probability-column none; with its ids "
        "elsewhere, say where, such as --active-column 2 --churned-column 3. For an activity log, "
        "give --churn-days; for a user and all its friends on each line, --adjacency."
    )
