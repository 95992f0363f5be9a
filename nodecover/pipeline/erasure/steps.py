"""The steps of an erasure, which holds an exclusive lease. Each step may be repeated.

1. Write the ids to the journal, the table `pending_erasures`.
2. Audit the runs that have them.
3. Rename the users, in one commit for each table.
4. Store the checksums of those runs, and redact the runs' records.
5. Delete the rows that belong to no run.
6. Drop the snapshots, delete the old files, empty the journal, and check what is left.

After a kill, the next command of any kind repeats steps 2 to 4, and the next `forget` all of them.
"""

import datetime as dt
import secrets
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import reduce

import pyarrow as pa
from pyspark.sql import DataFrame

from nodecover.config import Forgetting, Reading, locations
from nodecover.errors import InputError, reading_files
from nodecover.genetic.gene_table.build import key_of
from nodecover.input.id_lists import match, read_ids
from nodecover.input.matching import Ids
from nodecover.pipeline import audit
from nodecover.pipeline.audit.checksums import compute_checksums
from nodecover.pipeline.erasure import cleanup
from nodecover.pipeline.erasure.renaming import BINARY_TABLES, ID_COLUMNS, Renaming
from nodecover.progress import phase
from nodecover.session.spark_engine import SparkEngine
from nodecover.store import RunRecord, RunStore, Store, formats, purging
from nodecover.store.prune import stored_keys
from nodecover.store.records import Erasure
from nodecover.store.schema import JOURNAL, run_key_in
from nodecover.store.tables import SchemaTables

MAX_IDS = 100_000  # They pass through the driver.
# Every user of a run appears as text in at least one of these tables and columns.
_USER_COLUMNS = {
    "genes": "active",
    "churned_users": "churned",
    "holdout_links": "churned",
    "left_out_users": "id",
    "versus_users": "active",
    "versus_links": "churned",
}


@dataclass(frozen=True)
class Forgotten:
    """What `forget` did, or would do in a dry run."""

    ids: int
    found: int  # how many of the ids are users of some run
    runs: list[str]
    tables: list[str]
    exports: list[str]  # exports that may have the ids, and that `forget` cannot reach
    notes: list[str]  # what else may keep the ids
    dry_run: bool
    gone: bool = False  # whether every place in the store was checked, and has none of the ids


@dataclass(frozen=True)
class _Occurrences:
    """Where the users occur in a store."""

    renaming: Renaming
    records: list[RunRecord]  # all runs that are not pruned
    keys_by_table: dict[str, set[str]]  # the keys of the runs whose rows have a user
    keys_in_events: set[str]  # the keys of the runs whose records have a user

    @property
    def runs_to_rename(self) -> list[RunRecord]:
        keys = {key for keys in self.keys_by_table.values() for key in keys}
        return [run for run in self.records if run.run_key in keys or _is_half_erased(run)]


def _is_half_erased(run: RunRecord) -> bool:
    return run.erasure is not None and not run.erasure.seals


def forget(store: Store, source: object, options: Forgetting) -> tuple[Forgotten, list[str]]:
    """Erase the users that `source` lists. Return the report, and what is known to keep an id.

    The caller holds an exclusive lease, unless this is a dry run.
    """
    # A writer gets no lease on a store that does not exist.
    has_store = store.exists() if options.dry_run else store.attempt is not None
    if not has_store:
        raise InputError(f"The store {store.name} has no runs. --store names another.")
    with phase("Looking for the users"):
        given_count, found_count, ids = _read_ids(store, source, options)
        occurrences = _find_occurrences(store, ids)
    report = _report(store, occurrences, given_count, found_count, options.dry_run)
    if options.dry_run:
        if warning := cleanup.dropped_snapshots_warning(store.tables):
            report.notes.append(warning)
        return report, []
    assert store.attempt is not None
    with ExitStack() as run_locks:
        for run in occurrences.runs_to_rename:
            run_locks.enter_context(store.lock_run(run.run_id))
        store.attempt.update(is_erasing=True)
        if occurrences.runs_to_rename or occurrences.keys_in_events:
            _write_journal(store, occurrences.renaming)
        _rename(store, occurrences)
    with phase("Deleting the old files"):
        _delete_orphaned_rows(store, occurrences)
        leftovers = cleanup.delete_old_files(store, occurrences.renaming)
    store.attempt.update(is_erasing=False, mended=store.attempt.interrupted_erasures)
    gone = not leftovers.failures and not leftovers.unchecked
    return replace(report, gone=gone, notes=leftovers.unchecked + report.notes), leftovers.failures


