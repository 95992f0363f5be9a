"""Progress goes to the `nodecover` logger: the current phase, with its time so far."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from nodecover.errors import without_credentials

log = logging.getLogger("nodecover")

HEARTBEAT_SECONDS = 30.0  # After this long without a line, the current phase is logged again.


@dataclass(frozen=True)
class Phase:
    name: str
    size: str = ""  # the counts that are known, such as "1,803 links"
    started: float = field(default_factory=time.monotonic)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.size, f"{format_duration(self.elapsed)} so far")))


class _OpenPhases(threading.local):
    def __init__(self) -> None:
        self.phases: list[Phase] = []  # the outermost first


_open = _OpenPhases()


@contextmanager
def phase(
    name: str,
    seconds: dict[str, float] | None = None,
    quiet: bool = False,
    size: str = "",
    shown_as: str | None = None,
) -> Iterator[list[Phase]]:
    """Log the start and the end of a phase, and add its time to `seconds[name]`.

    `shown_as` replaces the name in the log. The block gets this thread's open phases, in a list
    that stays up to date.
    """
    level = logging.DEBUG if quiet else logging.INFO
    phases = _open.phases
    current = Phase(shown_as or name, size)
    with ExitStack() as stack:
        if not phases:
            stack.enter_context(_heartbeat(phases))
        phases.append(current)
        stack.callback(phases.pop)
        log.log(level, "%s ...", current.name, extra={"underway": True})
        try:
            yield phases
        except Exception as error:
            vars(error).setdefault("phase", name)  # `run_health` names the innermost phase.
            raise
    elapsed = current.elapsed
    log.log(level, "%s: %.1f s", current.name, elapsed)
    if seconds is not None:
        seconds[name] = round(seconds.get(name, 0.0) + elapsed, 3)


@contextmanager
def _heartbeat(phases: list[Phase]) -> Iterator[None]:
    """Log the innermost phase from a background thread whenever the log has been quiet too long."""
    last_logged = time.monotonic()
    ended = threading.Semaphore(0)

    def watch_log(record: logging.LogRecord) -> bool:
        nonlocal last_logged
        if record.levelno >= logging.INFO:
            last_logged = time.monotonic()
        return True

    def log_when_quiet() -> None:
        while not ended.acquire(timeout=HEARTBEAT_SECONDS / 10):
            open_phases = list(phases)  # a copy, since the main thread changes the list
            if open_phases and time.monotonic() - last_logged >= HEARTBEAT_SECONDS:
                current = open_phases[-1]
                log.info("%s: %s", current.name, str(current), extra={"underway": True})

    log.addFilter(watch_log)
    threading.Thread(target=log_when_quiet, name="nodecover-progress", daemon=True).start()
    try:
        yield
    finally:
        ended.release()
        log.removeFilter(watch_log)


_note_lists: ContextVar[tuple[list[str], ...]] = ContextVar("notes", default=())


def note(text: str) -> None:
    """Add a line to the summary, about something that makes no list or figure wrong.

    It is stored with the run, so it never names a user. If nothing collects it, it is logged.
    """
    text = without_credentials(text)
    for notes in _note_lists.get():
        if text not in notes:
            notes.append(text)
    if not _note_lists.get():
        log.warning("%s", text)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Collect the notes of the block, each once. Other threads need a copy of the context."""
    notes: list[str] = []
    token = _note_lists.set((*_note_lists.get(), notes))
    try:
        yield notes
    finally:
        _note_lists.reset(token)


_counts: ContextVar[dict[str, int] | None] = ContextVar("counts", default=None)


def report_counts(**counts: int) -> None:
    """Report counts of the input at once, so that `run_health` has them even if the run stops."""
    if (collected := _counts.get()) is not None:
        collected.update(counts)


@contextmanager
def collect_counts() -> Iterator[dict[str, int]]:
    """Collect the counts that the block reports."""
    counts: dict[str, int] = {}
    token = _counts.set(counts)
    try:
        yield counts
    finally:
        _counts.reset(token)


def format_duration(seconds: float) -> str:
    """Format a duration as 45 s, 12 min or 1 h 05 min."""
    if seconds < 99.5:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def format_number(number: float) -> str:
    """Format a number as 1,234 or 57.769 or 5.777e-05, with at least four digits unless whole."""
    if number == int(number) or abs(number) >= 1e5:
        return f"{number:,.0f}"
    return f"{number:,.3f}" if abs(number) >= 1 else f"{number:.4g}"


def format_gap(share: float) -> str:
    """Format an optimality gap as a percentage. It is rounded up, since it is a guarantee."""
    return f"{math.ceil(share * 1e4 - 1e-5) / 100:.2f}%"


def format_counts(counts: Mapping[str, int]) -> str:
    """Format the counts that are not zero, as in `duplicate 1,204, self_link 3`."""
    return ", ".join(f"{reason} {count:,}" for reason, count in counts.items() if count)


def format_table(rows: Sequence[Mapping[str, object]]) -> str:
    """Format rows as aligned columns. No cell is truncated, so that an id can be copied."""
    if not rows:
        return "No rows."
    lines = [list(rows[0]), *([_format_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    numeric = [any(isinstance(row[name], int | float) for row in rows) for name in rows[0]]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, numeric, strict=True)
        ).rstrip()
        for line in lines
    )


def _format_cell(value: object) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return format_number(value)
    text = "" if value is None else str(value)
    return text if text.isprintable() else repr(text)
