"""File locks, since Delta cannot keep two processes apart on a local disk.

The operating system releases a lock when its process dies.
"""

import hashlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from nodecover.errors import InputError

FOLDER = "_locks"


class ReadOnlyError(InputError):
    """The store cannot be written to."""


def lock_file(folder: Path, name: str) -> Path:
    return folder / hashlib.sha256(name.encode()).hexdigest()[:24]


@contextmanager
def locked(folder: Path | None, name: str, timeout: float = -1) -> Iterator[None]:
    """Hold the lock `name` for the block. Without a folder there are no locks, and nothing is done."""
    with ExitStack() as stack:
        if folder is not None:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(lock_file(folder, name), timeout))
            except Timeout:
                raise
            except OSError as error:
                raise ReadOnlyError(
                    f"Cannot write to the store {folder.parent}: {error.strerror}. Get write access, or "
                    "give another --store."
                ) from None
        yield


def is_locked(folder: Path, name: str) -> bool:
    """Return whether the lock is held. A process that may not write cannot tell, and assumes so."""
    try:
        with locked(folder, name, timeout=0):
            return False
    except (Timeout, ReadOnlyError):
        return True