def recover(store: Store) -> None:
    """Make a store safe to use after an interrupted erasure. The caller holds an exclusive lease."""
    assert store.attempt is not None
    for table in [*cleanup.DATA_TABLES, JOURNAL]:
        if store.tables.exists(table):
            purging.restore_properties(store, table)
    if store.rows(JOURNAL, ["secret"]):
        _rename(store, _find_occurrences(store, set()))
    store.attempt.update(mended=store.attempt.interrupted_erasures)


def _read_ids(store: Store, source: object, options: Forgetting) -> tuple[int, int, set[str]]:
    """Return how many ids are given, how many the store knows, and the ids in all their spellings."""
    users = (store.tables.read(table).select(column) for table, column in _USER_COLUMNS.items())
    try:
        with reading_files():
            engine = SparkEngine(store.snapshots)
            listed = read_ids(engine, source, Reading(encoding=options.encoding))
        if not 0 < listed.ids.count <= MAX_IDS:
            raise InputError(
                f"{listed.ids.name} has {listed.ids.count:,} ids. Give 1 to {MAX_IDS:,} at a time."
            )
        stored = engine.of(reduce(DataFrame.union, users).toDF("id").distinct())
        matches = match("The list", listed, Ids(stored.materialize(), "the store"), is_ban=True)
        ids = {row.id for row in listed.ids.rows.select("id").union(matches.rows).fetch()}
    finally:
        store.snapshots.clear()
    return matches.counts["ids"], matches.counts["matched"], ids


def _find_occurrences(store: Store, ids: set[str]) -> _Occurrences:
    """Search the store for these users, and for any that an interrupted erasure left in the journal."""
    records = [record for record in store.records() if record.status != "pruned"]
    pending = store.rows(JOURNAL, ["id", "secret"])
    ids = ids | {row["id"] for row in pending}
    salts = {record.key_salt for record in records} | {0}
    keys = store.spark.createDataFrame(pa.table({"id": list(ids)})).selectExpr(
        f"explode(array({', '.join(key_of('id', True, salt) for salt in salts)}))"
    )
    secret = pending[0]["secret"] if pending else secrets.token_hex(16)
    renaming = Renaming(ids, {row[0] for row in keys.collect()}, secret)

    keys_by_table = {}
    for table in filter(store.tables.exists, ID_COLUMNS):
        rows = store.tables.read(table).where(renaming.has_user(table))
        if run_keys := {row.run_key for row in rows.select("run_key").distinct().collect()}:
            keys_by_table[table] = run_keys
    keys_in_events = {
        event["run_key"]
        for event in store.rows("run_events", ["run_key", "record"])
        if renaming.redact_record(event["record"]) != event["record"]
    }
    return _Occurrences(renaming, records, keys_by_table, keys_in_events)


