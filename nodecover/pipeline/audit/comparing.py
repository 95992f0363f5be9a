"""Equality, but for the last digits, in which two machines' `exp` or two orders of adding differ."""

from pyspark.sql import DataFrame


def differ(stored: DataFrame, rows: DataFrame) -> bool:
    """Whether `rows` differ from `stored` in the latter's columns. Doubles count as floats."""
    cells = [f"CAST({n} AS {kind.replace('double', 'float')}) AS {n}" for n, kind in stored.dtypes]
    signed = rows.selectExpr(*cells, "1 AS side").union(stored.selectExpr(*cells, "-1 AS side"))
    return not signed.groupBy(*stored.columns).sum("side").where("`sum(side)` != 0").isEmpty()


def same(one: float, other: float, resolution: float = 0.0) -> bool:
    return abs(one - other) <= 1e-9 * max(abs(one), abs(other)) + resolution
