"""The work that each step of a run states for its progress: seconds to set up, and per 1M links."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple


class Work(NamedTuple):
    fixed: float
    per_million: float

    def __call__(self, links: float) -> float:
        return self.fixed + self.per_million * links / 1e6


CHECKING = Work(4, 0.25)
ESTIMATING = Work(2, 0.1)
GENES = Work(6, 0.7)
NUMBERING = Work(5, 0.45)
REGIONS = Work(12, 1.6)  # drawing them
ROUNDS = Work(60, 5.0)  # of greedy and the prices in regions
GREEDY = Work(1.5, 0.15)
FIRST_GENERATION = Work(4, 0.8)
GENERATION = Work(5, 1.1)
WRITING = Work(5, 1.0)  # of a simulated graph
LISTS = Work(4, 0.55)
CURVE = Work(10, 0.6)  # in regions
BYTES_PER_ROW = 10  # of a file that has not been read yet


def checking(source: Any) -> float | None:
    """Before the rows are counted, only a local file or folder tells how many there are."""
    with suppress(OSError, ValueError):
        if isinstance(source, str | os.PathLike) and os.fspath(source):
            path = Path(source)
            files = path.rglob("*") if path.is_dir() else [path]
            return CHECKING(sum(file.stat().st_size for file in files) / BYTES_PER_ROW)
    return None