def _report(
    store: Store, occurrences: _Occurrences, given_count: int, found_count: int, dry_run: bool
) -> Forgotten:
    # A run that an earlier try renamed no longer shows whether it listed the users, so assume it did.
    renamed_keys = {
        run.run_key
        for run in occurrences.records
        if _is_half_erased(run) or (run.erasure and run.erasure.batch == occurrences.renaming.batch)
    }
    listing_keys = set(renamed_keys)
    for table in ("chosen", "lists", "holdout_links"):
        listing_keys |= occurrences.keys_by_table.get(table, set())
    listing_runs = [run for run in occurrences.records if run.run_key in listing_keys]

    changed_keys = renamed_keys | occurrences.keys_in_events
    changed_keys |= {run.run_key for run in occurrences.runs_to_rename}
    tables = list(occurrences.keys_by_table)
    if occurrences.keys_in_events:
        tables.append("run_events")
    return Forgotten(
        ids=given_count,
        found=found_count,
        runs=[run.run_id for run in occurrences.records if run.run_key in changed_keys],
        tables=tables,
        exports=sorted({row["target"] for run in listing_runs for row in store.exports(run)}),
        notes=_copies_outside_the_store(store, listing_runs),
        dry_run=dry_run,
    )


def _copies_outside_the_store(store: Store, listing_runs: list[RunRecord]) -> list[str]:
    notes = ["Your inputs, your backups, and what `report` and `outcomes` wrote are not touched."]
    if older := [run.run_id for run in listing_runs if not formats.has_full_records(run)]:
        notes.append(
            f"An earlier release made {', '.join(older)}, and kept no record of its exports."
        )
    if isinstance(store.tables, SchemaTables) or locations.on_databricks():
        notes.append("A job's parameters and the query history keep ids that were given inline.")
    if store.folder is None:
        notes.append(
            "Versioning or soft delete in the object store keeps deleted files until they expire."
        )
    return notes


def _write_journal(store: Store, renaming: Renaming) -> None:
    rows = store.tables.frame(JOURNAL, [(user, renaming.secret) for user in renaming.ids])
    store.tables.append(JOURNAL, rows, None, 0, "nodecover forget")


def _rename(store: Store, occurrences: _Occurrences) -> None:
    """Audit the runs, rename the users in them, and store their checksums: steps 2 to 4."""
    tables = store.tables
    renaming = occurrences.renaming
    runs = [_begin_erasure(store, run, renaming) for run in occurrences.runs_to_rename]
    run_keys = {run.run_key for run in runs}
    with phase("Renaming the users"):
        for table, keys in occurrences.keys_by_table.items():
            if keys & run_keys:
                condition = run_key_in(sorted(keys & run_keys))
                rows = renaming.rename_rows(tables.read(table).where(condition), table)
                tables.replace(table, rows, condition)
        if runs:
            for table in BINARY_TABLES:  # Only the search reads these, and it will not run again.
                tables.delete(table, run_key_in(sorted(run_keys)))
        for run in runs:
            assert run.erasure is not None
            checksums = compute_checksums(store, run)
            store.save(run, erasure=run.erasure.model_copy(update={"seals": checksums}))
    if occurrences.keys_in_events:
        _redact_events(store, renaming)


def _begin_erasure(store: Store, run: RunRecord, renaming: Renaming) -> RunRecord:
    """Audit the run while it can still be replayed, and record that its erasure has begun."""
    if _is_half_erased(run):
        return run
    with phase("Auditing a run", shown_as=f"Auditing {run.run_id}"):
        problems = audit.verify(store, run).problems if formats.has_full_records(run) else []
    erasure = Erasure(at=dt.datetime.now(dt.UTC), problems=problems, batch=renaming.batch)
    return store.save(run, erasure=erasure)


def _redact_events(store: Store, renaming: Renaming) -> None:
    events = store.tables.read("run_events").toArrow()
    records = pa.array(map(renaming.redact_record, events["record"].to_pylist()), pa.string())
    redacted = events.drop_columns("record").append_column("record", records)
    store.tables.replace("run_events", store.spark.createDataFrame(redacted).coalesce(1), "true")


def _delete_orphaned_rows(store: Store, occurrences: _Occurrences) -> None:
    """Delete the rows of starts that were killed, and of runs that were pruned only in part."""
    keys = set(stored_keys(store)).union(*occurrences.keys_by_table.values())
    for key in keys - {run.run_key for run in occurrences.records}:
        RunStore(store.tables, key, "").discard()
