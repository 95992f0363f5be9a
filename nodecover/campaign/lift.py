"""After a campaign: did listed friends come back more often than held-out ones?"""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.inference import (
    Clusters,
    Counts,
    Estimate,
    Totals,
    Z,
    pooled,
    total_effect,
)
from nodecover.campaign.versus import ArmFigures

MOST_SEGMENTS = 12
REST = "(the rest)"
# For each run id, the totals of its returns, and then those of their values if there are any.
RunTotals = dict[str, tuple[Totals, ...]]
# The same for each segment, and under the key None for all friends.
SegmentTotals = dict[str | None, RunTotals]


class GroupSums(NamedTuple):
    """The fields of `Totals`, for any number of groups."""

    counts: NDArray[np.float64]
    clusters: Clusters
    squares: NDArray[np.float64]


def estimate_of(value: float | None, low: float | None, high: float | None) -> Estimate:
    """Return three fields of a result as an estimate. The caller knows that they are measured."""
    assert value is not None and low is not None and high is not None
    return Estimate(value, low, high)


@dataclass(frozen=True)
class Comparison:
    """The two groups' counts, and estimates with 95% intervals.

    The estimates are None if the groups are not comparable.
    """

    listed: int  # without the refills
    listed_returned: int
    listed_rate: float
    holdout: int
    holdout_returned: int
    holdout_rate: float
    lift: float | None = None  # the difference of the rates
    low: float | None = None
    high: float | None = None
    extra_returns: float | None = None  # the listed friends who came back for being listed
    extra_low: float | None = None
    extra_high: float | None = None
    extra_value: float | None = None  # what they brought in
    value_low: float | None = None
    value_high: float | None = None

    @property
    def counts(self) -> Counts:
        return Counts(self.listed, self.listed_returned, self.holdout, self.holdout_returned)

    @property
    def lift_estimate(self) -> Estimate:
        return estimate_of(self.lift, self.low, self.high)

    @property
    def extra_estimate(self) -> Estimate:
        return estimate_of(self.extra_returns, self.extra_low, self.extra_high)


@dataclass(frozen=True)
class Lift(Comparison):
    logs: list[str] = field(default_factory=list, hash=False)  # in which the returns were counted
    id_lists: dict[str, dict[str, int]] = field(default_factory=dict, hash=False)  # ids, matched
    set_aside: dict[str, int] = field(default_factory=dict, hash=False)  # rows of the logs
    segments: dict[str, Comparison] = field(default_factory=dict, hash=False)  # the largest
    comparable: bool = True
    caveat: str | None = None  # why the groups are not comparable
    spent: float | None = None  # by runs with --spend
    return_on_spend: float | None = None  # `extra_value` over `spent`
    return_low: float | None = None
    return_high: float | None = None
    # With a log of sends: the fields of `sends.Funnel`, and the effect on an invited friend.
    asked: int | None = None
    sent: int | None = None
    invited: int | None = None
    invited_returned: int | None = None
    holdout_invited: int | None = None
    lift_per_invited: float | None = None
    per_invited_low: float | None = None
    per_invited_high: float | None = None
    # With --versus: our arm's extra returns for each user asked, less the other arm's.
    versus: float | None = None
    versus_low: float | None = None
    versus_high: float | None = None
    versus_way: str | None = None  # last-seen, degree or table
    versus_runs: int | None = None  # how many runs are compared
    versus_runs_needed: int | None = None  # so many more would tell, if the difference is as seen
    arms: dict[str, ArmFigures] = field(default_factory=dict, hash=False)
    # The window, if the returns have times. It includes `window_start`, but not `window_end`.
    window_start: dt.datetime | None = None
    window_end: dt.datetime | None = None
    first_day: dt.date | None = None
    last_day: dt.date | None = None
    warnings: list[str] = field(default_factory=list, hash=False)

    def with_spend(self, spent: Sequence[float | None]) -> Self:
        """Add what the runs spent and the return on it, unless one of them had no --spend."""
        if None in spent:
            return self
        total = sum(filter(None, spent), 0.0)
        if not total or self.extra_value is None:
            return replace(self, spent=total)
        extra_value = estimate_of(self.extra_value, self.value_low, self.value_high)
        value, low, high = (end / total for end in extra_value)
        return replace(self, spent=total, return_on_spend=value, return_low=low, return_high=high)


@dataclass(frozen=True, kw_only=True)
class RunLift(Lift):
    """One run of a series."""

    run_id: str
    day: dt.date
    total: float  # the extra returns of this run and the earlier ones
    total_low: float
    total_high: float


@dataclass(frozen=True, kw_only=True)
class SeriesLift(Lift):
    series: str
    runs: list[RunLift] = field(hash=False)
    left_out: dict[str, str] = field(hash=False)  # the reason, by run id


def without_estimates(returns: Totals) -> Comparison:
    listed, listed_returned, holdout, holdout_returned = map(int, returns.counts)
    return Comparison(
        listed=listed,
        listed_returned=listed_returned,
        listed_rate=listed_returned / listed,
        holdout=holdout,
        holdout_returned=holdout_returned,
        holdout_rate=holdout_returned / holdout,
    )


