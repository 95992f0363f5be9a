"""Leases decide who may write to a store: any number of commands together, or one exclusively.

A command first records its attempt as running, and then reads the other attempts. Of two that start
together, at least one therefore sees the other, steps back and waits.

`forget` needs an exclusive lease. So does the first command after an interrupted erasure, because
it has to recover the store before anybody uses it.
"""

import random
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from nodecover.errors import RunBusyError, StoreError
from nodecover.progress import collect_counts, format_duration, phase
from nodecover.store import attempts
from nodecover.store.attempts import Attempt, AttemptRecord
from nodecover.store.locks import ReadOnlyError
from nodecover.store.refusals import IS_RECORDED
from nodecover.store.runs import Store
from nodecover.store.schema import JOURNAL
from nodecover.store.tables import SchemaTables

# How long to wait for a lease. An erasure soon ends or loses its own, whereas a run may take hours.
SECONDS_FOR_ERASURE = 3600.0
SECONDS_FOR_WRITERS = 60.0


@contextmanager
def hold(store: Store, record: AttemptRecord, notes: list[str]) -> Iterator[Attempt]:
    """Wait for a lease, and hold it for the block.

    If the attempt has `interrupted_erasures`, its lease is exclusive and the caller must recover.
    An export goes on without a lease if the store is read-only.
    """
    store.check_format()
    with collect_counts() as counts, ExitStack() as stack:
        attempt = Attempt(store, record, notes, counts)
        stack.callback(store.set_attempt, None)
        try:
            if isinstance(store.tables, SchemaTables):
                store.tables.create_schema()
            stack.enter_context(attempt.keep_alive(store.tables.is_in_process))
            attempt.update(outcome="running", is_alone=record.command == "forget")
        except (ReadOnlyError, PySparkException, Py4JError):
            if record.command != "export":
                raise
            if interrupted_erasures(store, attempts.latest(store)):
                raise StoreError(
                    f"Users are being erased from {store.name}. Let `nodecover forget` end, or have "
                    "somebody who may write to the store run it again."
                ) from None
        try:
            if attempt.record.sequence:
                store.set_attempt(attempt)
                _wait_for_turn(store, attempt)
            yield attempt
        except Exception as error:
            setattr(error, IS_RECORDED, True)
            raise


def interrupted_erasures(store: Store, records: list[AttemptRecord]) -> list[str]:
    """Return the keys of the attempts whose erasures are half done."""
    recovered = {key for record in records for key in record.mended}
    begun = [record.key for record in records if record.is_erasing]
    if not begun and not recovered and store.rows(JOURNAL, ["secret"]):
        return ["format 3"]  # That format has no attempts, so only the journal shows the erasure.
    return [key for key in begun if key not in recovered]


def _wait_for_turn(store: Store, attempt: Attempt) -> None:
    """Return once the attempt is recorded as running, and no live attempt conflicts with it."""
    started = time.monotonic()
    with ExitStack() as waiting_phase:
        while True:
            own = attempt.record
            others = [record for record in attempts.latest(store) if record.key != own.key]
            interrupted = interrupted_erasures(store, others)
            is_exclusive = own.command == "forget" or bool(interrupted)
            blockers = [
                other
                for other in others
                if other.outcome == "running"
                and (is_exclusive or other.is_alone)
                and attempts.is_live(store, other)
            ]
            if blockers:
                if own.outcome == "running":
                    attempt.update(outcome="waiting", is_alone=False)
                    waiting_phase.close()
                    waiting_phase.enter_context(phase(f"Waiting for {_describe(blockers[0])}"))
                _sleep_or_give_up(store, blockers[0], time.monotonic() - started)
            elif own.outcome == "running" and own.is_alone == is_exclusive:
                break
            else:
                attempt.update(outcome="running", is_alone=is_exclusive)
    attempts.mark_dead(store, others)
    attempt.interrupted_erasures = interrupted


def _sleep_or_give_up(store: Store, blocker: AttemptRecord, waited: float) -> None:
    if waited > (SECONDS_FOR_ERASURE if blocker.is_alone else SECONDS_FOR_WRITERS):
        message = (
            f"An erasure needs the store to itself, and {_describe(blocker)} is still at work after "
            f"{format_duration(waited)}. Nothing has changed. Try again once it has ended."
        )
        if store.folder is None:
            message += (
                " If that process was killed, it still counts as running until "
                f"{blocker.expires_at:%H:%M} UTC."
            )
        raise RunBusyError(message)
    # Off a local disk each look costs a Spark job. The jitter keeps two waiters from colliding again.
    interval = 1 if store.folder else min(30, 2 + waited / 4)
    time.sleep(random.uniform(0.5, 1) * interval)


def _describe(record: AttemptRecord) -> str:
    return f"the run {record.run_id}" if record.run_id else f"`nodecover {record.command}`"
