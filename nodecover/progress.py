"""Progress goes to the `nodecover` logger: INFO for phases and generations, WARNING for advice."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

log = logging.getLogger("nodecover")


@contextmanager
def phase(
    name: str, seconds: dict[str, float] | None = None, quiet: bool = False
) -> Iterator[None]:
    """Log the start and the end of a phase, and add its time to `seconds[name]`."""
    log.log(logging.DEBUG if quiet else logging.INFO, "%s ...", name, extra={"begins": True})
    start = time.monotonic()
    yield
    elapsed = time.monotonic() - start
    log.log(logging.DEBUG if quiet else logging.INFO, "%s: %.1f s", name, elapsed)
    if seconds is not None:
        seconds[name] = round(seconds.get(name, 0.0) + elapsed, 3)


def figure(number: float) -> str:
    """1,234 or 57.769 or 5.777e-05: whole numbers whole, others to five digits or more."""
    if number == int(number) or abs(number) >= 1e5:
        return f"{number:,.0f}"
    return f"{number:,.3f}" if abs(number) >= 1 else f"{number:.4g}"


def gap(share: float) -> str:
    """Rounded up, since it is a promise."""
    return f"{math.ceil(share * 1e4 - 1e-5) / 100:.2f}%"


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{reason} {count:,}" for reason, count in counts.items() if count)
