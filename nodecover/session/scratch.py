"""Temporary folders, which hold users' ids and so must not outlast their process.

A process holds a file lock in each of its folders. If it is killed, the lock is released, and the
next command that finds the folder unlocked removes it.
"""

import atexit
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

PREFIX = "nodecover-"
_LOCK = ".nodecover-lock"
_MARK = (
    ".nodecover-locked"  # made once the lock is held, so that a new folder never looks abandoned
)
_locks: dict[Path, FileLock] = {}


def new_folder(kind: str, parent: Path | None = None) -> Path:
    """Make a folder in the system's temporary folder, or a hidden one in `parent`.

    It is removed by `remove`, when the process ends, or after a kill by `clear_abandoned`.
    """
    if parent:
        parent.mkdir(parents=True, exist_ok=True)
    clear_abandoned(parent)
    folder = Path(tempfile.mkdtemp(prefix=f"{_prefix(parent)}{kind}-", dir=parent))
    _locks[folder] = FileLock(folder / _LOCK, thread_local=False)
    with suppress(NotImplementedError, OSError):  # a mounted bucket may have no locks
        _locks[folder].acquire()
        (folder / _MARK).touch()
    return folder


@contextmanager
def temporary_folder(kind: str, parent: Path | None = None) -> Iterator[Path]:
    """Make a `new_folder` that is removed at the end of the block."""
    folder = new_folder(kind, parent)
    try:
        yield folder
    finally:
        remove(folder)


def remove(folder: Path) -> None:
    """Remove a folder. Its mark goes last, so that the next command finishes after a kill."""
    with suppress(OSError):
        for child in folder.iterdir():
            if child.is_dir():
                shutil.rmtree(child, ignore_errors=True)
            elif child.name not in (_LOCK, _MARK):
                child.unlink()
    if lock := _locks.pop(folder, None):
        lock.release()
    shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned(parent: Path | None = None) -> None:
    """Remove the folders that killed processes left in `parent`, or in the temporary folder."""
    for folder in (parent or Path(tempfile.gettempdir())).glob(f"{_prefix(parent)}*"):
        with suppress(NotImplementedError, OSError):  # it is in use, or another user's
            if folder not in _locks and not folder.is_symlink() and (folder / _MARK).exists():
                with FileLock(folder / _LOCK, timeout=0):
                    remove(folder)


def _prefix(parent: Path | None) -> str:
    return f".{PREFIX}" if parent else PREFIX


@atexit.register
def _remove_all() -> None:
    for folder in list(_locks):
        remove(folder)
