"""The deadline by which a kernel observes `--time-limit`."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

GRACE = 300_000_000  # link visits: a few seconds, and all that a small graph's bound takes


@dataclass
class Deadline:
    """A time after which work stops. The clock is read only after `grace` link visits.

    So short work is never cut, and its result depends on no clock.
    """

    at: float = math.inf  # seconds since the epoch, which a task and its driver agree on
    grace: int = GRACE
    was_reached: bool = False  # whether any work was cut short

    def should_stop(self, visits: int = 0) -> bool:
        """Count `visits` more link visits, and return whether to stop. Call it only with work left to do."""
        self.grace -= visits
        self.was_reached |= self.grace <= 0 and time.time() >= self.at
        return self.was_reached

    def slices(self, work: int) -> Iterator[int]:
        """Yield `work` in parts, and read the clock before each."""
        while work > 0 and not self.should_stop():
            part = min(work, GRACE)
            yield part
            work -= part
            self.grace -= part
