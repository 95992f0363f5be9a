"""The engines that do the work: a Spark session with its tasks, and DuckDB for a plan."""

from nodecover.session.capacity import (
    barrier_slots,
    can_number,
    default_task_links,
    fits_twice,
    is_local,
    regions_needed,
)
from nodecover.session.clouds import clouds_named
from nodecover.session.local import find_session, is_frame, local_session, starts_its_own

__all__ = [
    "barrier_slots",
    "can_number",
    "clouds_named",
    "default_task_links",
    "find_session",
    "fits_twice",
    "is_frame",
    "is_local",
    "local_session",
    "regions_needed",
    "starts_its_own",
]
