"""Progress goes to the `nodecover` logger: INFO for phases and generations, WARNING for advice.

Neither Spark's DataFrame API nor a kernel in a task reports how far it has come. So a phase states
its work, as seconds on the machine of docs/benchmarks.md, and the phases that have ended tell how
much faster this one is. The share done and the time left are estimates from that.
"""

import logging
import math
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

log = logging.getLogger("nodecover")

SILENCE = 30.0  # seconds after which the step in hand is logged again
NEARLY = 0.9  # from this share on, the estimate gives way and the share only creeps


@dataclass(frozen=True)
class Step:
    name: str
    expected: float | None  # seconds
    began: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def outlook(self, elapsed: float) -> tuple[float, float] | None:
        """The share done and the seconds left. The share only rises, and never reaches 1."""
        if self.expected is None:
            return None
        share = elapsed / self.expected
        if share <= NEARLY:
            return share, self.expected - elapsed
        left = (1 - NEARLY) * self.expected * math.sqrt(share / NEARLY)
        return elapsed / (elapsed + left), left

    def __str__(self) -> str:
        so_far = f"{duration(elapsed := self.elapsed)} so far"
        if (outlook := self.outlook(elapsed)) is None:
            return so_far
        return f"{so_far}, about {math.floor(100 * outlook[0])}% done, {duration(outlook[1])} left"


class Pace:
    """Seconds here for a second of stated work: by a phase's own last time, else by all so far."""

    def __init__(self) -> None:
        self._taken = self._stated = 20.0  # so that one short phase does not decide
        self._last: dict[tuple[str, float], float] = {}

    def expected(self, name: str, work: float) -> float:
        return self._last.get((name, work)) or work * self._taken / self._stated

    def learn(self, name: str, work: float, seconds: float) -> None:
        self._taken, self._stated = self._taken + seconds, self._stated + work
        self._last[name, work] = seconds


class _Open(threading.local):
    def __init__(self) -> None:
        self.steps: list[Step] = []  # the outermost first


_pace, _open = Pace(), _Open()


@contextmanager
def phase(
    name: str,
    seconds: dict[str, float] | None = None,
    quiet: bool = False,
    work: float | None = None,
    shown_as: str | None = None,
    may_be_done: bool = False,
) -> Iterator[list[Step]]:
    """Log the start and the end of a phase, and add its time to `seconds[name]`.

    Gives the steps that this thread has open, in a list that stays up to date. Work that
    `may_be_done` already, as on a resume, says nothing about the machine's pace.
    """
    level, steps = logging.DEBUG if quiet else logging.INFO, _open.steps
    step = Step(shown_as or name, _pace.expected(name, work) if work else None)
    with ExitStack() as stack:
        if not steps:
            stack.enter_context(_breaking_silence(steps))
        steps.append(step)
        stack.callback(steps.pop)
        log.log(level, "%s ...", step.name, extra={"underway": True})
        yield steps
    log.log(level, "%s: %.1f s", step.name, elapsed := step.elapsed)
    if work and not may_be_done:
        _pace.learn(name, work, elapsed)
    if seconds is not None:
        seconds[name] = round(seconds.get(name, 0.0) + elapsed, 3)


@contextmanager
def _breaking_silence(steps: list[Step]) -> Iterator[None]:
    spoke, ended = time.monotonic(), threading.Semaphore(0)

    def listen(record: logging.LogRecord) -> bool:
        nonlocal spoke
        spoke = time.monotonic() if record.levelno >= logging.INFO else spoke
        return True

    def speak() -> None:
        while not ended.acquire(timeout=SILENCE / 10):
            for step in steps[-1:] if time.monotonic() - spoke >= SILENCE else []:
                log.info("%s: %s", step.name, str(step), extra={"underway": True})

    log.addFilter(listen)
    threading.Thread(target=speak, name="nodecover-progress", daemon=True).start()
    try:
        yield
    finally:
        ended.release()
        log.removeFilter(listen)


_gathering: ContextVar[tuple[list[str], ...]] = ContextVar("notes", default=())


def note(text: str) -> None:
    """A line for the summary: worth knowing, though no list or figure is wrong for it.

    It is stored with the run, so it never names a user. If no summary gathers it, it is logged.
    """
    for notes in _gathering.get():
        if text not in notes:
            notes.append(text)
    if not _gathering.get():
        log.warning("%s", text)


@contextmanager
def noting() -> Iterator[list[str]]:
    """Gathers the notes of the block, each once. A thread needs a copy of the context for that."""
    notes: list[str] = []
    before = _gathering.set((*_gathering.get(), notes))
    try:
        yield notes
    finally:
        _gathering.reset(before)


def duration(seconds: float) -> str:
    """45 s, 12 min or 1 h 05 min."""
    if seconds < 99.5:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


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


def as_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Aligned columns, with no cell cut short: an id must be there to copy."""
    if not rows:
        return "No rows."
    lines = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [any(isinstance(row[name], int | float) for row in rows) for name in rows[0]]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in lines
    )


def _cell(value: Any) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return figure(value)
    text = "" if value is None else str(value)
    return text if text.isprintable() else repr(text)
