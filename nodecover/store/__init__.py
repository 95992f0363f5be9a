"""The Delta tables and views. No other code writes them."""

from nodecover.store.records import Outcome, RunRecord
from nodecover.store.runs import RunStore, Store

__all__ = ["Outcome", "RunRecord", "RunStore", "Store"]
