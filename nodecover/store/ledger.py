"""What a store says of its runs. On a local disk that takes no Spark; elsewhere Spark reads the rows."""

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
from nodecover.store.commits import local_rows, local_table
from nodecover.store.formats import FORMAT_VERSION, read_record
from nodecover.store.records import RunRecord
from nodecover.store.schema import ATTEMPTS

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from nodecover.store.tables import Tables

Row = dict[str, Any]
_EVENT = ("run_id", "run_key", "sequence", "status", "at", "format_version", "record")


class Ledger:
    """Reads only. `session` is not called until Spark is needed."""

    def __init__(
        self, location: str | os.PathLike[str], session: Callable[[], SparkSession]
    ) -> None:
        refuse_unexpanded("--store", os.fspath(location))
        locations.check_usable(location, "The store", is_written=True)
        self._location, self._session = location, session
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

    def exists(self) -> bool:
        """Whether a run has ever been tried here."""
        has = (
            (lambda name: Path(self.folder or "", name).is_dir())
            if self.folder
            else self.tables.exists
        )
        return has(ATTEMPTS) or has("run_events")

    def find(self, run_id: str) -> RunRecord | None:
        """The run's latest record, which may say that it was pruned."""
        found = self.latest_events(run_id)
        return read_record(found[0]["record"]) if found else None

    def get(self, run_id: str) -> RunRecord:
        record = self.find(run_id)
        if record is None or record.status == "pruned":
            advice = "`nodecover runs` lists its runs; --store names another."
            if span := re.fullmatch(r"(?i)(\d{1,3}) ?(?:(w|weeks?)|d|days?)?", run_id):
                days = int(span[1]) * (7 if span[2] else 1)
                advice += (
                    f" For a cool-down of {days} days, give --series NAME --cooldown-days {days}."
                )
            raise InputError(f"The store {self.name} has no run {run_id}. {advice}")
        return record

    def records(self) -> list[RunRecord]:
        """The latest record of each run id, oldest run first."""
        records = (read_record(e["record"]) for e in self.latest_events())
        return sorted(records, key=lambda record: record.started_at)

    def latest_events(self, run_id: str | None = None) -> list[Row]:
        """Of one run id, or of each."""
        events = self.rows("run_events", _EVENT, run_id=run_id)
        self.check_format(max((event["format_version"] for event in events), default=0))
        latest = {event["run_id"]: event for event in sorted(events, key=lambda e: e["sequence"])}
        return [event for name, event in latest.items() if run_id in (None, name)]

    def results(self, record: RunRecord) -> dict[int, RunRecord]:
        """The run with each result that it has had, by generation."""
        events = self.rows("run_events", _EVENT, run_id=record.run_id)
        stored = [read_record(e["record"]) for e in events if e["run_key"] == record.run_key]
        return {
            each.outcome.generation: record.model_copy(update={"outcome": each.outcome})
            for each in sorted(stored, key=lambda each: each.sequence)
            if each.outcome
        }

    def exports(self, record: RunRecord) -> list[Row]:
        return self.rows("run_exports", ("generation", "kind", "target"), record.run_key)

    def history(self, record: RunRecord) -> list[Row]:
        """The run's rows of the view `generation_fitness`, without `run_id`."""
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
        """All of a run's rows, in this process: the caller sees to it that they fit."""
        found = local_table(self.folder / table, names, record.run_key) if self.folder else None
        if found is not None:
            return found
        stored = self.tables.read(table)
        return stored.where(stored["run_key"] == record.run_key).select(*names).toArrow()

    def check_format(self, version: int | None = None) -> None:
        if version is None:
            self.latest_events("")  # which no run is called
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
        """Spark may leave out the events of other runs than `run_id`, if they are of a known format."""
        if self.folder and (rows := local_rows(self.folder / table, names, run_key)) is not None:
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
    """The store's folder, if this process may read the files there."""
    if locations.on_databricks() or locations.names_a_table(location):
        return None
    return locations.local_path(os.fspath(location))
