"""The Delta tables and views. No other code writes them."""

from importlib import import_module
from typing import TYPE_CHECKING

from nodecover.store.records import Outcome, RunRecord

if TYPE_CHECKING:
    from nodecover.store.runs import RunStore, Store

__all__ = ["Outcome", "RunRecord", "RunStore", "Store"]


def __getattr__(name: str) -> type:
    """Import the two classes lazily, so that a local store's records can be read without pyspark."""
    if name in ("RunStore", "Store"):
        store_class: type = getattr(import_module("nodecover.store.runs"), name)
        return store_class
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
