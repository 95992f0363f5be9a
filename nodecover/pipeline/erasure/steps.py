"""The order of an erasure. Each step may be repeated, so any later `forget` ends one that was killed.

1. Note the ids in `pending_erasures`.       4. Seal the runs.
2. Audit the runs that have them.            5. Clear events, snapshots and rows that are no run's.
3. Rename them, a commit for each table.     6. Delete old files, and last the note.
"""

import datetime as dt
import secrets
from contextlib import ExitStack
from dataclasses import dataclass
from functools import reduce
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from nodecover.config import Forgetting, Reading, locations
from nodecover.errors import InputError, RunBusyError, reading_files
from nodecover.genetic.gene_table.build import key_of
from nodecover.input.cleaning.ids import IdList, match, read_ids
from nodecover.input.cleaning.matching import Ids
from nodecover.pipeline import audit
from nodecover.pipeline.audit.seals import seals_of
from nodecover.pipeline.erasure.renaming import HOLDING, IN_BYTES, Renaming
from nodecover.progress import phase
from nodecover.store import RunRecord, RunStore, Store, formats
from nodecover.store.prune import literal, stored_keys
from nodecover.store.purging import purge
from nodecover.store.records import Erasure, key_age
from nodecover.store.schema import TABLES
from nodecover.store.tables import SchemaTables

MOST_IDS = 100_000  # they pass through the driver
JOURNAL = "pending_erasures"
_AT_WORK = dt.timedelta(days=1)  # where there are no locks, a run that started since may be writing


@dataclass(frozen=True)
class Forgotten:
    ids: int
    found: int  # how many of them a run has as users
    runs: list[str]
    tables: list[str]
    exports: list[str]  # that may have them, and are out of reach
    notes: list[str]  # what else may keep them
    dry_run: bool


def forget(store: Store, source: Any, options: Forgetting) -> Forgotten:
    records = [record for record in store.records() if record.status != "pruned"]
    if not store.tables.exists("genes"):
        raise InputError(f"The store {store.name} has no runs. --store names another.")
    with ExitStack() as held:
        if not options.dry_run:
            strays = _keep_others_out(store, held)
            records = [record for record in store.records() if record.status != "pruned"]
        with phase("Looking for the users"):
            asked, found, renaming = _wanted(store, source, options, records)
            holders = {
                t: _holders(store, t, renaming) for t in filter(store.tables.exists, HOLDING)
            }
            holders = {table: keys for table, keys in holders.items() if keys}
            events = store.tables.read("run_events").select("run_key", "record").collect()
        named = {row.run_key for row in events if renaming.in_record(row.record) != row.record}
        in_rows = {key for keys in holders.values() for key in keys}
        runs = [r for r in records if r.run_key in in_rows or (r.erasure and not r.erasure.seals)]
        listed = holders.get("chosen", set()) | holders.get("lists", set())
        listed |= {run.run_key for run in runs if run.erasure and not run.erasure.seals}
        exported = [run for run in runs if run.run_key in listed]
        done = Forgotten(
            ids=asked,
            found=found,
            runs=[r.run_id for r in records if r in runs or r.run_key in named],
            tables=[*holders, *["run_events"] * bool(named)],
            exports=sorted({row["target"] for run in exported for row in store.exports(run)}),
            notes=_notes(store, exported),
            dry_run=options.dry_run,
        )
        if not options.dry_run:
            _erase(store, renaming, runs, holders, strays, bool(named))
            done.notes.extend(_purge_all(store))
    return done


def _keep_others_out(store: Store, held: ExitStack) -> dict[str, str]:
    """Lock every run, since deleting old files would take a writer's too. Returns the keys of no run."""
    stored, records = stored_keys(store), store.records()
    for run_id in sorted({*stored.values(), *(record.run_id for record in records)}):
        held.enter_context(store.working_on(run_id))
    live = {record.run_key: record for record in store.records() if record.status != "pruned"}
    for key, run_id in stored.items() if store.tables.locks is None else ():
        idle = dt.datetime.now(dt.UTC) - live[key].active_at if key in live else key_age(key)
        is_done = (
            live[key].status == "finished"
            if key in live
            else any(r.run_key == key for r in records)
        )
        if not is_done and idle < _AT_WORK:
            raise RunBusyError(
                f"The run {run_id} may be at work, and `forget` would delete the files that it is "
                "writing. Let it finish, resume it, or try again a day after it started."
            )
    return {key: run_id for key, run_id in stored.items() if key not in live}