def compare(runs: Sequence[Sequence[Totals]], z: float) -> Comparison:
    """Compare the groups of one run or several, given each one's totals as in `RunTotals`."""
    returns, *values = zip(*runs, strict=True)
    groups = without_estimates(pooled(returns))
    extra = total_effect(returns, z)
    comparison = replace(
        groups,
        lift=extra.value / groups.listed,
        low=extra.low / groups.listed,
        high=extra.high / groups.listed,
        extra_returns=extra.value,
        extra_low=extra.low,
        extra_high=extra.high,
    )
    if not values:
        return comparison
    value, low, high = total_effect(values[0], z)
    return replace(comparison, extra_value=value, value_low=low, value_high=high)


def largest_segments(links: DataFrame, with_rest: bool) -> Column:
    """Return `segment` for the largest segments that have both groups, and else `REST` or NULL."""
    friends = links.select("run_id", "churned", "campaign_group", "segment").dropna().distinct()
    sizes = friends.groupBy("segment").agg(
        F.count("*").alias("size"), F.count_distinct("campaign_group").alias("groups")
    )
    largest = sizes.where("groups = 2").orderBy(F.desc("size"), "segment").take(MOST_SEGMENTS)
    shown = F.when(F.col("segment").isin([row.segment for row in largest]), F.col("segment"))
    return shown.otherwise(REST) if with_rest else shown


def segment_totals(links: DataFrame, outcomes: Sequence[str]) -> SegmentTotals:
    """Aggregate `(run_id, active, churned, campaign_group, segment)` and the `outcomes` columns."""
    totals: SegmentTotals = defaultdict(lambda: defaultdict(tuple))
    for outcome in outcomes:
        for (segment, run_id), of_outcome in _totals_of_outcome(links, outcome).items():
            totals[segment][run_id] += (of_outcome,)
    return {segment: dict(runs) for segment, runs in totals.items()}


def _totals_of_outcome(links: DataFrame, outcome: str) -> dict[tuple[str | None, str], Totals]:
    """Return the totals by segment and run id."""
    # Each link counts once for all friends, under NULL, and once for its segment.
    segments = F.expr("explode(array_distinct(array(NULL, segment))) AS segment")
    rows = links.select("run_id", "active", "churned", "campaign_group", outcome, segments)
    held_out = F.col("campaign_group") == "holdout"
    totals = {}
    for key, sums in group_sums(rows, "segment", [~held_out, held_out], outcome).items():
        squares = None if outcome == "returned" else sums.squares
        totals[key] = Totals(Counts(*sums.counts.tolist()), sums.clusters, squares)
    return totals


def group_sums(
    links: DataFrame, by: str, groups: Sequence[Column], outcome: str
) -> dict[tuple[str | None, str], GroupSums]:
    """Return the sums for each value of `by` and run id, in one job over friends and one over inviters.

    `groups` has a condition on the links for each group of friends.
    """
    y = F.col(outcome).cast("double")
    members = [group.cast("double") for group in groups]
    counts = [term for member in members for term in (member, member * y)]
    squares = [member * y * y for member in members]
    terms = {f"term{index}": term for index, term in enumerate([*counts, *squares])}
    rows = links.select(
        by, "run_id", "active", "churned", *(term.alias(name) for name, term in terms.items())
    )
    size = len(counts)
    sums = [F.sum(name).alias(name) for name in terms]
    products = [F.sum(F.col(a) * F.col(b)) for a, b in product([*terms][:size], repeat=2)]
    friends = rows.drop("active").distinct().groupBy(by, "run_id").agg(F.array(*sums))
    inviters = (
        rows.groupBy(by, "run_id", "active")
        .agg(*sums)
        .groupBy(by, "run_id")
        .agg(F.array(*sums), F.array(*products))
    )
    friend_sums = {(value, run_id): values for value, run_id, values in friends.collect()}
    results = {}
    for value, run_id, over_links, outer_products in inviters.collect():
        over_friends = friend_sums[value, run_id]
        results[value, run_id] = GroupSums(
            np.array(over_friends[:size]),
            Clusters(np.array(over_links[:size]), np.reshape(outer_products, (size, size))),
            np.array([over_friends[size:], over_links[size:]]),
        )
    return results


def lift_of(totals: SegmentTotals, run_ids: Sequence[str], with_rest: bool, z: float = Z) -> Lift:
    """Return the lift over these runs, each of which has both groups.

    A segment needs both groups too, or it joins the rest.
    """

    def by_run(*segments: str | None) -> list[tuple[Totals, ...]]:
        """Return the totals of these segments together, for each run that has any of them."""
        runs = []
        for run_id in run_ids:
            parts = [totals[name][run_id] for name in segments if run_id in totals[name]]
            if parts:
                runs.append(tuple(map(pooled, zip(*parts, strict=True))))
        return runs

    def returns(*segments: str) -> Totals:
        return pooled([run[0] for run in by_run(*segments)])

    def size(segment: str) -> float:
        counts = returns(segment).counts
        return counts.listed + counts.holdout

    present = [name for name in totals if name is not None and by_run(name)]
    shown = [name for name in present if name != REST and returns(name).has_both_groups]
    shown.sort(key=lambda name: (-size(name), name))
    rest = [name for name in present if name not in shown] if with_rest else []
    if rest and not returns(*rest).has_both_groups:
        rest.append(shown.pop())
    segments = {name: compare(by_run(name), z) for name in shown}
    if rest:
        segments[REST] = compare(by_run(*rest), z)
    return Lift(**vars(compare(by_run(None), z)), segments=segments)
