"""Choose the N active users who can bring back the most churned friends.

    result = nodecover.run(links, budget=9_000_000, store="main.recall")
    result.chosen, result.lists, result.history    # DataFrames
    result.fitness, result.gap

The functions are loaded on first use, so that `--help` and `plan` do not wait for pyspark.
"""

# ruff: noqa: F401
# mypy: implicit-reexport

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nodecover.errors import InputError, NodecoverError, RunBusyError, SetupError, StoreError

if TYPE_CHECKING:
    from nodecover.api.backtesting import Backtest, backtest
    from nodecover.api.data import generate
    from nodecover.api.inspecting import inspect
    from nodecover.api.learning import score, train
    from nodecover.api.measuring import lift, outcomes, report
    from nodecover.api.planning import Planner, plan, planner
    from nodecover.api.plans import Plan, Plans
    from nodecover.api.result import Result
    from nodecover.api.running import export, resume, run, show, verify
    from nodecover.api.stored import prune, runs, sql, sql_setup
    from nodecover.api.support import diff, explain, forget
    from nodecover.session import local_session

__version__ = "0.5.0"

_MODULES = {
    name: module
    for module, names in {
        "api.backtesting": "Backtest backtest",
        "api.data": "generate",
        "api.inspecting": "inspect",
        "api.learning": "score train",
        "api.measuring": "lift outcomes report",
        "api.planning": "Planner plan planner",
        "api.plans": "Plan Plans",
        "api.result": "Result",
        "api.running": "export resume run show verify",
        "api.stored": "prune runs sql sql_setup",
        "api.support": "diff explain forget",
        "errors": "InputError NodecoverError RunBusyError SetupError StoreError",
        "session": "local_session",
    }.items()
    for name in names.split()
}
if not TYPE_CHECKING:
    __all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"nodecover.{_MODULES[name]}"), name)
    raise AttributeError(f"module 'nodecover' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(_MODULES)
