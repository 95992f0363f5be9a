"""Read-only access to a store's runs. It needs Spark only if the store is not on a local disk."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from nodecover.config import describe, locations, refuse_unexpanded
from nodecover.errors import InputError
from nodecover.store import local_delta
from nodecover.store.formats import FORMAT_VERSION, read_record
from nodecover.store.records import RunRecord
from nodecover.store.schema import ATTEMPTS

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from nodecover.store.tables import Tables

Row = dict[str, Any]
_EVENT_COLUMNS = ("run_id", "run_key", "sequence", "status", "at", "format_version", "record")


class StoreReader:
    """Reads the records and small tables of a store. `session` is not called until Spark is needed."""

    def __init__(
        self, location: str | os.PathLike[str], session: Callable[[], SparkSession]
    ) -> None:
        refuse_unexpanded("--store", os.fspath(location))
        locations.check_usable(location, "The store", is_written=True)
        self._location = location
        self._session = session
        self.name = describe(location)
        self.folder = local_folder(location)
        if self.folder and self.folder.is_file():
            raise InputError(
                f"The store {self.name} is a file. Give a folder, a URI or catalog.schema."
            )

    @cached_property
    def tables(self) -> Tables:
        from nodecover.store.tables import open_tables

        return open_tables(self._session(), self._location)

    def check_writable(self) -> None:
        folder = self.folder and locations.nearest_existing(self.folder)
        if folder and not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(
                f"Cannot write to the store {self.name}: {folder} is no writable folder. Give "
                "another --store."
            )

    def exists(self) -> bool:
        """Return whether a run has ever been tried in this store."""
        names = (ATTEMPTS, "run_events")
        if self.folder:
            return any((self.folder / name).is_dir() for name in names)
        return any(self.tables.exists(name) for name in names)

    def find(self, run_id: str) -> RunRecord | None:
        """Return the run's latest record, even if the run was pruned, or None if there is none."""
        events = self.latest_events(run_id)
        return read_record(events[0]["record"]) if events else None

    def get(self, run_id: str) -> RunRecord:
        """Return the run's latest record, and refuse a run that is missing or pruned."""
        record = self.find(run_id)
        if record is None or record.status == "pruned":
            advice = "`nodecover runs` lists its runs; --store names another."
            # `--cooldown 14d` arrives here, since that option takes run ids.
            if span := re.fullmatch(r"(?i)(\d{1,3}) ?(?:(w|weeks?)|d|days?)?", run_id):
                days = int(span[1]) * (7 if span[2] else 1)
                advice += (
                    f" For a cool-down of {days} days, give --series NAME --cooldown-days {days}."
                )
            raise InputError(f"The store {self.name} has no run {run_id}. {advice}")
        return record

    def records(self) -> list[RunRecord]:
        """Return the latest record of each run id, oldest run first."""
        records = (read_record(e["record"]) for e in self.latest_events())
        return sorted(records, key=lambda record: record.started_at)

    def latest_events(self, run_id: str | None = None) -> list[Row]:
        """Return the last row of `run_events` for one run id, or for each."""
        events = self.rows("run_events", _EVENT_COLUMNS, run_id=run_id)
        self.check_format(max((event["format_version"] for event in events), default=0))
        latest = {event["run_id"]: event for event in sorted(events, key=lambda e: e["sequence"])}
        return [event for name, event in latest.items() if run_id in (None, name)]

    def results(self, record: RunRecord) -> dict[int, RunRecord]:
        """Return the run's record once for each result that it has had, keyed by generation."""
        events = self.rows("run_events", _EVENT_COLUMNS, run_id=record.run_id)
        versions = [read_record(e["record"]) for e in events if e["run_key"] == record.run_key]
        return {
            version.outcome.generation: record.model_copy(update={"outcome": version.outcome})
            for version in sorted(versions, key=lambda version: version.sequence)
            if version.outcome
        }

    def exports(self, record: RunRecord) -> list[Row]:
        return self.rows("run_exports", ("generation", "kind", "target"), record.run_key)

    def history(self, record: RunRecord) -> list[Row]:
        """Return the run's rows of the view `generation_fitness`, without `run_id`."""
        generations = defaultdict(list)
        for row in self.rows("fitness", ("generation", "fitness", "seconds"), record.run_key):
            generations[row["generation"]].append(row)
        return [
            {
                "generation": generation,
                "best": max(row["fitness"] for row in individuals),
                "mean": fmean(row["fitness"] for row in individuals),
                "worst": min(row["fitness"] for row in individuals),
                "seconds": max(row["seconds"] for row in individuals),
            }
            for generation, individuals in sorted(generations.items())
        ]

    def arrow(self, table: str, names: list[str], record: RunRecord) -> pa.Table:
        """Collect all of a run's rows of the table. The caller makes sure that they fit in memory."""
        if self.folder:
            rows = local_delta.read_arrow(self.folder / table, names, record.run_key)
            if rows is not None:
                return rows
        stored = self.tables.read(table)
        return stored.where(stored["run_key"] == record.run_key).select(*names).toArrow()

    def check_format(self, version: int | None = None) -> None:
        """Refuse a format that is newer than this release. By default the store's own is checked."""
        if version is None:
            # No run has this id, so only events of newer formats are fetched, and refused.
            self.latest_events("")
        elif version > FORMAT_VERSION:
            raise InputError(
                f"The store {self.name} has format {version}, and this nodecover reads up to "
                f"{FORMAT_VERSION}. Upgrade nodecover."
            )

    def rows(
        self,
        table: str,
        names: Sequence[str],
        run_key: str | None = None,
        run_id: str | None = None,
    ) -> list[Row]:
        """Collect the columns `names` of a table, for all runs or for `run_key`.

        `run_id` is a hint for `run_events`: the events of other runs may be left out, unless they
        have a newer format.
        """
        if self.folder:
            rows = local_delta.read_rows(self.folder / table, names, run_key)
            if rows is not None:
                return rows
        if not self.tables.exists(table):
            return []
        stored = self.tables.read(table)
        if run_key is not None:
            stored = stored.where(stored["run_key"] == run_key)
        if run_id is not None:
            is_newer = stored["format_version"] > FORMAT_VERSION
            stored = stored.where((stored["run_id"] == run_id) | is_newer)
        return [row.asDict() for row in stored.select(*names).collect()]


def local_folder(location: str | os.PathLike[str]) -> Path | None:
    """Return the store's folder, if this process may read the files there."""
    if locations.on_databricks() or locations.names_a_table(location):
        return None
    return locations.local_path(os.fspath(location))
