"""What the user sees: progress on stderr, results on stdout, and how a command ends."""

import atexit
import csv
import io
import json
import logging
import math
import os
import re
import shlex
import signal
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from decimal import Decimal

import click
from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from nodecover import __version__
from nodecover.errors import NodecoverError, without_credentials
from nodecover.output.exports.checks import FORMULA
from nodecover.progress import Phase, log, phase

_OUTSIDE_CAUSES = ("click", "deltalake", "grpc", "py4j", "pyspark")  # packages


class Progress(logging.Handler):
    """Prints a line for each step. On a terminal, the current step is one line that changes."""

    resume_command: str | None = None

    def __init__(self, store: str | None, stack: ExitStack) -> None:
        super().__init__()
        self.store = store
        self.is_live = sys.stderr.isatty()
        self.steps: Sequence[Phase] = ()
        # While the JVM starts, stderr leads to its log. A copy still leads to the terminal.
        file = stack.enter_context(os.fdopen(os.dup(2), "w")) if self.is_live else None
        self.console = Console(file=file, stderr=True, highlight=False, soft_wrap=True)
        if self.is_live:
            self._spinner = Spinner("dots")
            stack.enter_context(
                Live(console=self.console, get_renderable=self.line, transient=True)
            )

    def line(self) -> Table:
        line = Table.grid(padding=(0, 1))
        if self.steps:
            step = self.steps[-1]
            line.add_row(self._spinner, Text(step.name), Text(str(step), "dim"))
        return line

    def emit(self, record: logging.LogRecord) -> None:
        message = without_credentials(record.getMessage())
        if run_id := getattr(record, "run_id", None):
            where = ["--store", without_credentials(str(self.store))] if self.store else []
            Progress.resume_command = shlex.join(["nodecover", "resume", run_id, *where])
        if record.levelno >= logging.WARNING:
            self.console.print(Text(f"Warning: {message}", "yellow"))
        elif record.levelno >= logging.INFO and not (self.is_live and hasattr(record, "underway")):
            self.console.print(Text(message, "dim"))


@contextmanager
def showing_progress(store: str | None, verbose: bool) -> Iterator[None]:
    with ExitStack() as stack:
        if not verbose:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
        handler = Progress(store, stack)
        stack.callback(log.setLevel, log.level)
        stack.callback(log.removeHandler, handler)
        stack.callback(setattr, log, "propagate", log.propagate)
        log.addHandler(handler)
        log.setLevel(logging.DEBUG)
        log.propagate = False
        handler.steps = stack.enter_context(phase("Working", quiet=True))
        yield


@contextmanager
def quieting_spark(verbose: bool) -> Iterator[None]:
    """Silence Spark's Python loggers. pyspark must make them, since it passes them its own keywords."""
    from pyspark.logger import PySparkLogger

    names = ("SQLQueryContextLogger", "DataFrameQueryContextLogger")
    loggers = [logging.getLogger("py4j"), *map(PySparkLogger.getLogger, names)]
    with ExitStack() as stack:
        if not verbose:
            for noisy in loggers:
                noisy.addFilter(_drop_record)
                stack.callback(noisy.removeFilter, _drop_record)
        yield


def _drop_record(_record: logging.LogRecord) -> bool:
    return False


def stop_on_interrupt() -> None:
    """End at once on Ctrl-C. Every commit is whole or absent, so there is nothing to wind up."""

    def stop(number: int, _frame: object) -> None:
        import psutil

        hint = f" Finished generations are kept. To go on:\n  {Progress.resume_command}"
        cursor = "\x1b[?25h" if sys.__stderr__ and sys.__stderr__.isatty() else ""
        os.write(stderr, f"{cursor}\nStopped.{hint if Progress.resume_command else ''}\n".encode())
        if "--json" in sys.argv:
            with suppress(OSError):
                os.write(stdout, (as_json({"error": "Stopped by a signal."}) + "\n").encode())
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        with suppress(Exception):
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            atexit._run_exitfuncs()  # removes Spark's scratch folder
        os._exit(1 if number == signal.SIGINT else 128 + number)

    stdout, stderr = os.dup(1), os.dup(2)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)


def message_of(error: Exception) -> str:
    if isinstance(error, NodecoverError):
        return str(error)
    text = error.format_message() if isinstance(error, click.ClickException) else str(error)
    causes = [line for line in text.splitlines() if line.strip() and not line.startswith("\t")]
    message = "\n".join(line[:400] for line in causes[:3])
    if _is_our_fault(error):
        return without_credentials(
            f"This is a fault in nodecover {__version__}, and not in your input or options. "
            f"Please report it, with the output of --verbose.\n{type(error).__name__}: {message}"
        ).removesuffix(": ")
    return without_credentials(message or type(error).__name__)


def _is_our_fault(error: Exception) -> bool:
    """Spark, the operating system and the command line fail for causes that their messages name."""
    if type(error).__module__.startswith(_OUTSIDE_CAUSES):
        return False
    has_errno = isinstance(error, OSError) and error.errno is not None
    return not (has_errno or isinstance(error, MemoryError))


def explain_failure(error: Exception, verbose: bool) -> int:
    """Print one message, and return the exit code."""
    if verbose:
        click.echo(without_credentials("".join(traceback.format_exception(error))), err=True)
    lines = [f"Error: {message_of(error)}"]
    if not isinstance(error, NodecoverError):
        if not _is_our_fault(error):
            lines.append("--verbose shows more.")
        if Progress.resume_command:
            lines.append(f"Once the cause is fixed, run: {Progress.resume_command}")
    click.echo("\n".join(lines), err=True)
    return error.exit_code if isinstance(error, NodecoverError) else 1


def as_json(value: object) -> str:
    return json.dumps(_plain(value), indent=2, default=str)


def _plain(value: object) -> object:
    """Convert a value to what JSON can hold, which has no NaN and no decimals."""
    if hasattr(value, "asDict"):  # a row of Spark's
        value = value.asDict()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_csv(names: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Write rows as an export does: no cell is rounded, and none is a formula to a spreadsheet."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows(map(_csv_cell, row) for row in [names, *rows])
    return text.getvalue().removesuffix("\n")


def _csv_cell(value: object) -> object:
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(_plain(value), default=str)
    return re.sub(FORMULA, "'", value) if isinstance(value, str) else value


def sparkline(values: Sequence[float]) -> str:
    low = min(values)
    span = (max(values) - low) or 1
    return "".join(
        "▁▂▃▄▅▆▇█"[round(7 * (v - low) / span)] for v in values[:: -(-len(values) // 60)]
    )
