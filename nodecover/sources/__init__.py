"""Any table that a user has, as a DataFrame whose broken rows are marked rather than lost."""

from nodecover.sources.opening import read_table
from nodecover.sources.snapshots import Snapshots
from nodecover.sources.table import NO_ROW, Table

__all__ = ["NO_ROW", "Snapshots", "Table", "read_table"]
