"""Drop old runs. A run is marked as pruned before its rows go, so a crash never shows half of one.

This only deletes rows. The files stay until VACUUM or the catalog removes them, so pruning is no
erasure.
"""

import datetime as dt
from dataclasses import dataclass, field
from functools import reduce

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Pruning
from nodecover.errors import RunBusyError
from nodecover.store.locks import ReadOnlyError
from nodecover.store.records import RunRecord, key_age
from nodecover.store.runs import Store
from nodecover.store.schema import PER_GENERATION, RUN_TABLES, run_key_in

ABANDONED_AFTER = dt.timedelta(days=7)


@dataclass(frozen=True)
class Pruned:
    """What `prune` did, or would do in a dry run. The lists hold run ids."""

    runs: list[str]
    in_progress: list[str]  # matched, but left alone
    bits_only: bool
    dry_run: bool
    resting: list[str] = field(default_factory=list)  # matched, but a cool-down still needs them


def prune(store: Store, rules: Pruning) -> Pruned:
    pruned, in_progress, resting = [], [], []
    needed = set() if rules.force or rules.bits_only else _needed_by_cooldowns(store.records())
    for record, idle in _matching_runs(store, rules):
        if record.run_id in needed:
            resting.append(record.run_id)
            continue
        is_abandoned = rules.abandoned and not rules.bits_only and idle > ABANDONED_AFTER
        if record.status != "finished" and not is_abandoned:
            in_progress.append(record.run_id)
            continue
        try:
            with store.lock_run(record.run_id):
                if store.find(record.run_id) != record:  # it has moved on since it was listed
                    raise store.busy_error(record.run_id)
                if not rules.dry_run:
                    _mark_pruned(store, record, rules.bits_only)
        except RunBusyError:
            in_progress.append(record.run_id)
            continue
        except ReadOnlyError:
            if not rules.dry_run:
                raise
        pruned.append(record.run_id)
    if not rules.dry_run:
        _delete_unclaimed_rows(store)
    return Pruned(pruned, in_progress, rules.bits_only, rules.dry_run, resting)


def _matching_runs(store: Store, rules: Pruning) -> list[tuple[RunRecord, dt.timedelta]]:
    """Return the runs that the rules pick, with the time since each was last worked on."""
    records = store.records()
    for run_id in {*rules.runs} - {record.run_id for record in records}:
        store.get(run_id)  # raises the error for an unknown run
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
        and not (rules.bits_only and _has_only_last_generation(record))
    ]


def _has_only_last_generation(record: RunRecord) -> bool:
    return record.outcome is not None and record.first_kept == record.outcome.generation


def _needed_by_cooldowns(records: list[RunRecord]) -> set[str]:
    """Return the runs whose users a series' next run could leave out, if its cool-down stays the same."""
    now = dt.datetime.now(dt.UTC)
    live = [r for r in records if r.series and r.status != "pruned"]
    latest = {record.series: record for record in sorted(live, key=lambda record: record.day)}
    needed = set()
    for record in live:
        last = latest[record.series]
        days = dt.timedelta(last.settings["cooldown_days"] or 0)
        # A series that is being backfilled goes on from its last day, and any other from today.
        next_day = last.day if now - last.active_at < days else max(last.day, now.date())
        if record.outcome and next_day - record.day < days:
            needed.add(record.run_id)
    return needed


def _mark_pruned(store: Store, record: RunRecord, bits_only: bool) -> None:
    if bits_only and record.outcome:
        store.save(record, first_kept=record.outcome.generation)
    else:
        store.save(record, status="pruned")


def _delete_unclaimed_rows(store: Store) -> None:
    """Delete pruned runs and generations, and the old graphs of starts that never became a run."""
    events = (
        store.tables.read("run_events")
        .groupBy("run_key")
        .agg(F.bool_or(F.col("status") == "pruned"))
    )
    is_pruned = {row[0]: row[1] for row in events.collect()}
    dead = [key for key in stored_keys(store) if is_pruned.get(key, key_age(key) > ABANDONED_AFTER)]
    live = {record.run_key: record for record in store.records() if record.status != "pruned"}
    # `genes` goes last: as long as it has a key, the next `prune` repeats the deletion.
    for table in reversed(RUN_TABLES):
        conditions = [run_key_in(dead)] if dead else []
        if table in PER_GENERATION:
            conditions += [
                f"({run_key_in([key])} AND generation < {record.first_kept})"
                for key, record in live.items()
                if record.first_kept
            ]
        if conditions:
            store.tables.delete(table, " OR ".join(conditions))


def stored_keys(store: Store) -> dict[str, str]:
    """Return the run id of each key that has rows, whether or not it ever became a run."""
    graphs = (store.tables.read(name) for name in ("genes", "blocks", "churned_users"))
    keys = reduce(DataFrame.union, (rows.select("run_key", "run_id") for rows in graphs))
    return {row.run_key: row.run_id for row in keys.distinct().collect()}
