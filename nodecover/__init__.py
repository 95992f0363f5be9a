"""Choose the N active users who can bring back the most churned friends.

    result = nodecover.run(links, budget=9_000_000, store="main.recall")
    result.chosen, result.lists, result.history    # DataFrames
    result.fitness, result.gap

The functions are loaded on first use, so that `nodecover --help` does not wait for pyspark.
"""

# ruff: noqa: F405
from importlib import import_module
from typing import TYPE_CHECKING, Any

from nodecover.errors import InputError, NodecoverError, RunBusyError, SetupError, StoreError

if TYPE_CHECKING:
    from nodecover.api import *  # noqa: F403

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "NodecoverError",
    "Result",
    "RunBusyError",
    "SetupError",
    "StoreError",
    "diff",
    "explain",
    "export",
    "forget",
    "generate",
    "inspect",
    "lift",
    "local_session",
    "outcomes",
    "prune",
    "report",
    "resume",
    "run",
    "runs",
    "score",
    "show",
    "sql",
    "sql_setup",
    "train",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module("nodecover.api"), name)
    raise AttributeError(f"module 'nodecover' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
