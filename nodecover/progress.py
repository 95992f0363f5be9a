"""Progress goes to the `nodecover` logger: the step in hand, with its time so far."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from nodecover.errors import without_credentials

log = logging.getLogger("nodecover")

SILENCE = 30.0  # seconds after which the step in hand is logged again


@dataclass(frozen=True)
class Phase:
    name: str
    size: str = ""  # the counts that are known, such as "1,803 links"
    began: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.size, f"{duration(self.elapsed)} so far")))


class _Open(threading.local):
    def __init__(self) -> None:
        self.steps: list[Phase] = []  # the outermost first


_open = _Open()


@contextmanager
def phase(
    name: str,
    seconds: dict[str, float] | None = None,
    quiet: bool = False,
    size: str = "",
    shown_as: str | None = None,
) -> Iterator[list[Phase]]:
    """Log the start and the end of a phase, and add its time to `seconds[name]`.

    Gives the steps that this thread has open, in a list that stays up to date.
    """
    level, steps = logging.DEBUG if quiet else logging.INFO, _open.steps
    step = Phase(shown_as or name, size)
    with ExitStack() as stack:
        if not steps:
            stack.enter_context(_breaking_silence(steps))
        steps.append(step)
        stack.callback(steps.pop)
        log.log(level, "%s ...", step.name, extra={"underway": True})
        try:
            yield steps
        except Exception as error:
            vars(error).setdefault("phase", name)  # the innermost, for `run_health`
            raise
    log.log(level, "%s: %.1f s", step.name, elapsed := step.elapsed)
    if seconds is not None:
        seconds[name] = round(seconds.get(name, 0.0) + elapsed, 3)


@contextmanager
def _breaking_silence(steps: list[Phase]) -> Iterator[None]:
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
    text = without_credentials(text)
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


_counting: ContextVar[dict[str, int] | None] = ContextVar("counts", default=None)


def count(**counts: int) -> None:
    """Counts of the input, as soon as they are known: `run_health` has them even if a guard stops."""
    if (known := _counting.get()) is not None:
        known.update(counts)


@contextmanager
def counting() -> Iterator[dict[str, int]]:
    counts: dict[str, int] = {}
    before = _counting.set(counts)
    try:
        yield counts
    finally:
        _counting.reset(before)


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
