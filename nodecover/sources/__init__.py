"""Any table that a user has, as a DataFrame whose broken rows are marked rather than lost."""

from nodecover.sources.table import Table, read_table

__all__ = ["Table", "read_table"]
