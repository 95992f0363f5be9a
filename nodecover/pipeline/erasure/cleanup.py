"""The last step of an erasure: delete the old files, and check every place that may keep an id."""

from dataclasses import dataclass, field

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

from nodecover.config import locations
from nodecover.errors import first_line
from nodecover.pipeline.erasure import statistics
from nodecover.pipeline.erasure.renaming import Renaming
from nodecover.store import Store, purging
from nodecover.store.schema import ATTEMPTS, JOURNAL, TABLES
from nodecover.store.tables import SchemaTables, Tables

_WITHOUT_IDS = (ATTEMPTS, "models", "fitness", "run_exports")
DATA_TABLES = [table for table in TABLES if table not in (JOURNAL, *_WITHOUT_IDS)]


@dataclass
class Leftovers:
    """What may still hold an erased id, as sentences for the user. The ids are gone if none does."""

    failures: list[str] = field(default_factory=list)  # what had to go, and is still there
    unchecked: list[str] = field(default_factory=list)  # what the platform does not let us see


def delete_old_files(store: Store, renaming: Renaming) -> Leftovers:
    """Purge every table, since an old file may have an id that no current row has.

    The journal is emptied last, so that a retry after a kill still knows the ids.
    """
    tables = store.tables
    leftovers = Leftovers()
    for name in store.snapshots.drop_all():
        leftovers.failures.append(f"The snapshot {name} cannot be dropped.")
    _purge(store, DATA_TABLES, leftovers)

    id_tables = [table for table in statistics.COLUMNS if tables.exists(table)]
    logs_with_ids = statistics.in_logs(tables, id_tables, renaming)
    for table in logs_with_ids or []:
        if table != JOURNAL:
            purging.truncate_log(store, table)

    tables.delete(JOURNAL, "true")
    _purge(store, [JOURNAL], leftovers)
    if leftovers.failures:
        leftovers.failures.append(
            "Once that is fixed, run `forget` with the same ids. Open-source Delta refuses VACUUM on "
            "catalog-managed tables, so there the catalog's own maintenance has to delete the files."
        )

    if logs_with_ids:
        if JOURNAL in logs_with_ids:
            purging.truncate_log(store, JOURNAL)
        logs_with_ids = statistics.in_logs(tables, logs_with_ids, renaming)
    if logs_with_ids is None:
        leftovers.unchecked.append(
            "The platform hides the tables' logs, so they could not be checked. A catalog that chooses "
            "its own statistics may keep an id there until the entries expire, by default after 30 days."
        )
    elif logs_with_ids:
        leftovers.failures.append(
            f"The Delta logs of {', '.join(logs_with_ids)} have an id in their statistics. Delta drops "
            "only the entries of earlier days, in UTC: run `forget` with the same ids tomorrow."
        )
    for table in statistics.in_catalog(tables, id_tables, renaming):
        leftovers.failures.append(
            f"The catalog's statistics of {table} have an id. Run `ANALYZE TABLE {tables.sql_name(table)} "
            "COMPUTE STATISTICS FOR ALL COLUMNS`, and then `forget` with the same ids."
        )
    if warning := dropped_snapshots_warning(tables):
        leftovers.unchecked.append(warning)
    return leftovers


def dropped_snapshots_warning(tables: Tables) -> str | None:
    """Say that dropped snapshots may be restorable, or return None where a drop deletes the files.

    `SHOW TABLES DROPPED` cannot rule that out, since it lists only what the caller may restore.
    """
    if not (isinstance(tables, SchemaTables) and tables.may_keep_dropped_tables):
        return None
    return (
        "Commands keep snapshots of their input in tables, which they then drop, and the catalog may "
        "be able to restore those with the ids. Unity Catalog can for 7 days, unless the catalog or "
        "the schema sets another period. The schema's owner can list them with: "
        f"SHOW TABLES DROPPED IN {locations.quoted(*tables.parts)}"
    )


def _purge(store: Store, names: list[str], leftovers: Leftovers) -> None:
    hidden = []
    for table in names:
        try:
            remaining = purging.purge(store, table)
        except (OSError, PySparkException, Py4JError) as error:
            leftovers.failures.append(
                f"The old files of {table} cannot be deleted: {first_line(error)}"
            )
            continue
        if remaining is None:
            hidden.append(table)
        elif remaining:
            leftovers.failures.append(f"VACUUM has left {remaining:,} old files of {table}.")
    if hidden:
        leftovers.unchecked.append(
            f"The platform hides the files of {', '.join(hidden)}, so it could not be checked that "
            "VACUUM deleted the old ones."
        )
