"""The table `run_attempts`, in which each command that writes is recorded before its first file.

An attempt is one execution of a command. It appends its whole record whenever that changes, and
every few minutes as a heartbeat. The leases in `leases.py` and the view `run_health` are both built
on these records. No record names a user.
"""

import datetime as dt
import os
import re
import socket
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Literal

import psutil
import pyarrow as pa
from pydantic import BaseModel, Field

from nodecover.config import Settings, flag
from nodecover.errors import InputError, RunBusyError, SetupError, StoreError, first_line
from nodecover.progress import log
from nodecover.store import local_delta, locks
from nodecover.store.reader import StoreReader
from nodecover.store.schema import ATTEMPTS

HEARTBEAT = dt.timedelta(minutes=3)
LEASE = dt.timedelta(minutes=30)  # long, since a heartbeat may have to queue behind a Spark stage
_REASONS = {
    RunBusyError: "Another process was at work",
    InputError: "The input or an option was refused",
    SetupError: "Spark, a library or a cloud could not be used",
    StoreError: "The store did not hold what it should",
    KeyboardInterrupt: "It was interrupted",
}


def _now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


class AttemptRecord(BaseModel):
    """The state of one attempt. It is stored as JSON, so the field names must not change."""

    command: str
    key: str = Field(default_factory=lambda: uuid.uuid4().hex)
    sequence: int = 0  # 0 until the record is first written
    outcome: Literal["waiting", "running", "finished", "stopped", "failed", "killed"] = "waiting"
    reason: str | None = None
    started_at: dt.datetime = Field(default_factory=_now)
    seen_at: dt.datetime = Field(default_factory=_now)
    expires_at: dt.datetime = Field(default_factory=_now)
    process: tuple[str, int, float] | None = None  # machine id, process id and start time
    is_alone: bool = False  # whether its lease is exclusive
    is_erasing: bool = False  # whether it has begun an erasure and not ended it
    mended: list[str] = []  # the keys of the attempts whose interrupted erasures it recovered
    run_id: str | None = None
    series: str | None = None
    day: dt.date | None = None
    warnings: list[str] = []
    counts: dict[str, int] = {}

    @property
    def is_open(self) -> bool:
        return self.outcome in ("waiting", "running")


def latest(store: StoreReader) -> list[AttemptRecord]:
    """Return the last record of each attempt."""
    rows = store.rows(ATTEMPTS, ["record"])
    records = [AttemptRecord.model_validate_json(row["record"]) for row in rows]
    records.sort(key=lambda record: record.sequence)
    return list({record.key: record for record in records}.values())


def is_live(store: StoreReader, record: AttemptRecord) -> bool:
    """Return whether the attempt may still write.

    On a local disk its file lock decides. Elsewhere it counts as dead once its lease has expired.
    """
    has_expired = store.folder is None and record.expires_at <= _now()
    return record.is_open and not has_expired and not _is_certainly_dead(store, record)


def _is_certainly_dead(store: StoreReader, record: AttemptRecord) -> bool:
    if store.folder:
        return not locks.is_locked(store.folder / locks.FOLDER, record.key)
    if record.process is None:
        return False
    machine, pid, start_time = record.process
    if machine != _machine_id():
        return False
    try:
        process = psutil.Process(pid)
        is_pid_reused = abs(_start_time(process) - start_time) > 5
        return process.status() == psutil.STATUS_ZOMBIE or is_pid_reused
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _start_time(process: psutil.Process) -> float:
    """Return the seconds from the machine's boot to the start of the process, give or take one."""
    return float(process.create_time() - psutil.boot_time())


@cache
def _machine_id() -> str:
    """Identify the namespace of process ids, since two containers may share a host name."""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    return f"{socket.gethostname()} {uuid.getnode():x}"


def mark_dead(store: StoreReader, records: list[AttemptRecord]) -> None:
    """Record the outcome `killed` for each of these attempts whose process died without one."""
    dead = {r.key for r in records if r.is_open and _is_certainly_dead(store, r)}
    if not dead:
        return
    for record in latest(store):  # read again, since one may have ended normally in between
        if record.key in dead and record.is_open:
            changes = {"outcome": "killed", "sequence": record.sequence + 1}
            _append(store, record.model_copy(update=changes))
            _delete_lock_file(store, record)


def _delete_lock_file(store: StoreReader, record: AttemptRecord) -> None:
    if store.folder:
        with suppress(OSError):
            locks.lock_file(store.folder / locks.FOLDER, record.key).unlink()


def _append(store: StoreReader, record: AttemptRecord) -> None:
    row = {"attempt": record.key, "sequence": record.sequence, "record": record.model_dump_json()}
    if store.folder:
        with locks.locked(store.folder / locks.FOLDER, ATTEMPTS):
            if local_delta.append(store.folder / ATTEMPTS, pa.Table.from_pylist([row])):
                return
    rows = store.tables.frame(ATTEMPTS, [list(row.values())])
    store.tables.append(ATTEMPTS, rows, None, 0, f"nodecover {record.command}: {record.outcome}")


