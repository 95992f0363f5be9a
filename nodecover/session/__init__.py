"""The Spark session: the caller's where there is one, else a quiet local one."""

from nodecover.session.capacity import barrier_slots, default_task_links, is_local, tasks_at_once
from nodecover.session.local import find_session, is_frame, local_session

__all__ = [
    "barrier_slots",
    "default_task_links",
    "find_session",
    "is_frame",
    "is_local",
    "local_session",
    "tasks_at_once",
]
