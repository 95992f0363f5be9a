"""What is refused before Spark starts. The library checks all of it again, but only after that wait."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nodecover.config import locations
from nodecover.errors import InputError
from nodecover.output.exports.checks import check_target
from nodecover.output.exports.overwriting import protect_inputs
from nodecover.store import campaigns
from nodecover.store.reader import StoreReader

_SOURCES = ("links", "users", "exposures", "sends", "activity")
_ID_LISTS = ("include", "exclude", "compare", "returned", "ids")
_WRITE_TO_THE_STORE = ("demo", "run", "resume", "train", "prune", "forget")


def check_files(
    command: str,
    given: Mapping[str, Any],
    targets: list[Any],
    config: str | None,
    has_catalog: bool,
) -> None:
    """`given` are the arguments and options. Unless the session `has_catalog`, a word is a file."""
    read = {} if command == "generate" else given  # whose `links` is a count
    sources = [
        (name, source)
        for name in _SOURCES + _ID_LISTS
        for source in (read[name] if isinstance(read.get(name), list) else [read.get(name)])
    ]
    protect_inputs([config, *(source for _, source in sources)], *targets)
    if command == "report":
        page = given["out"] or "report.html"
        if "://" in page:
            raise InputError(f"--out {page}: a report is written on this machine. Give a path.")
        locations.check_writable(Path(page).expanduser(), is_file=True)
    else:
        check_target(*targets)
    for name, source in sources:
        if isinstance(source, str) and (name in _SOURCES or locations.looks_like_a_path(source)):
            _check_source(source, has_catalog)


def _check_source(text: str, has_catalog: bool) -> None:
    locations.check_usable(text, "The input")
    if parts := locations.table_parts(text):
        if len(parts) == 1 and not has_catalog:
            raise InputError(f"There is no file or table named {text}. Check the name.")
    elif (path := locations.local_path(locations.without_sheet(text)[0])) and not path.exists():
        locations.data_files(path)  # it may be a pattern


def check_store(command: str, given: Mapping[str, Any], store_reader: StoreReader) -> None:
    """Only a store on a local disk can be looked at without Spark."""
    if store_reader.folder is None:
        return
    named = [*(given.get("run_ids") or ()), *(given.get("cooldown") or ())]
    if command != "run":
        named += filter(None, map(given.get, ("run_id", "first", "second")))
    for run_id in named:
        campaigns.get_result(store_reader, run_id)
    for run_id in given.get("runs") or ():  # pruning a pruned run again is no mistake
        if store_reader.find(run_id) is None:
            store_reader.get(run_id)
    if command in _WRITE_TO_THE_STORE and not given.get("dry_run"):
        folder = locations.nearest_existing(store_reader.folder)
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(
                f"Cannot write to the store {store_reader.name}: {folder} is no writable folder. Give "
                "another --store."
            )
