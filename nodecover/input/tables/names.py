"""Compare column names, and recognise the names that libraries make up."""

import re
from collections.abc import Sequence

# The prefix and the first number of the names that pandas, R, Spark, Hive, DuckDB and Polars give.
_DEFAULT_NAMES = (
    ("", 0), ("V", 1), ("X", 1), ("_c", 0), ("_col", 0), ("_", 1), ("col", 0), ("col", 1),
    ("column", 0), ("column_", 0), ("column_", 1), ("Column", 1),
)  # fmt: skip


def plain_name(name: str) -> str:
    """Return `lastseen` for `Last Seen`, `last_seen`, `lastSeen` and Neo4j's `lastSeen:date`."""
    if ":" in name:
        name = re.sub(r"^\w*:((?i:(START|END).ID)|ID)([({].*)?$", r"\1", name)
        name = re.sub(
            r"(?i)(?<=\w):(int|long|float|double|boolean|string|(local)?date(time)?)$", "", name
        )
    return re.sub(r"[\W_]+", "", name).casefold()


def is_index(name: str) -> bool:
    """Return whether pandas or R gives this name to its row numbers."""
    return bool(
        re.fullmatch(r"|__index_level_\d+__|Unnamed: 0(\.\d+)?|index|level_0|\.\.\.1", name)
    )


def are_default_names(names: Sequence[str]) -> bool:
    """Return whether a library numbered these columns, as in `V1, V2` or `_c0, _c1`."""
    return bool(names) and any(
        list(names) == [f"{prefix}{number}" for number in range(first, first + len(names))]
        for prefix, first in _DEFAULT_NAMES
    )
