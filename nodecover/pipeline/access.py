"""How a command gets at a store that is safe to use: with a lease, and with no erasure half done."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from nodecover.pipeline.erasure import steps
from nodecover.progress import phase
from nodecover.store import Store, attempts, leases, views
from nodecover.store.attempts import AttemptRecord


@contextmanager
def acquire_lease(
    store: Store,
    command: str,
    notes: list[str] | None = None,
    *,
    run_id: str | None = None,
    series: str | None = None,
    day: dt.date | None = None,
) -> Iterator[None]:
    """Hold a lease on the store for the block, after recovering any interrupted erasure.

    `notes` and the keywords go into the command's row of `run_health`. Nothing is done if the
    caller has a lease already, or if there is no store: only `run` creates one.
    """
    if store.attempt or (command != "run" and not store.exists()):
        yield
        return
    record = AttemptRecord(command=command, run_id=run_id, series=series, day=day)
    with leases.hold(store, record, [] if notes is None else notes) as attempt:
        try:
            if attempt.interrupted_erasures and command != "forget":  # `forget` does so on its way
                with phase("Ending an erasure that was cut off"):
                    steps.recover(store)
                attempt.update(is_alone=False)
            yield
        except Exception:
            if command == "run":
                with suppress(Exception):  # so that a schema has `run_health` after its first try
                    views.install(store.tables)
            raise


def recover_if_needed(store: Store) -> None:
    """Recover an interrupted erasure, if there is one, for a command that otherwise only reads."""
    if leases.interrupted_erasures(store, attempts.latest(store)):
        with acquire_lease(store, "export"):
            pass
