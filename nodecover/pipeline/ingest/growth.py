"""Tell a log that has only grown from one that was changed, so that a retry can go on.

A run keeps the number and a checksum of each day's events. A log has only grown if no day has fewer
events, and every day with the same number has the same checksum.
"""

from collections.abc import Mapping

from nodecover.input import daily
from nodecover.input.id_lists import IdList
from nodecover.store.records import InputDigest

RECENT_DAYS = 60  # older days share one entry, so that the record stays small


def digest_of(
    logs: Mapping[int, daily.Days], lists: Mapping[str, IdList], today: int
) -> InputDigest:
    """Summarise the logs by day, and each list of ids as a whole. Only Spark has the hash."""
    digest = InputDigest()
    for log, days in logs.items():
        for day, counts in days.items():
            key = f"{log}/{max(day, today - RECENT_DAYS)}"
            events, checksum = digest.events.get(key, (0, 0))
            digest.events[key] = events + counts.events, checksum ^ counts.checksum
    for name, listed in lists.items():
        totals = listed.ids.rows.total(checksum="coalesce(bit_xor(xxhash64(id)), 0)")
        digest.id_lists[name] = totals.checksum
    return digest


def has_only_grown(before: InputDigest, now: InputDigest) -> bool:
    """Return whether the logs still have all their events, and the lists of ids are the same."""
    for key, (events, checksum) in before.events.items():
        events_now, checksum_now = now.events.get(key, (0, 0))
        if events_now < events or (events_now == events and checksum_now != checksum):
            return False
    return before.id_lists == now.id_lists
