"""Retention. A run is marked pruned before its rows go, so a crash leaves no half of one in view."""

import datetime as dt
import uuid
from dataclasses import dataclass

from pyspark.sql import functions as F

from nodecover.config import Pruning
from nodecover.errors import RunBusyError
from nodecover.store.records import RunRecord, key_age
from nodecover.store.runs import Store
from nodecover.store.schema import RUN_TABLES

ABANDONED_AFTER = dt.timedelta(days=7)
_PER_GENERATION = ("population", "children", "freed_genes")


@dataclass(frozen=True)
class Pruned:
    runs: list[str]
    in_progress: list[str]  # matched, but left alone
    bits_only: bool
    dry_run: bool


def prune(store: Store, rules: Pruning) -> Pruned:
    pruned, spared = [], []
    for record, idle in _matching(store, rules):
        if record.status != "finished" and not (
            rules.abandoned and idle > ABANDONED_AFTER and not rules.bits_only
        ):
            spared.append(record.run_id)
            continue
        try:
            with store.working_on(record.run_id):
                if store.find(record.run_id) != record:  # it has moved on since it was listed
                    raise store.busy(record.run_id)
                if not rules.dry_run:
                    _mark(store, record, rules.bits_only)
        except RunBusyError:
            spared.append(record.run_id)
        else:
            pruned.append(record.run_id)
    if not rules.dry_run:
        _sweep(store)
    return Pruned(pruned, spared, rules.bits_only, rules.dry_run)


def _matching(store: Store, rules: Pruning) -> list[tuple[RunRecord, dt.timedelta]]:
    """The runs that the rules pick, with the time since each was last worked on."""
    records = store.records()
    for run_id in {*rules.runs} - {record.run_id for record in records}:
        store.get(run_id)
    records = [record for record in records if record.status != "pruned"]
    idle = {record.run_key: dt.datetime.now(dt.UTC) - record.active_at for record in records}
    finished = [record.run_id for record in records if record.status == "finished"]
    latest = finished[::-1][: rules.keep_last or 0]
    return [
        (record, idle[record.run_key])
        for record in records
        if record.run_id not in latest
        and (not rules.runs or record.run_id in rules.runs)
        and idle[record.run_key] >= dt.timedelta(days=rules.older_than or 0)
        and not (
            rules.bits_only and record.outcome and record.first_kept == record.outcome.generation
        )
    ]


def _mark(store: Store, record: RunRecord, bits_only: bool) -> None:
    if bits_only and record.outcome:
        store.save(record, first_kept=record.outcome.generation)
    else:
        store.save(record, status="pruned")


def _sweep(store: Store) -> None:
    """Delete what the events no longer claim, and graphs whose start never became a run."""
    events = (
        store.tables.read("run_events")
        .groupBy("run_key")
        .agg(F.bool_or(F.col("status") == "pruned"))
    )
    is_pruned = {row[0]: row[1] for row in events.collect()}
    stored = (
        row.run_key for row in store.tables.read("genes").select("run_key").distinct().collect()
    )
    dead = [key for key in stored if is_pruned.get(key, key_age(key) > ABANDONED_AFTER)]
    live = {record.run_key: record for record in store.records() if record.status != "pruned"}
    for table in reversed(RUN_TABLES):  # genes last: while they are there, the sweep is repeated
        conditions = [f"run_key IN ({', '.join(map(_literal, dead))})"] if dead else []
        if table in _PER_GENERATION:
            thinned = (
                (key, record.first_kept) for key, record in live.items() if record.first_kept
            )
            conditions += [
                f"(run_key = {_literal(key)} AND generation < {kept})" for key, kept in thinned
            ]
        if conditions:
            store.tables.delete(table, " OR ".join(conditions))


def _literal(key: str) -> str:
    return f"'{uuid.UUID(key).hex}'"
