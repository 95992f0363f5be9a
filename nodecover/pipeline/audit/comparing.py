"""Comparisons that ignore the last digits, which vary with the machine and the order of a sum."""

from pyspark.sql import DataFrame


def rows_differ(stored: DataFrame, rows: DataFrame) -> bool:
    """Return whether the rows differ in the columns of `stored`. Doubles are compared as floats."""
    cells = [f"CAST({n} AS {kind.replace('double', 'float')}) AS {n}" for n, kind in stored.dtypes]
    signed = rows.selectExpr(*cells, "1 AS side").union(stored.selectExpr(*cells, "-1 AS side"))
    return not signed.groupBy(*stored.columns).sum("side").where("`sum(side)` != 0").isEmpty()


def is_close(one: float, other: float, tolerance: float = 0.0) -> bool:
    return abs(one - other) <= 1e-9 * max(abs(one), abs(other)) + tolerance
