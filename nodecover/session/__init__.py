"""The Spark session: the caller's where there is one, else a quiet local one."""

from nodecover.session.capacity import (
    barrier_slots,
    can_number,
    default_task_links,
    fits_twice,
    is_local,
)
from nodecover.session.local import find_session, is_frame, local_session, starts_its_own
from nodecover.session.s3 import names_s3

__all__ = [
    "barrier_slots",
    "can_number",
    "default_task_links",
    "find_session",
    "fits_twice",
    "is_frame",
    "is_local",
    "local_session",
    "names_s3",
    "starts_its_own",
]
