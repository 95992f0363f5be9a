"""Runs in a store: their records, and their rows in each table."""

import datetime as dt
import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property

from filelock import Timeout
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from nodecover.errors import InputError, RunBusyError
from nodecover.genetic.gene_table.rows import partitions_for
from nodecover.genetic.gene_table.table import Graph
from nodecover.objectives import OBJECTIVES
from nodecover.store.attempts import Attempt
from nodecover.store.formats import FORMAT_VERSION
from nodecover.store.reader import StoreReader
from nodecover.store.records import ERASED_NAME, OTHER_ARM, RunRecord
from nodecover.store.schema import RUN_TABLES, TABLES, run_key_in, step_column
from nodecover.store.shipped import shipped
from nodecover.store.snapshots import StoreSnapshots
from nodecover.store.tables import Tables


class Store(StoreReader):
    """A store with a Spark session, which can write as well as read."""

    def __init__(
        self, spark: SparkSession | Callable[[], SparkSession], location: str | os.PathLike[str]
    ) -> None:
        """`spark` may be a function that starts the session, which is then called on first need."""
        super().__init__(location, cache(spark) if callable(spark) else lambda: spark)
        self.writer = uuid.uuid4().hex  # tells this process's commits from another's
        self._notes: dict[str, Sequence[str]] = {}
        self.attempt: Attempt | None = None

    @property
    def spark(self) -> SparkSession:
        return self._session()

    @cached_property
    def snapshots(self) -> StoreSnapshots:
        return StoreSnapshots(self.tables)

    def clear_snapshots(self) -> None:
        """Drop the command's snapshots. If it has made none, this starts no session."""
        if "snapshots" in vars(self):
            self.snapshots.clear()

    def set_attempt(self, attempt: Attempt | None) -> None:
        """Make every later commit check this attempt's lease first."""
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
        now = dt.datetime.now(dt.UTC)
        event = (record.run_key, record.run_id, record.sequence, record.status, now)
        rows = self.tables.frame("run_events", [(*event, FORMAT_VERSION, record.model_dump_json())])
        label = f"nodecover run {record.run_id}: {record.status}"
        app_id = None if self.tables.has_one_writer else f"nodecover/{record.run_id}"
        self.tables.append("run_events", rows, app_id, record.sequence, label)
        if self.tables.locks is None and self.find(record.run_id) != record:
            raise self.busy_error(record.run_id)
        return record

    def record_exports(self, record: RunRecord, targets: dict[str, str]) -> None:
        """Record where the result is exported to, as a target for each kind. The run is not locked."""
        known = [(row["generation"], row["kind"], row["target"]) for row in self.exports(record)]
        generation = record.result.generation
        now = dt.datetime.now(dt.UTC)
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
    def lock_run(self, run_id: str, notes: Sequence[str] = ()) -> Iterator[None]:
        """Lock the run for the block, and add `notes` to each event that is saved meanwhile.

        On a local disk a second process is refused here. Elsewhere there are no locks, and it is
        refused at the first commit that it loses.
        """
        with ExitStack() as stack:
            try:
                stack.enter_context(self.tables.lock(f"run/{run_id}", timeout=0))
            except Timeout:
                raise self.busy_error(run_id) from None
            self._notes[run_id] = notes
            stack.callback(self._notes.pop, run_id, None)
            yield

    def refuse_own_tables(self, *targets: object) -> None:
        """Refuse exports that would replace one of the store's own tables or views."""
        for target in (os.fspath(t) for t in targets if isinstance(t, str | os.PathLike)):
            if self.tables.table_at(target) in {*TABLES, *shipped("views")}:
                raise InputError(f"{target} belongs to the store. Export under another name.")

    def busy_error(self, run_id: str) -> RunBusyError:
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
    is_new: bool = False  # whether the key is fresh, so that no table has rows under it yet
    _last_step: dict[str, int] = field(default_factory=dict, init=False)  # by table
    _written: dict[tuple[str, int], DataFrame] = field(default_factory=dict, init=False)

    def read(self, table: str, step: int | None = None) -> DataFrame:
        """Return the run's rows of one step or of all, without the columns that select them."""
        if step is not None and (table, step) in self._written:
            return self._written[table, step]
        rows = self.tables.read(table).where(F.col("run_key") == self.run_key)
        if step is None:
            return rows.drop("run_key", "run_id")
        return _without_keys(rows.where(F.col(step_column(table)) == step), table)

    def graph(self, record: RunRecord) -> Graph:
        return Graph(
            genes=self.read("genes", 0).drop("conflicts"),
            facts=record.graph,
            objective=OBJECTIVES[record.settings["objective"]],
            partitions=partitions_for(record.graph.links),
            max_invites=record.settings.get("max_invites"),
        )

    def active_users(self, record: RunRecord) -> DataFrame:
        """Return `(active)`: the users of the graph, and under --versus those of the other arm."""
        users = self.read("genes", 0).select("active")
        if record.versus is None:
            return users
        return users.union(self.read("versus_users", 0).select("active"))

    def read_our_arm(self, table: str, step: int) -> DataFrame:
        """Return the rows of a result's table, without those of the other arm of --versus."""
        return self.read(table, step).where(~F.col("arm").eqNullSafe(OTHER_ARM))

    def write(self, table: str, step: int, rows: DataFrame) -> None:
        """Append a step, unless it is stored already. A table's steps are written in rising order."""
        if self.has(table, step):
            return
        name = step_column(table)
        keys = {"run_key": self.run_key, "run_id": self.run_id, name: step}
        rows = rows.withColumns({column: F.lit(value) for column, value in keys.items()})
        # The job that writes `prices` runs in the background, and may outlast the run's lock.
        is_only_writer = self.tables.has_one_writer and table != "prices"
        app_id = None if is_only_writer else f"nodecover/{self.run_key}"
        label = f"nodecover run {self.run_id}: {name} {step}"
        self.tables.append(table, rows, app_id, step, label)
        self._last_step[table] = step
        if (stored := self.tables.read_newest(table, label)) is not None:
            self._written[table, step] = _without_keys(stored, table)

    def has(self, table: str, step: int) -> bool:
        """Return whether the step is stored. The table is queried only if this object cannot know."""
        if table in self._last_step:
            return step <= self._last_step[table]
        if self.is_new or not self.tables.exists(table):
            return False
        return not self.read(table, step).isEmpty()

    def write_and_read(self, table: str, step: int, rows: DataFrame) -> DataFrame:
        """Write the step unless it is stored already, and return its stored rows."""
        self.write(table, step, rows)
        return self.read(table, step)

    def discard(self, *tables: str) -> None:
        """Delete the run's rows from these tables, or from all.

        `genes` goes last, because `prune` finds an interrupted deletion by its rows there.
        """
        for table in tables or list(reversed(RUN_TABLES)):
            self.tables.delete(table, run_key_in([self.run_key]))


def without_erased(rows: DataFrame, *ids: str) -> DataFrame:
    """Drop the rows in which one of the columns `ids` has a user whom `forget` renamed."""
    for column in ids:
        rows = rows.where(~F.col(column).rlike(ERASED_NAME))
    return rows


def _without_keys(rows: DataFrame, table: str) -> DataFrame:
    return rows.drop("run_key", "run_id", step_column(table))
