"""Pieces of SQL that several steps share."""

SO_FAR = "ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW"


def fixed_point(number: str, step: float) -> str:
    return f"CAST(rint(({number}) / {step!r}D) AS BIGINT)"


def settled(value: str) -> str:
    """The same value, computed once and in a generated method of its own. One per projection.

    Spark merges projections into one method, which the JVM only interprets once it passes 8 KB, and
    it copies their expressions into the filters that it pushes down. Neither crosses an explode.
    """
    return f"explode(array({value}))"
