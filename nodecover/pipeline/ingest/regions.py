"""A run's graph in regions: its stored layout, the scratch rows of its rounds, and their record."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from pyspark.sql import DataFrame

from nodecover.pipeline.tasks.layout import layout_rows
from nodecover.pipeline.tasks.transport import SparkTransport
from nodecover.progress import format_number, log
from nodecover.solver.deadline import Deadline
from nodecover.solver.regions.rounds import Rounds, Setup
from nodecover.store.runs import RunStore
from nodecover.store.snapshots import StoreSnapshots


class Regions:
    def __init__(self, rows: RunStore, transport: SparkTransport, deadline: Deadline) -> None:
        self.transport = transport
        self.rounds = Rounds(transport.setup, transport, deadline, self._record_round)
        self._rows = rows
        self._began = time.monotonic()
        self._counts: list[tuple[int, str, float, float]] = []

    def lay_out(self, step: int, genes: DataFrame) -> None:
        if not self._rows.has("regions", step):
            self._rows.write("regions", step, layout_rows(self.transport, genes))
        self.transport.open(self._rows.read("regions", step), self._rows.tables.allows_file_reads)

    def store_rounds(self, generation: int) -> None:
        keys = self._rows.run_key, self._rows.run_id, generation
        rows = self._rows.tables.frame("rounds", [(*keys, *row) for row in self._counts])
        self._rows.write("rounds", generation, rows)

    def _record_round(self, task: str, value: float) -> None:
        self._counts.append((self.rounds.count, task, value, time.monotonic() - self._began))
        figures = self.rounds.count, task, format_number(value)
        log.info("Round %d, %s: %s", *figures, extra={"underway": True})


@contextmanager
def in_regions(
    rows: RunStore, setup: Setup, step: int, deadline: Deadline | None = None
) -> Iterator[Regions]:
    """Open the stored regions. Store any result within the block, as the scratch rows go at its end."""
    with closing(SparkTransport(setup, StoreSnapshots(rows.tables))) as transport:
        transport.open(rows.read("regions", step), rows.tables.allows_file_reads)
        yield Regions(rows, transport, deadline or Deadline())
