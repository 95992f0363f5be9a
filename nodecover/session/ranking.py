"""Ranks and running totals that need no sort in one partition and no `limit`.

Rows fall into buckets by the leading bits of their score. The buckets' totals are few, so they can
be ordered in one place; each bucket is then sorted on its own and offset by those before it.
Buckets that start past the limit are dropped before the shuffle. Two passes, no collect.

Equal scores share a bucket, so callers rank only by random draws or by a rank.
"""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.session.expressions import SO_FAR

ONE_SORT = 1_000_000  # rows that one task sorts in about a second


def running_total(
    frame: DataFrame,
    rows: int,
    *,
    weight: str = "1L",
    by: Sequence[str] = (),
    limit: int | None = None,
) -> DataFrame:
    """Add `running`: the sum of `weight` so far, by `score` downwards, then `gene` upwards.

    `rows` is at least the number of rows. `limit` keeps the rows whose running total is within it.
    With the default weight, `running` is the rank.
    """
    columns, order = frame.columns, "ORDER BY score DESC, gene"
    if rows <= ONE_SORT:
        running = f"sum({weight}) OVER ({_within(by)} {order} {SO_FAR})"
    else:
        frame = _with_offsets(frame, weight, by, limit)
        running = f"skipped + sum({weight}) OVER ({_within([*by, 'cell'])} {order} {SO_FAR})"
    ranked = frame.selectExpr(*columns, f"{running} AS running")
    return ranked if limit is None else ranked.where(F.col("running") <= limit)


def _within(keys: Sequence[str]) -> str:
    return f"PARTITION BY {', '.join(keys)}" if keys else ""


def _with_offsets(frame: DataFrame, weight: str, by: Sequence[str], limit: int | None) -> DataFrame:
    bucketed = frame.withColumn("cell", F.expr(_floor("CAST(score AS DOUBLE)", 8)))
    before = f"sum(held) OVER ({_within(by)} ORDER BY cell DESC {SO_FAR}) - held AS skipped"
    offsets = (
        bucketed.groupBy(*by, "cell")
        .agg(F.expr(f"sum({weight})").alias("held"))
        .selectExpr(*by, "cell", before)
    )
    if limit is not None:
        offsets = offsets.where(F.col("skipped") <= limit)
    return bucketed.join(F.broadcast(offsets), [*by, "cell"], "inner")


def _floor(number: str, bits: int) -> str:
    """Round down to `bits` binary digits after the first: with 2 bits, 13 -> 12 and 19 -> 16."""
    power = f"pow(2D, floor(log2(abs({number}))))"  # log2 rounds up just below a power of two
    step = f"({power} / IF({power} > abs({number}), {2 ** (bits + 1)}, {2**bits}))"
    return f"IF(abs({number}) < 1e-300D, 0D, floor({number} / {step}) * {step})"
