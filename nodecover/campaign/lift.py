"""After a campaign: did listed friends come back more often than held-out ones?"""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.inference import Clusters, Counts, Estimate, Totals, Z, extra, pooled

MOST_SEGMENTS = 12
REST = "(the rest)"
Tallies = dict[str, tuple[Totals, ...]]  # by run id: of the returns, and of their values if any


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
    extra_value: float | None = field(default=None, kw_only=True)  # what they brought in, likewise
    value_low: float | None = field(default=None, kw_only=True)
    value_high: float | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Lift(Comparison):
    id_lists: dict[str, dict[str, int]] = field(default_factory=dict, hash=False)  # ids, matched
    set_aside: dict[str, int] = field(default_factory=dict, hash=False)  # rows of the log
    segments: dict[str, Comparison] = field(default_factory=dict, hash=False)  # the largest
    comparable: bool = True
    caveat: str | None = None  # why the groups are not comparable
    spent: float | None = None  # by runs with a spend
    return_on_spend: float | None = None  # `extra_value` over `spent`, with its interval
    return_low: float | None = None
    return_high: float | None = None
    asked: int | None = None  # with a log of sends, the fields of `sends.Funnel`
    sent: int | None = None
    invited: int | None = None
    invited_returned: int | None = None
    holdout_invited: int | None = None
    lift_per_invited: float | None = None  # with its interval
    per_invited_low: float | None = None
    per_invited_high: float | None = None
    first_day: dt.date | None = None  # of the returns that count, if they have times
    last_day: dt.date | None = None
    warnings: list[str] = field(default_factory=list, hash=False)

    def with_spend(self, spent: Sequence[float | None]) -> "Lift":
        total = None if None in spent else sum(filter(None, spent), 0.0)
        if not total or self.extra_value is None:
            return replace(self, spent=total)
        ends = (self.extra_value, self.value_low, self.value_high)
        value, low, high = ((each or 0) / total for each in ends)
        return replace(self, spent=total, return_on_spend=value, return_low=low, return_high=high)


@dataclass(frozen=True, kw_only=True)
class RunLift(Lift):
    run_id: str
    day: dt.date
    total: float  # the extra returns up to and with this run, with their interval
    total_low: float
    total_high: float


@dataclass(frozen=True, kw_only=True)
class SeriesLift(Lift):
    series: str
    runs: list[RunLift] = field(hash=False)
    left_out: dict[str, str] = field(hash=False)  # run ids, and why


def compare(runs: Sequence[Sequence[Totals]], z: float) -> Comparison:
    """Of one run or several. Each has a tally of its returns, and may have one of their values."""
    returns, *values = zip(*runs, strict=True)
    listed, listed_returned, holdout, holdout_returned = map(int, pooled(returns).counts)
    gained = extra(returns, z)
    found = Comparison(
        *(listed, listed_returned, listed_returned / listed),
        *(holdout, holdout_returned, holdout_returned / holdout),
        *Estimate(*(each / listed for each in gained)),
        *gained,
    )
    for value, low, high in (extra(each, z) for each in values):
        found = replace(found, extra_value=value, value_low=low, value_high=high)
    return found


def largest_segments(links: DataFrame, with_rest: bool) -> Column:
    """`segment` where it is one of the largest that have both groups; otherwise NULL, or the rest."""
    friends = links.select("run_id", "churned", "campaign_group", "segment").dropna().distinct()
    sizes = friends.groupBy("segment").agg(
        F.count("*").alias("size"), F.count_distinct("campaign_group").alias("groups")
    )
    largest = sizes.where("groups = 2").orderBy(F.desc("size"), "segment").take(MOST_SEGMENTS)
    shown = F.when(F.col("segment").isin([row.segment for row in largest]), F.col("segment"))
    return shown.otherwise(REST) if with_rest else shown


def tallies(links: DataFrame, outcome: Sequence[str]) -> dict[str | None, Tallies]:
    """Of all friends, under None, and of each segment.

    From `(run_id, active, churned, campaign_group, segment)` and the `outcome` columns.
    """
    is_held = (F.col("campaign_group") == "holdout").cast("double")
    found: dict[str | None, Tallies] = defaultdict(lambda: defaultdict(tuple))
    for name in outcome:
        y = F.col(name).cast("double")
        cells = [
            1 - is_held,
            (1 - is_held) * y,
            is_held,
            is_held * y,
            (1 - is_held) * y * y,
            is_held * y * y,
        ]
        rows = links.select(
            *("run_id", "active", "churned"),
            F.expr("explode(array_distinct(array(NULL, segment))) AS part"),
            *(cell.alias(f"v{at}") for at, cell in enumerate(cells)),
        )
        sums = [F.sum(f"v{at}").alias(f"v{at}") for at in range(6)]
        products = (F.sum(F.col(f"v{a}") * F.col(f"v{b}")) for a, b in product(range(4), range(4)))
        friends = rows.drop("active").distinct().groupBy("run_id", "part").agg(F.array(*sums))
        inviters = rows.groupBy("run_id", "part", "active").agg(*sums).groupBy("run_id", "part")
        own = {(run_id, part): totals for run_id, part, totals in friends.collect()}
        for run_id, part, linked, outer in inviters.agg(
            F.array(*sums), F.array(*products)
        ).collect():
            totals = own[run_id, part]
            clusters = Clusters(np.array(linked[:4]), np.reshape(outer, (4, 4)))
            squares = None if name == "returned" else np.array([totals[4:], linked[4:]])
            found[part][run_id] += (Totals(Counts(*totals[:4]), clusters, squares),)
    return {part: dict(runs) for part, runs in found.items()}


def lift_of(
    parts: dict[str | None, Tallies], run_ids: Sequence[str], with_rest: bool, z: float = Z
) -> Lift:
    """Over these runs, which have both groups. A segment needs both too, or it joins the rest."""

    def of(*names: str | None) -> list[tuple[Totals, ...]]:
        runs = ([parts[name][run] for name in names if run in parts[name]] for run in run_ids)
        return [tuple(map(pooled, zip(*run, strict=True))) for run in runs if run]

    def returns(*names: str) -> Totals:
        return pooled([run[0] for run in of(*names)])

    there = [name for name in parts if name is not None and of(name)]
    shown = [name for name in there if name != REST and returns(name).has_both_groups]
    shown.sort(key=lambda name: (-sum(returns(name).counts[::2]), name))
    rest = [name for name in there if name not in shown and with_rest]
    if rest and not returns(*rest).has_both_groups:
        rest.append(shown.pop())
    segments = {name: compare(of(name), z) for name in shown}
    return Lift(
        **vars(compare(of(None), z)),
        segments=segments | ({REST: compare(of(*rest), z)} if rest else {}),
    )
