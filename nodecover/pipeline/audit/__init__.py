"""Audit a run from its stored rows.

The DataFrame operators are replayed. What a kernel returned is only checked, by recounting it in
Spark, so a better kernel needs no new store format.
"""

from dataclasses import dataclass

from nodecover.errors import StoreError
from nodecover.pipeline.audit.checksums import verify_checksums
from nodecover.pipeline.audit.generations import check_generation
from nodecover.pipeline.audit.graph import check_graph
from nodecover.pipeline.audit.outcomes import check_outcomes
from nodecover.pipeline.audit.result import check_result
from nodecover.pipeline.context import Run
from nodecover.pipeline.evolve import stored_history
from nodecover.progress import phase
from nodecover.store import RunRecord, Store, formats


@dataclass(frozen=True)
class Verification:
    """The result of an audit. Each problem is a phrase that says what does not match."""

    run_id: str
    generations: int  # how many were recounted
    problems: list[str]
    erased: bool = False  # whether users were erased, so that only checksums were compared

    @property
    def ok(self) -> bool:
        return not self.problems


def verify(store: Store, record: RunRecord) -> Verification:
    formats.require_current(record, "replay")
    if record.erasure:
        changes = list(verify_checksums(store, record)) or list(check_outcomes(store, record))
        return Verification(record.run_id, 0, changes, erased=True)
    run = Run(record, store.rows_of(record))
    try:
        history = stored_history(run)
    except StoreError as error:
        return Verification(record.run_id, 0, [str(error)])
    size = f"{record.graph.links:,} links"
    with phase("Checking the graph", size=size):
        if problem := next(check_graph(run, has_started=bool(history)), None):
            return Verification(record.run_id, 0, [problem])
    problems: list[str] = []
    for generation in range(record.first_kept, len(history)):
        name = f"Checking generation {generation} of {len(history) - 1}"
        with phase("Checking a generation", size=size, shown_as=name):
            problems += check_generation(run, generation, history)
    if record.outcome and not problems:
        with phase("Checking the result", size=size):
            problems += check_result(run, record.outcome, history)
            problems += check_outcomes(store, record)
    return Verification(record.run_id, len(history) - record.first_kept, problems)
