"""The Delta tables and views. No other code writes them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nodecover.store.records import Outcome, RunRecord

if TYPE_CHECKING:
    from nodecover.store.runs import RunStore, Store

__all__ = ["Outcome", "RunRecord", "RunStore", "Store"]


def __getattr__(name: str) -> Any:
    """These two load pyspark, which reading the records in a local folder can do without."""
    if name in ("RunStore", "Store"):
        return getattr(import_module("nodecover.store.runs"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