class Attempt:
    """This process's attempt. Each record takes in what `notes` and `counts` hold by then."""

    def __init__(
        self, store: StoreReader, record: AttemptRecord, notes: list[str], counts: dict[str, int]
    ) -> None:
        self.record = record
        self.interrupted_erasures: list[str] = []  # the keys of the attempts that it must recover
        self._store = store
        self._notes = notes
        self._counts = counts
        self._mutex = threading.RLock()  # shared with the heartbeat's thread
        self._has_lost_lease = False

    def update(self, counts: dict[str, int] | None = None, **changes: object) -> None:
        """Append the record with these fields changed, which also renews the lease."""
        with self._mutex:
            previous = self.record
            now = _now()
            changes |= {
                "sequence": previous.sequence + 1,
                "seen_at": now,
                "expires_at": now + LEASE,
                "warnings": list(self._notes),
                "counts": self._counts | (previous.counts if counts is None else counts),
            }
            record = previous.model_copy(update=changes)
            _append(self._store, record)
            self.record = record
            if previous.outcome == record.outcome == "running" and self._is_expiring(previous):
                self._has_lost_lease |= self._had_conflict_since(previous.seen_at)

    def _had_conflict_since(self, since: dt.datetime) -> bool:
        """Return whether another attempt has been active, and one of the two was exclusive."""
        return any(
            other.key != self.record.key
            and other.seen_at > since
            and (other.is_alone or other.mended or self.record.is_alone)
            for other in latest(self._store)
        )

    def check_lease(self) -> None:
        """Refuse a commit if this process stalled for so long that another took over its lease."""
        if self.record.outcome == "running" and self._is_expiring(self.record):
            self.update()
        if self._has_lost_lease:
            raise StoreError(
                "This process stalled for so long that another took it for dead and went on. One of the "
                "two was erasing users, so this one stops. Run the command again."
            )

    def _is_expiring(self, record: AttemptRecord) -> bool:
        return self._store.folder is None and _now() > record.expires_at - HEARTBEAT

    @contextmanager
    def keep_alive(self, ends_with_process: bool) -> Iterator[None]:
        """Send heartbeats once the first record is written, and record how the block ends.

        `ends_with_process` says that no Spark server can go on writing after this process dies.
        Only then may others conclude from the process id that the attempt is over.
        """
        if ends_with_process:
            process = (_machine_id(), os.getpid(), _start_time(psutil.Process()))
            self.record = self.record.model_copy(update={"process": process})
        lock_folder = self._store.folder / locks.FOLDER if self._store.folder else None
        ended = threading.Semaphore(0)
        with ExitStack() as stack:
            stack.callback(_delete_lock_file, self._store, self.record)
            stack.enter_context(locks.locked(lock_folder, self.record.key))
            stack.callback(ended.release)
            threading.Thread(target=self._send_heartbeats, args=[ended], daemon=True).start()
            try:
                yield
            except BaseException as error:
                self.end(error)
                raise
            self.end(None)

    def _send_heartbeats(self, ended: threading.Semaphore) -> None:
        while not ended.acquire(timeout=HEARTBEAT.total_seconds()):
            with self._mutex, suppress(Exception):  # `check_lease` notices if all of them fail
                if self.record.sequence and self.record.is_open:
                    self.update()

    def end(self, error: BaseException | None) -> None:
        """Record the outcome. A failure to do so is only logged, lest it hide the command's result."""
        try:
            if error is None:
                self.update(outcome="finished")
            else:
                self.update(outcome=_outcome_of(error), reason=_reason_of(error))
        except Exception as failure:
            log.debug("The end of the attempt is not on record: %s", first_line(failure))


def _outcome_of(error: BaseException) -> str:
    if not isinstance(error, Exception):
        return "killed"
    return "stopped" if isinstance(error, InputError | RunBusyError) else "failed"


def _reason_of(error: BaseException) -> str:
    """Describe the error without its message, which may quote ids. Only its flags are taken."""
    is_ours = type(error).__module__ == InputError.__module__
    if is_ours and (stated := getattr(error, "reason", None)):
        return str(stated)
    matches = (text for kind, text in _REASONS.items() if isinstance(error, kind))
    reason = next(matches, f"It ended in {type(error).__name__}")
    if step := getattr(error, "phase", None):
        reason += f", in the step '{step}'"
    known_flags = {flag(name) for name in Settings.model_fields}
    flags = [word for word in re.findall(r"--[a-z-]+", str(error)) if word in known_flags]
    if flags:
        reason += f". The error names {', '.join(dict.fromkeys(flags))}"
    return reason
