"""Compute ranks and running totals without a sort in one partition, and without `limit`.

Rows fall into buckets by the leading bits of their score. The buckets' totals are few, so they can
be ordered in one place; each bucket is then sorted on its own and offset by those before it.
Buckets that start past the limit are dropped before the shuffle. That takes two passes
and no collect.

Equal scores share a bucket, so callers rank only by random draws or by a rank.
"""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.session.expressions import RUNNING_FRAME

MAX_SINGLE_SORT_ROWS = 1_000_000  # rows that one task sorts in about a second


def running_total(
    frame: DataFrame,
    rows: int,
    *,
    weight: str = "1L",
    by: Sequence[str] = (),
    limit: int | None = None,
) -> DataFrame:
    """Add `running`: the cumulative sum of `weight`, by descending `score` and then by `gene`.

    `rows` is an upper bound on the count. `limit` keeps the rows whose running total is within it.
    With the default weight, `running` is the rank.
    """
    columns = frame.columns
    order = "ORDER BY score DESC, gene"
    if rows <= MAX_SINGLE_SORT_ROWS:
        running = f"sum({weight}) OVER ({_partition_by(by)} {order} {RUNNING_FRAME})"
    else:
        frame = _with_offsets(frame, weight, by, limit)
        partition = _partition_by([*by, "score_bucket"])
        running = f"skipped + sum({weight}) OVER ({partition} {order} {RUNNING_FRAME})"
    ranked = frame.selectExpr(*columns, f"{running} AS running")
    return ranked if limit is None else ranked.where(F.col("running") <= limit)


def _partition_by(keys: Sequence[str]) -> str:
    return f"PARTITION BY {', '.join(keys)}" if keys else ""


def _with_offsets(frame: DataFrame, weight: str, by: Sequence[str], limit: int | None) -> DataFrame:
    """Add each row's `score_bucket`, and as `skipped` the total weight of the buckets before it."""
    bucketed = frame.withColumn("score_bucket", F.expr(_round_down("CAST(score AS DOUBLE)", 8)))
    window = f"{_partition_by(by)} ORDER BY score_bucket DESC {RUNNING_FRAME}"
    skipped = f"sum(bucket_weight) OVER ({window}) - bucket_weight AS skipped"
    offsets = (
        bucketed.groupBy(*by, "score_bucket")
        .agg(F.expr(f"sum({weight})").alias("bucket_weight"))
        .selectExpr(*by, "score_bucket", skipped)
    )
    if limit is not None:
        offsets = offsets.where(F.col("skipped") <= limit)
    return bucketed.join(F.broadcast(offsets), [*by, "score_bucket"], "inner")


def _round_down(number: str, bits: int) -> str:
    """Return SQL that rounds down to `bits` bits after the first: with 2, 13 -> 12, 19 -> 16."""
    power = f"pow(2D, floor(log2(abs({number}))))"  # log2 rounds up just below a power of two
    step = f"({power} / IF({power} > abs({number}), {2 ** (bits + 1)}, {2**bits}))"
    return f"IF(abs({number}) < 1e-300D, 0D, floor({number} / {step}) * {step})"
