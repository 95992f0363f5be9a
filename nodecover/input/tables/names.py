"""What the name of a column says."""

import re
from collections.abc import Sequence


def plain_name(name: str) -> str:
    """`Last Seen`, `last_seen` and `lastSeen` are one name, and so is Neo4j's `lastSeen:date`."""
    if ":" in name:
        name = re.sub(r"^\w*:((?i:(START|END).ID)|ID)([({].*)?$", r"\1", name)
        name = re.sub(
            r"(?i)(?<=\w):(int|long|float|double|boolean|string|(local)?date(time)?)$", "", name
        )
    return re.sub(r"[\W_]+", "", name).casefold()


def is_index(name: str) -> bool:
    """Whether pandas or R gives this name to its row numbers."""
    return bool(
        re.fullmatch(r"|__index_level_\d+__|Unnamed: 0(\.\d+)?|index|level_0|\.\.\.1", name)
    )


def are_numbered(names: Sequence[str]) -> bool:
    """Whether pandas, R, Spark, Hive, DuckDB or Polars made these names up: 0, V1, _c0, column0."""
    return bool(names) and any(
        list(names) == [f"{stem}{at}" for at in range(first, first + len(names))]
        for stem, first in (
            ("", 0), ("V", 1), ("X", 1), ("_c", 0), ("_col", 0), ("_", 1), ("col", 0), ("col", 1),
            ("column", 0), ("column_", 0), ("column_", 1), ("Column", 1),
        )
    )  # fmt: skip
