"""A run that fails before it can announce itself still gets its row in `run_health`."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from nodecover.config import DEFAULT_STORE
from nodecover.errors import SetupError
from nodecover.session import find_session, starts_its_own
from nodecover.store.attempts import Attempt, AttemptRecord
from nodecover.store.ledger import Ledger

ON_RECORD = "is_on_record"  # marks an error that has its row already


@contextmanager
def recording_refusal(
    command: str, given: Callable[[], Mapping[str, Any]], spark: Any = None
) -> Iterator[None]:
    """`given` has the options as far as they were read. No store is made for it, nor Spark started."""

    def session() -> Any:
        if spark is None and starts_its_own():
            raise SetupError("There is no session.")
        return spark or find_session()

    try:
        yield
    except Exception as error:
        with suppress(Exception):
            if not getattr(error, ON_RECORD, False):
                setattr(error, ON_RECORD, True)
                ledger = Ledger(given().get("store") or DEFAULT_STORE, session)
                if ledger.exists():
                    ledger.check_format()
                    Attempt(ledger, _record(command, given()), [], {}).end(error)
        raise


def _record(command: str, given: Mapping[str, Any]) -> AttemptRecord:
    day = dt.datetime.now(dt.UTC).date()
    with suppress(ValueError):
        day = dt.date.fromisoformat(str(given.get("as_of")))
    series, run_id = (
        str(given[name]) if given.get(name) else None for name in ("series", "run_id")
    )
    run_id = run_id or (series and f"{series}-{day}")
    return AttemptRecord(command=command, run_id=run_id, series=series, day=day)
