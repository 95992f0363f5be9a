"""Runs in a store: their records, and their rows in each table."""

import datetime as dt
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from filelock import Timeout
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.errors import InputError, RunBusyError
from nodecover.genetic.gene_table.rows import partitions_for
from nodecover.genetic.gene_table.table import Graph
from nodecover.objectives import OBJECTIVES
from nodecover.store.attempts import Attempt
from nodecover.store.formats import FORMAT_VERSION
from nodecover.store.ledger import Ledger
from nodecover.store.records import ERASED_NAME, RunRecord
from nodecover.store.schema import RUN_TABLES, TABLES, step_column
from nodecover.store.shipped import shipped
from nodecover.store.snapshots import StoreSnapshots
from nodecover.store.tables import Tables


class Store(Ledger):
    def __init__(self, spark: SparkSession, location: str | os.PathLike[str]) -> None:
        super().__init__(location, lambda: spark)
        self.spark = spark
        self.snapshots = StoreSnapshots(self.tables)
        self.writer = uuid.uuid4().hex  # tells this process's commits from a rival's
        self._notes: dict[str, Sequence[str]] = {}
        self.attempt: Attempt | None = None

    def announce(self, attempt: Attempt | None) -> None:
        """Commits are made from now on under this attempt's lease."""
        self.attempt = attempt
        self.tables.before_commit = attempt.check_lease if attempt else lambda: None

    def rows_of(self, record: RunRecord) -> "RunStore":
        return RunStore(self.tables, record.run_key, record.run_id)

    def save(self, record: RunRecord, **changes: object) -> RunRecord:
        """Append the next event of a run id. Of two processes that try, one is refused."""
        if "status" in changes:
            changes["active_at"] = dt.datetime.now(dt.UTC)
        record = record.noted(self._notes.get(record.run_id, ())).model_copy(
            update={**changes, "sequence": record.sequence + 1, "writer": self.writer}
        )
        event = (
            record.run_key,
            record.run_id,
            record.sequence,
            record.status,
            dt.datetime.now(dt.UTC),
        )
        rows = self.tables.frame("run_events", [(*event, FORMAT_VERSION, record.model_dump_json())])
        label = f"nodecover run {record.run_id}: {record.status}"
        app = None if self.tables.has_one_writer else f"nodecover/{record.run_id}"
        self.tables.append("run_events", rows, app, record.sequence, label)
        if self.tables.locks is None and self.find(record.run_id) != record:
            raise self.busy(record.run_id)
        return record

    def note_exports(self, record: RunRecord, targets: dict[str, str]) -> None:
        """Put on record that the result goes to these places. It takes no lock on the run."""
        known = [(row["generation"], row["kind"], row["target"]) for row in self.exports(record)]
        generation, now = record.result.generation, dt.datetime.now(dt.UTC)
        rows = [
            (record.run_key, record.run_id, generation, kind, target, now)
            for kind, target in targets.items()
            if (generation, kind, target) not in known
        ]
        if rows:
            label = f"nodecover run {record.run_id}: export"
            self.tables.append(
                "run_exports", self.tables.frame("run_exports", rows), None, 0, label
            )

    @contextmanager
    def working_on(self, run_id: str, notes: Sequence[str] = ()) -> Iterator[None]:
        """On a local disk a rival is refused here; elsewhere, at the first commit that it loses.

        Each event that is saved meanwhile takes in the `notes` so far.
        """
        with ExitStack() as stack:
            try:
                stack.enter_context(self.tables.lock(f"run/{run_id}", timeout=0))
            except Timeout:
                raise self.busy(run_id) from None
            self._notes[run_id] = notes
            stack.callback(self._notes.pop, run_id, None)
            yield

    def protect(self, *targets: object) -> None:
        """Refuse exports that would replace one of the store's own tables or views."""
        for target in (os.fspath(t) for t in targets if isinstance(t, str | os.PathLike)):
            if self.tables.table_at(target) in {*TABLES, *shipped("views")}:
                raise InputError(f"{target} belongs to the store. Export under another name.")

    def busy(self, run_id: str) -> RunBusyError:
        return RunBusyError(
            f"Another process is working on the run {run_id}, so this one stops. "
            "Wait for it to end, or use another --run-id."
        )


@dataclass(frozen=True)
class RunStore:
    """One run's rows. Each table takes at most one commit per step or generation."""

    tables: Tables
    run_key: str
    run_id: str
    is_new: bool = False  # whether no other object has written under this key
    _last: dict[str, int] = field(default_factory=dict, init=False)  # the step appended here
    _written: dict[tuple[str, int], DataFrame] = field(default_factory=dict, init=False)

    def read(self, table: str, step: int | None = None) -> DataFrame:
        if step is not None and (table, step) in self._written:
            return self._written[table, step]
        rows = self.tables.read(table).where(F.col("run_key") == self.run_key)
        if step is None:
            return rows.drop("run_key", "run_id")
        return _bare(rows.where(F.col(step_column(table)) == step), table)

    def graph(self, record: RunRecord) -> Graph:
        facts, settings = record.graph, record.settings
        genes, objective = (
            self.read("genes", 0).drop("conflicts"),
            OBJECTIVES[settings["objective"]],
        )
        return Graph(
            genes, facts, objective, partitions_for(facts.links), settings.get("max_invites")
        )

    def write(self, table: str, step: int, rows: DataFrame) -> None:
        """Unless the step is there already. A table's steps are written in rising order."""
        if self.has(table, step):
            return
        name = step_column(table)
        keys = {"run_key": self.run_key, "run_id": self.run_id, name: step}
        rows = rows.withColumns({column: F.lit(value) for column, value in keys.items()})
        is_alone = (
            self.tables.has_one_writer and table != "prices"
        )  # whose job may outlast the lock
        app = None if is_alone else f"nodecover/{self.run_key}"
        label = f"nodecover run {self.run_id}: {name} {step}"
        self.tables.append(table, rows, app, step, label)
        self._last[table] = step
        if (stored := self.tables.read_newest(table, label)) is not None:
            self._written[table, step] = _bare(stored, table)

    def has(self, table: str, step: int) -> bool:
        """Only a run that was begun elsewhere has to ask the table, and only until it adds to it."""
        if table in self._last:
            return step <= self._last[table]
        is_possible = not self.is_new and self.tables.exists(table)
        return is_possible and not self.read(table, step).isEmpty()

    def keep(self, table: str, step: int, rows: DataFrame) -> DataFrame:
        """Write unless the step is there already, and return what is there."""
        self.write(table, step, rows)
        return self.read(table, step)

    def discard(self, *tables: str) -> None:
        """By default from all tables, and from `genes` last: `prune` finds what is left by them."""
        for table in tables or [*RUN_TABLES][::-1]:
            self.tables.delete(table, f"run_key = '{uuid.UUID(self.run_key).hex}'")


def without_erased(rows: DataFrame, *ids: str) -> DataFrame:
    """Less the rows of users whom `forget` has renamed."""
    for column in ids:
        rows = rows.where(~F.col(column).rlike(ERASED_NAME))
    return rows


def _bare(rows: DataFrame, table: str) -> DataFrame:
    return rows.drop("run_key", "run_id", step_column(table))
