"""SQL fragments that several steps share."""

RUNNING_FRAME = "ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW"


def fixed_point(number: str, step: float) -> str:
    """Return SQL for a number in whole steps, whose sum does not depend on the order of rows."""
    return f"CAST(rint(({number}) / {step!r}D) AS BIGINT)"


def codegen_barrier(value: str) -> str:
    """Return SQL that computes a value once, in a generated method of its own.

    Spark merges projections into one method, which the JVM only interprets once it passes 8 KB, and
    it copies their expressions into the filters that it pushes down. Neither crosses an explode.
    A projection can have only one explode.
    """
    return f"explode(array({value}))"
