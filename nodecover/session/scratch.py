"""Temporary folders, which hold ids. Each is locked by its process, so the next can tell it is dead."""

import atexit
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

PREFIX = "nodecover-"
_LOCK, _MARK = ".nodecover-lock", ".nodecover-locked"  # the mark is made once the lock is held
_UNMARKED = ("nodecover-scratch-", "nodecover-snapshot-")  # as nodecover 0.3 left them
_IDLE_SECONDS = 86_400
_held: dict[Path, FileLock] = {}


def new_folder(kind: str) -> Path:
    """It goes with `remove`, with the process, or after a kill with the machine's next command."""
    if not _held:
        clear_abandoned()
    folder = Path(tempfile.mkdtemp(prefix=f"{PREFIX}{kind}-"))
    _held[folder] = FileLock(folder / _LOCK, thread_local=False)
    _held[folder].acquire()
    (folder / _MARK).touch()
    return folder


def remove(folder: Path) -> None:
    """The mark goes last, so that a kill in between leaves the rest to the next command."""
    with suppress(OSError):
        for inside in folder.iterdir():
            if inside.is_dir():
                shutil.rmtree(inside, ignore_errors=True)
            elif inside.name not in (_LOCK, _MARK):
                inside.unlink()
    if lock := _held.pop(folder, None):
        lock.release()
    shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned() -> None:
    for folder in Path(tempfile.gettempdir()).glob(f"{PREFIX}*"):
        with suppress(OSError):  # it is in use, or another user's
            if folder.is_symlink() or folder in _held:
                continue
            if (folder / _MARK).exists():
                with FileLock(folder / _LOCK, timeout=0):
                    remove(folder)
            elif folder.name.startswith(_UNMARKED) and _is_idle(folder):
                remove(folder)


def _is_idle(folder: Path) -> bool:
    since = time.time() - _IDLE_SECONDS
    return all(path.stat().st_mtime < since for path in (folder, *folder.rglob("*")))


@atexit.register
def _remove_all() -> None:
    for folder in [*_held]:
        remove(folder)
