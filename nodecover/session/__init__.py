"""The Spark session: the caller's where there is one, else a quiet local one."""

from nodecover.session.capacity import barrier_slots, default_task_links, has_room, is_local
from nodecover.session.local import find_session, is_frame, local_session

__all__ = [
    "barrier_slots",
    "default_task_links",
    "find_session",
    "has_room",
    "is_frame",
    "is_local",
    "local_session",
]