def _wanted(
    store: Store, source: Any, options: Forgetting, records: list[RunRecord]
) -> tuple[int, int, Renaming]:
    """How many ids are given and known; and those, their other spellings and any that are pending."""
    texts = (
        store.tables.read(table).select(name)
        for table, name in (
            ("genes", "active"),
            ("churned_users", "churned"),
            ("holdout_links", "churned"),
            ("left_out_users", "id"),
        )
    )
    try:
        with reading_files():
            listed: IdList = read_ids(
                store.spark, source, Reading(encoding=options.encoding), store.snapshots
            )
        if not 0 < listed.ids.count <= MOST_IDS:
            raise InputError(
                f"{listed.ids.name} has {listed.ids.count:,} ids. Give 1 to {MOST_IDS:,} at a time."
            )
        known = Ids(
            store.snapshots.keep(reduce(DataFrame.union, texts).toDF("id").distinct()), "the store"
        )
        found = match("The list", listed, known, store.snapshots, is_ban=True)
        ids = {row.id for row in listed.ids.rows.select("id").union(found.rows).collect()}
    finally:
        store.snapshots.clear()
    pending = store.tables.read(JOURNAL).collect()
    ids |= {row.id for row in pending}
    salts = {record.key_salt for record in records} | {0}
    keys = store.spark.createDataFrame(pa.table({"id": [*ids]})).selectExpr(
        f"explode(array({', '.join(key_of('id', True, salt) for salt in salts)}))"
    )
    secret = pending[0].secret if pending else secrets.token_hex(16)
    return (
        found.counts["ids"],
        found.counts["matched"],
        Renaming(ids, {row[0] for row in keys.collect()}, secret),
    )


def _holders(store: Store, table: str, renaming: Renaming) -> set[str]:
    rows = store.tables.read(table).where(renaming.holds(table))
    return {row.run_key for row in rows.select("run_key").distinct().collect()}


def _erase(
    store: Store,
    renaming: Renaming,
    runs: list[RunRecord],
    holders: dict[str, set[str]],
    strays: dict[str, str],
    has_events: bool,
) -> None:
    tables = store.tables
    if runs or has_events:
        note = tables.frame(JOURNAL, [(each, renaming.secret) for each in renaming.ids])
        tables.append(JOURNAL, note, None, 0, "nodecover forget")
    for at, run in enumerate(runs):
        if not run.erasure or run.erasure.seals:
            with phase("Auditing a run", shown_as=f"Auditing {run.run_id}"):
                problems = audit.verify(store, run).problems if formats.keeps_books(run) else []
            runs[at] = store.save(
                run, erasure=Erasure(at=dt.datetime.now(dt.UTC), problems=problems)
            )
    with phase("Renaming the users"):
        for table, keys in holders.items():
            if live := sorted(keys - strays.keys()):
                theirs = f"run_key IN ({', '.join(map(literal, live))})"
                tables.replace(
                    table, renaming.apply(tables.read(table).where(theirs), table), theirs
                )
        # Only the search reads these, and such a run is not searched again.
        for table in IN_BYTES if runs else ():
            tables.delete(table, f"run_key IN ({', '.join(literal(run.run_key) for run in runs)})")
        for run in runs:
            assert run.erasure is not None
            store.save(run, erasure=run.erasure.model_copy(update={"seals": seals_of(store, run)}))
    for key, run_id in strays.items():
        RunStore(tables, key, run_id).discard()
    if has_events:
        events = tables.read("run_events").toArrow()
        texts = pa.array(map(renaming.in_record, events["record"].to_pylist()), pa.string())
        rows = store.spark.createDataFrame(
            events.drop_columns("record").append_column("record", texts)
        )
        read = ", ".join(map(literal, {*events["run_key"].to_pylist()}))  # a new run's stay
        tables.replace("run_events", rows.coalesce(1), f"run_key IN ({read})")
    store.snapshots.drop_older(0)


def _purge_all(store: Store) -> list[str]:
    """Earlier versions and pruned runs may have the ids even where no row has them now."""
    with phase("Deleting the old files"):
        others = [t for t in TABLES if t not in (JOURNAL, "models", "fitness", "run_exports")]
        lingering = [table for table in others if not purge(store.tables, table, store.folder)]
        store.tables.delete(JOURNAL, "true")
        purge(store.tables, JOURNAL, store.folder)
    if not lingering:
        return []
    return [
        f"The logs of {', '.join(lingering)} are from store format 1, and have each file's least and "
        "greatest id. Delta drops only the entries of earlier days, in UTC, so an id leaves them "
        "when `forget` runs again on a later day."
    ]


def _notes(store: Store, exported: list[RunRecord]) -> list[str]:
    notes = ["Your inputs, your backups, and what `report` and `outcomes` wrote are not touched."]
    if older := [run.run_id for run in exported if not formats.keeps_books(run)]:
        notes.append(
            f"An earlier release made {', '.join(older)}, and kept no record of its exports."
        )
    if isinstance(store.tables, SchemaTables) or locations.on_databricks():
        notes.append(
            "Unity Catalog can restore a dropped table for 7 days, a run's snapshots of its input among "
            "them. A job's parameters and the query history keep ids that were given inline."
        )
    if store.folder is None:
        notes.append(
            "Versioning or soft delete in the object store keeps deleted files until they expire."
        )
    return notes
