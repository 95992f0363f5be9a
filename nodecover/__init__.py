"""Choose the N active users who can bring back the most churned friends.

    result = nodecover.run(links, budget=9_000_000, store="main.recall")
    result.chosen, result.lists, result.history    # DataFrames
    result.fitness, result.gap

The functions are loaded on first use, so that `--help` and `plan` do not wait for pyspark.
"""

# ruff: noqa: F405
from importlib import import_module
from typing import TYPE_CHECKING, Any

from nodecover.errors import InputError, NodecoverError, RunBusyError, SetupError, StoreError

if TYPE_CHECKING:
    from nodecover.api import *  # noqa: F403
    from nodecover.planning import Plan, Planner, Plans, plan, planner

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "NodecoverError",
    "Plan",
    "Planner",
    "Plans",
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
    "plan",
    "planner",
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
        home = "planning" if name.lower().startswith("plan") else "api"
        return getattr(import_module(f"nodecover.{home}"), name)
    raise AttributeError(f"module 'nodecover' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
