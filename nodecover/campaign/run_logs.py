"""Finds again the logs that a run read, from any working folder. This needs no Spark."""

import re
from pathlib import Path
from typing import NamedTuple

from nodecover.config import locations
from nodecover.store import campaigns, formats
from nodecover.store.reader import StoreReader
from nodecover.store.records import RunRecord

MOST_LOGS = 1000  # a longer list is one of ids, which need not all be looked at


class RunLog(NamedTuple):
    location: str | None  # None if it cannot be read again, as a DataFrame cannot
    is_activity: bool  # a log of --activity, and not the run's own argument


def reads_logs(record: RunRecord) -> bool:
    return formats.is_on_a_log(record) or bool(record.settings.get("activity"))


def logs_of(record: RunRecord) -> list[RunLog]:
    """Return the logs whose events kept a user active in this run.

    A record has each input's name as it was given. Its `places` have the absolute paths of the inputs
    that have a name, with the run's argument first and the logs of --activity last.
    """
    places = list(record.input.places)
    logs = []
    if formats.is_on_a_log(record):
        name = record.input.source
        is_named = places and not re.fullmatch(r"the \w+", name)  # "the DataFrame"
        logs.append(RunLog(_locate(name, places.pop(0)) if is_named else None, False))
    for name in reversed(record.settings.get("activity") or []):
        # A frame is stored as the name of its type, and has no place.
        is_named = places and (not name.isidentifier() or Path(places[-1]).name == name)
        logs.append(RunLog(_locate(name, places.pop()) if is_named else None, True))
    return logs


def log_names(
    store_reader: StoreReader, run_id: str | None, series: str | None, returned: object
) -> list[object]:
    """Return what may name a log of returns: the parts of `returned`, or else the run's logs.

    This is for setting up a session, and for keeping an export off the input.
    """
    if isinstance(returned, str):
        return [returned, *returned.split(",")] if "," in returned else [returned]
    if isinstance(returned, list | tuple):
        return list(returned[:MOST_LOGS])
    if returned is not None:
        return [returned]
    if run_id is not None:
        records = [campaigns.get_result(store_reader, run_id)]
    else:
        records = campaigns.series_of(store_reader, series) if series else []
    names = [log.location for record in records for log in logs_of(record) if log.location]
    return list(dict.fromkeys(names))


def _locate(name: str, place: str) -> str | None:
    if "***" in name:  # its credentials were not stored
        return None
    is_table_or_uri = not Path(place).is_absolute()
    is_table_or_view = name.isidentifier() and not Path(place).exists()
    if is_table_or_uri or is_table_or_view or Path(name).is_absolute():
        return name
    _, sheet = locations.without_sheet(name)
    return f"{place}#{sheet}" if sheet else place
