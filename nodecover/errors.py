"""The errors that nodecover raises on purpose. Each message names the cause and the fix."""

import re


class NodecoverError(Exception):
    """The command line prints the message alone and exits with `exit_code`."""

    exit_code = 1

    def __init__(self, message: str) -> None:
        super().__init__(without_credentials(message))


class InputError(NodecoverError, ValueError):
    """Bad input or options. Nothing in the store has changed."""

    exit_code = 2


class SetupError(NodecoverError):
    """Java, Spark or Delta could not be started."""


class RunBusyError(NodecoverError):
    """Another process is working on the same run."""


class StoreError(NodecoverError):
    """The store does not hold what it should."""


def without_credentials(text: str) -> str:
    """Blank `user:secret@` and the query string of every URI in `text`.

    Azure's `container@account` has no colon and is no secret, so it stays.
    """
    text = re.sub(r"(\w+://)[^\s/:@]*:[^\s]*@", r"\1***@", text)
    return re.sub(r"(\w+://[^\s?]*)\?[^\s]*=[^\s]*", r"\1?***", text)
