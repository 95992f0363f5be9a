"""After a campaign: did listed friends come back more often than held-out ones?"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.errors import InputError
from nodecover.measuring.inference import Clusters, Counts, difference

MOST_SEGMENTS = 12


@dataclass(frozen=True)
class Comparison:
    listed: int  # without the refills
    listed_returned: int
    listed_rate: float
    holdout: int
    holdout_returned: int
    holdout_rate: float
    lift: float  # the difference of the rates, with its 95% interval
    low: float
    high: float
    extra_returns: float  # the listed friends who came back for being listed, likewise
    extra_low: float
    extra_high: float


@dataclass(frozen=True)
class Lift(Comparison):
    id_lists: dict[str, dict[str, int]] = field(default_factory=dict, hash=False)  # ids, matched
    segments: dict[str, Comparison] = field(default_factory=dict, hash=False)  # the largest
    comparable: bool = True
    caveat: str | None = None  # why the groups are not comparable


def compare(counts: Counts, clusters: Clusters) -> Comparison:
    listed, listed_returned, holdout, holdout_returned = counts
    lift = difference(counts, clusters)
    return Comparison(
        *(listed, listed_returned, listed_returned / listed),
        *(holdout, holdout_returned, holdout_returned / holdout),
        *lift,
        *(listed * each for each in lift),
    )


def measure_lift(links: DataFrame) -> Lift:
    """From one run's `(active, churned, campaign_group, returned, segment)`."""
    parts = tallies(links)
    if None not in parts:
        raise InputError(
            "The run's chosen users have no held-out friend, or no other. Next time give "
            "--holdout 10%, and choose enough users for both groups."
        )
    segments = {name: compare(*tally) for name, tally in parts.items() if name is not None}
    return Lift(**vars(compare(*parts[None])), segments=segments)


def tallies(links: DataFrame) -> dict[str | None, tuple[Counts, Clusters]]:
    """Of all friends, under None, and of the largest segments; each only if it has both groups."""
    names = Counts._fields
    is_held, returned = F.col("campaign_group") == "holdout", F.col("returned")
    flags = (~is_held, ~is_held & returned, is_held, is_held & returned)
    rows = links.select(
        "active",
        "churned",
        F.expr("explode(array_distinct(array(NULL, segment))) AS part"),
        *(flag.cast("double").alias(name) for name, flag in zip(names, flags, strict=True)),
    )

    def sums() -> list[Column]:
        return [F.sum(name).alias(name) for name in names]

    friends = rows.drop("active").distinct().groupBy("part").agg(F.array(*sums()).alias("counts"))
    products = (F.sum(F.col(one) * F.col(other)) for one, other in product(names, names))
    inviters = (
        rows.groupBy("part", "active")
        .agg(*sums())
        .groupBy(F.col("part").alias("of"))
        .agg(F.array(*sums()).alias("sums"), F.array(*products).alias("products"))
    )
    largest = (
        friends.where("counts[0] > 0 AND counts[2] > 0")
        .join(inviters, F.col("part").eqNullSafe(F.col("of")), "inner")
        .orderBy(F.expr("-counts[0] - counts[2]"), F.asc_nulls_first("part"))
        .limit(MOST_SEGMENTS + 1)
    )
    return {
        row.part: (
            Counts(*map(int, row.counts)),
            Clusters(np.array(row.sums), np.reshape(row.products, (4, 4))),
        )
        for row in largest.collect()
    }
