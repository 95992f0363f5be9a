"""The work that each step of a run states for its progress: seconds to set up, and per 1M links."""

from typing import NamedTuple


class Work(NamedTuple):
    fixed: float
    per_million: float

    def __call__(self, links: float) -> float:
        return self.fixed + self.per_million * links / 1e6


CHECKING = Work(4, 0.25)
GENES = Work(6, 0.8)
NUMBERING = Work(5, 0.45)
GREEDY = Work(1.5, 0.15)
FIRST_GENERATION = Work(4, 0.8)
GENERATION = Work(5, 1.1)
LISTS = Work(4, 0.55)
BYTES_PER_ROW = 10  # of a file that has not been read yet
