"""Delete at once every file that a table's newest version does not need, and what its log says of ids.

`VACUUM` refuses a retention below the table's own unless a setting of the session allows it. So the
table's own is lowered meanwhile.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nodecover.store.commits import live_files
from nodecover.store.formats import log_names_ids
from nodecover.store.tables import Tables

_NONE = "interval 0 seconds"
_NO_FILES = {"delta.deletedFileRetentionDuration": _NONE}
_NO_LOG = {"delta.logRetentionDuration": _NONE, "delta.checkpointInterval": "1"}


def purge(tables: Tables, table: str, folder: Path | None) -> bool:
    """False if the log may still name an id. `folder` is the store's, if it is on a local disk."""
    if not tables.exists(table):
        return True
    spark, name = tables.spark, tables.sql_name(table)
    with tables.lock(table):
        own = {row[0]: row[1] for row in spark.sql(f"SHOW TBLPROPERTIES {name}").collect()}
        names_ids = log_names_ids(table, own)
        is_done = folder is not None and _delete_others(folder / table)
        if is_done and not names_ids:
            return True
        with _set_meanwhile(tables, name, own, _NO_FILES | (_NO_LOG if names_ids else {})):
            if not is_done:
                spark.sql(f"VACUUM {name}").collect()
            return not names_ids or (folder is not None and _delete_old_log(folder / table))


@contextmanager
def _set_meanwhile(
    tables: Tables, name: str, own: dict[str, str], passing: dict[str, str]
) -> Iterator[None]:
    def put(properties: dict[str, str]) -> None:
        if pairs := ", ".join(f"{key!r} = {value!r}" for key, value in properties.items()):
            tables.spark.sql(f"ALTER TABLE {name} SET TBLPROPERTIES ({pairs})").collect()

    put(passing)
    try:
        yield
    finally:  # a value that is ours already was left by a process that was killed
        keys = ", ".join(map(repr, passing))
        tables.spark.sql(f"ALTER TABLE {name} UNSET TBLPROPERTIES IF EXISTS ({keys})").collect()
        put({key: own[key] for key, value in passing.items() if own.get(key, value) != value})


def _delete_others(table: Path) -> bool:
    """As `VACUUM` does, but with no Spark job, and hidden leftovers too."""
    if (live := live_files(table)) is None:
        return False
    kept = live | {file.with_name(f".{file.name}.crc") for file in live}
    for file in table.rglob("*"):
        if file.is_file() and file not in kept and file.relative_to(table).parts[0] != "_delta_log":
            file.unlink()
    return True


def _delete_old_log(table: Path) -> bool:
    """All before the newest checkpoint, which names no removed file. Delta itself waits for midnight."""
    log = table / "_delta_log"
    newest = max(file.stem for file in log.glob("[0-9]*.json"))
    if not any(log.glob(f"{newest}.checkpoint*.parquet")):
        return False
    for file in sorted(log.iterdir()):
        version = file.name.lstrip(".")[:20]
        if file.is_file() and version.isdecimal() and (version < newest or file.suffix == ".tmp"):
            file.unlink()
    return True
