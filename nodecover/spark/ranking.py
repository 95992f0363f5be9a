"""Ranks and running totals that need no sort in one partition and no `limit`.

Rows fall into buckets by the leading bits of their score. The buckets' totals are few, so they can
be ordered in one place; each bucket is then sorted on its own and offset by those before it.
Buckets that start past the limit are dropped before the shuffle. Two passes, no collect.
"""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.spark.expressions import SO_FAR

ONE_SORT = 1_000_000  # rows that one task sorts in about a second


def running_total(
    frame: DataFrame,
    rows: int,
    *,
    tie: str = "gene",
    weight: str = "1L",
    by: Sequence[str] = (),
    limit: str | int | None = None,
) -> DataFrame:
    """Add `running`: the sum of `weight` so far, by `score` downwards, then `tie` upwards.

    `rows` is at least the number of rows. `limit`, which may be SQL over `by`, keeps the rows whose
    running total is within it. With the default weight, `running` is the rank.
    """
    columns, order = frame.columns, f"ORDER BY score DESC, {tie}"
    if rows <= ONE_SORT:
        group = f"PARTITION BY {', '.join(by)}" if by else ""
        running = f"sum({weight}) OVER ({group} {order} {SO_FAR})"
    else:
        frame = _with_offsets(frame, tie, weight, by, limit)
        bucket = ", ".join([*by, "cell", "tie_cell"])
        running = f"skipped + sum({weight}) OVER (PARTITION BY {bucket} {order} {SO_FAR})"
    ranked = frame.selectExpr(*columns, f"{running} AS running")
    return ranked if limit is None else ranked.where(f"running <= {limit}")


def _with_offsets(
    frame: DataFrame, tie: str, weight: str, by: Sequence[str], limit: str | int | None
) -> DataFrame:
    # Masses of equal scores are whole numbers. They lie on a cell's floor, so they come last in the
    # cell and can be split further by the tie-breaker.
    bucketed = frame.withColumn("cell", F.expr(_floor("CAST(score AS DOUBLE)", 8))).withColumn(
        "tie_cell", F.expr(f"IF(score = cell, {_floor(f'CAST({tie} AS DOUBLE)', 3)}, -1e300D)")
    )
    keys = [*by, "cell", "tie_cell"]
    group = f"PARTITION BY {', '.join(by)}" if by else ""
    offsets = (
        bucketed.groupBy(*keys)
        .agg(F.expr(f"sum({weight})").alias("held"))
        .selectExpr(
            *keys,
            f"sum(held) OVER ({group} ORDER BY cell DESC, tie_cell {SO_FAR}) - held AS skipped",
        )
    )
    if limit is not None:
        offsets = offsets.where(f"skipped <= {limit}")
    return bucketed.join(F.broadcast(offsets), keys, "inner")


def _floor(number: str, bits: int) -> str:
    """Round down to `bits` binary digits after the first: with 2 bits, 13 -> 12 and 19 -> 16."""
    power = f"pow(2D, floor(log2(abs({number}))))"  # log2 rounds up just below a power of two
    step = f"({power} / IF({power} > abs({number}), {2 ** (bits + 1)}, {2**bits}))"
    return f"IF(abs({number}) < 1e-300D, 0D, floor({number} / {step}) * {step})"
