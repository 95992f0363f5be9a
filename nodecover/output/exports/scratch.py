"""A hidden folder beside a file that is being written, which does not outlast its process for long."""

import atexit
import os
import re
import shutil
import socket
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import psutil

_IDLE_SECONDS = 3600  # after which a folder from another machine counts as left behind
_HERE = f".nodecover-{zlib.crc32(socket.gethostname().encode()):08x}-"


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """It holds lists of users, so those that killed processes left in `folder` go first."""
    folder.mkdir(parents=True, exist_ok=True)
    clear_left_behind(folder)
    scratch = Path(tempfile.mkdtemp(prefix=f"{_HERE}{os.getpid()}-", dir=folder))
    remove = atexit.register(partial(shutil.rmtree, scratch, ignore_errors=True))  # for a signal
    try:
        yield scratch
    finally:
        atexit.unregister(remove)
        remove()


def clear_left_behind(folder: Path) -> None:
    for old in folder.glob(".nodecover-*"):
        with suppress(OSError):
            if _is_left_behind(old):
                shutil.rmtree(old)


def _is_left_behind(old: Path) -> bool:
    if not re.fullmatch(r"\.nodecover-([0-9a-f]{8}-\d+-)?\w{8}", old.name) or any(
        inside.name not in ("rows", "page") for inside in old.iterdir()
    ):
        return False  # it is somebody else's
    if old.name.startswith(_HERE) and not psutil.pid_exists(int(old.name.split("-")[2])):
        return True
    touched = max(path.stat().st_mtime for path in (old, *old.rglob("*")))
    return touched < time.time() - _IDLE_SECONDS
