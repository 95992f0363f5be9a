"""The engines that do the work: a Spark session with its tasks, and DuckDB for a plan."""

from nodecover.session.capacity import (
    barrier_slots,
    default_task_links,
    is_local,
    numbering_fits,
    regions_needed,
    second_kernel_fits,
)
from nodecover.session.clouds import clouds_named
from nodecover.session.local import find_session, is_frame, local_session, needs_local_session

__all__ = [
    "barrier_slots",
    "clouds_named",
    "default_task_links",
    "find_session",
    "is_frame",
    "is_local",
    "local_session",
    "needs_local_session",
    "numbering_fits",
    "regions_needed",
    "second_kernel_fits",
]
