"""The Spark session: the caller's where there is one, else a quiet local one."""

from nodecover.session.local import (
    barrier_slots,
    default_task_links,
    find_session,
    is_local,
    local_session,
)

__all__ = ["barrier_slots", "default_task_links", "find_session", "is_local", "local_session"]
