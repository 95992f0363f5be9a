"""The difference of two return rates, its 95% interval, and the difference that could be detected.

The interval starts as Newcombe's, from the two Wilson intervals, which holds up at low rates and
takes friends to be independent. But an inviter who sends nothing moves none of its friends. What
friends with a common inviter add to the variance is estimated as in a cluster-robust sandwich, with
a friend in the cluster of each of its inviters, and widens the interval by Student's t.

A series is read again after every run, and a 95% interval that is read often is wrong at some time
far more often than in 5% of series. So a series' intervals are a confidence sequence: 1.96 gives way
to Robbins's normal-mixture boundary, which a sum of independent errors ever crosses with a
probability of 5%.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import bdtr, bdtrc, stdtrit

Z = 1.959964  # 95%, two-sided
ALPHA = 0.05
# The mixture's variance, in units of the first run's. It makes the sequence narrowest at four runs.
MIXTURE = 0.5
Z_POWER = 0.841621  # 80%
BALANCE_ALPHA = 0.001  # the level of the tests of whether two groups are comparable
MOST_RUNS = 100  # that `runs_to_detect` looks ahead


class Counts(NamedTuple):
    """The sizes of the two groups and their outcomes: returns, or the sum of their values."""

    listed: float
    listed_returned: float
    holdout: float
    holdout_returned: float


class Clusters(NamedTuple):
    """Sums over the inviters, with v the `Counts` of one inviter's friends."""

    sums: NDArray[np.float64]  # of v
    products: NDArray[np.float64]  # of the outer product of v with itself


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


class WeightedRate(NamedTuple):
    """A group's return rate as a term of a sum."""

    weight: float
    users: float
    returned: float


@dataclass(frozen=True)
class Totals:
    """The sufficient statistics of one outcome in one campaign."""

    counts: Counts
    clusters: Clusters
    # The sums of squared values, or None for an outcome of 0 and 1. The rows are the sums over
    # friends and over links, and the columns are the listed and the held-out group.
    squares: NDArray[np.float64] | None = None

    @property
    def has_both_groups(self) -> bool:
        return bool(self.counts.listed and self.counts.holdout)

    @cached_property
    def cluster_variance(self) -> float:
        return cluster_variance(self.counts, self.clusters, self.squares)


def pooled(campaigns: Sequence[Totals]) -> Totals:
    """Return the totals of several campaigns, or segments, as if they were one."""
    counts = np.sum([each.counts for each in campaigns], axis=0)
    sums = np.sum([each.clusters.sums for each in campaigns], axis=0)
    products = np.sum([each.clusters.products for each in campaigns], axis=0)
    squares = [each.squares for each in campaigns if each.squares is not None]
    return Totals(
        Counts(*counts.tolist()),
        Clusters(sums, products),
        np.sum(squares, axis=0) if squares else None,
    )


def total_effect(campaigns: Sequence[Totals], z: float = Z) -> Estimate:
    """Return the returns, or the value, that being listed added, within `z` standard errors.

    If one of the campaigns lacks a group, as a small segment may, all are pooled into one.
    """
    if not all(each.has_both_groups for each in campaigns):
        campaigns = [pooled(campaigns)]
    sizes = np.array([each.counts.listed for each in campaigns])
    clustered = max(0.0, sizes**2 @ [each.cluster_variance for each in campaigns])
    if campaigns[0].squares is None:
        listed = sizes.sum()
        counts = _equivalent_campaign([each.counts for each in campaigns])
        lift = _newcombe(counts, clustered / listed**2, z)
        return Estimate(*(float(listed * end) for end in lift))
    differences, variances = np.transpose([_mean_difference(each) for each in campaigns])
    value = float(sizes @ differences)
    margin = z * math.sqrt(sizes**2 @ variances + clustered)
    return Estimate(value, value - margin, value + margin)


def _equivalent_campaign(campaigns: Sequence[Counts]) -> Counts:
    """Return one campaign with the same lift and precision as these together.

    Each holdout's rate weighs as much as its listed group. Adding up the campaigns' own margins would
    not do: that of a holdout with two returns is skewed, and the sum would keep the skew.
    """
    listed, listed_returned, holdout, holdout_returned = np.transpose(campaigns)
    holdouts = equivalent_rate(listed, holdout, holdout_returned)
    return Counts(listed.sum(), listed_returned.sum(), holdouts.users, holdouts.returned)


def equivalent_rate(
    weights: NDArray[np.float64], users: NDArray[np.float64], returned: NDArray[np.float64]
) -> WeightedRate:
    """Return one group with the same weighted rate and precision as these. The weights have one sign."""
    shares = weights / weights.sum()
    rates = returned / users
    mean = min(1.0, shares @ rates)
    effective_size = 1 / (shares**2 @ (1 / users))
    if variance := shares**2 @ (rates * (1 - rates) / users):
        effective_size = min(effective_size, mean * (1 - mean) / variance)
    return WeightedRate(weights.sum(), effective_size, mean * effective_size)


def sequential_z(campaigns: Sequence[Counts]) -> float:
    """Return the `z` of a series' confidence sequence after these campaigns.

    The variance so far is estimated from the sizes of the groups alone.
    """
    variances = [c.listed * (1 + c.listed / c.holdout) for c in campaigns if c.listed and c.holdout]
    return mixture_boundary(sum(variances) / variances[0] if variances else 1)


def mixture_boundary(variance: float) -> float:
    """Return Robbins's boundary in standard errors. `variance` is in units of the first run's."""
    return math.sqrt((1 + MIXTURE / variance) * math.log((1 + variance / MIXTURE) / ALPHA**2))


def wilson_interval(users: float, returned: float, z: float = Z) -> Estimate:
    centre = (returned + z**2 / 2) / (users + z**2)
    half = z * math.sqrt(returned * (users - returned) / users + z**2 / 4) / (users + z**2)
    return Estimate(returned / users, max(0.0, centre - half), min(1.0, centre + half))


def rate_difference(counts: Counts, clusters: Clusters | None = None) -> Estimate:
    """Return the listed friends' rate minus the holdout's. Neither group may be empty."""
    clustered = 0.0 if clusters is None else max(0.0, cluster_variance(counts, clusters))
    return _newcombe(counts, clustered, Z)


def _newcombe(counts: Counts, clustered: float, z: float) -> Estimate:
    groups = [WeightedRate(1, *counts[:2]), WeightedRate(-1, *counts[2:])]
    lift, low, high = sum_of_rates(groups, clustered, z)
    return Estimate(lift, max(-1.0, low), min(1.0, high))


def sum_of_rates(groups: Sequence[WeightedRate], added_variance: float, z: float) -> Estimate:
    """Return the weighted sum of the rates. The margins of their Wilson intervals add up in squares."""
    total = 0.0
    below = [z * math.sqrt(added_variance)]
    above = below.copy()
    for group in groups:
        rate = wilson_interval(group.users, group.returned, z)
        low, high = sorted([group.weight * rate.low, group.weight * rate.high])
        value = group.weight * rate.value
        total += value
        below.append(value - low)
        above.append(high - value)
    return Estimate(total, total - math.hypot(*below), total + math.hypot(*above))


def effect_per_invited(extra_returns: Estimate, invited: float) -> Estimate:
    """Return Wald's ratio, which credits the extra returns to the friends who were really invited.

    It holds whoever chose to send, as long as being listed does nothing but through an invitation.
    """
    value, low, high = (end / invited for end in extra_returns)
    return Estimate(value, min(value, max(-1.0, low)), max(value, min(1.0, high)))


def _mean_difference(totals: Totals) -> tuple[float, float]:
    """Return the difference of the groups' mean values, and its variance for independent friends.

    The variance is widened as Student's t widens an interval. A few users bring in most of the value,
    and the smaller group often lacks them, which would narrow its interval just when it is wrong. So
    neither group's variance is taken as less than the pooled one.
    """
    assert totals.squares is not None
    counts = totals.counts
    sizes = np.array([counts.listed, counts.holdout])
    sums = np.array([counts.listed_returned, counts.holdout_returned])
    means = sums / sizes
    degrees_of_freedom = max(1, sizes.sum() - 2)
    squared_deviations = np.maximum(0, totals.squares[0] - sums * means)
    pooled_variance = squared_deviations.sum() / degrees_of_freedom
    group_variances = squared_deviations / np.maximum(1, sizes - 1)
    variance = (np.maximum(pooled_variance, group_variances) / sizes).sum()
    return means[0] - means[1], variance * _student_factor(degrees_of_freedom)


def _student_factor(degrees_of_freedom: float) -> float:
    """Return the factor on a variance that turns a normal interval into Student's."""
    return float((stdtrit(degrees_of_freedom, 1 - ALPHA / 2) / Z) ** 2)


def cluster_variance(
    counts: ArrayLike,
    clusters: Clusters,
    squares: NDArray[np.float64] | None = None,
    weights: ArrayLike = (1, -1),
) -> float:
    """Return what common inviters add to the variance of the lift. By chance it may be negative.

    `counts` has each group's size and outcome in turn, as `Counts` does for two groups. With other
    `weights` than the default, it is the variance of that weighted sum of the groups' means.
    """
    counts = np.asarray(counts, np.float64)
    size = np.resize([1, 0], len(counts))  # picks a cluster's number of friends from its counts
    # The effective number of inviters: so many of equal size would be as informative.
    inviters = float((size @ clusters.sums) ** 2 / max(1.0, size @ clusters.products @ size))
    if inviters < 3:  # too few to estimate it from
        return 0.0
    sizes = np.maximum(1, counts[::2])
    means = counts[1::2] / sizes
    scales = np.asarray(weights) / sizes
    if squares is None:  # 0 and 1 are their own squares
        squares = np.array([counts[1::2], clusters.sums[1::2]])
    # A friend's residual is linear in its counts. So is the squared residual, apart from the
    # square of the value, which `squares` has.
    residual = np.column_stack([-means * scales, scales]).ravel()
    square = np.column_stack([(means * scales) ** 2, -2 * means * scales**2]).ravel()
    over_friends, over_links = np.array([counts, clusters.sums]) @ square + squares @ scales**2
    over_pairs = residual @ clusters.products @ residual - over_links
    # The rates took one degree of freedom.
    total = (over_friends + over_pairs) * inviters / (inviters - 1)
    return float(_student_factor(inviters - 1) * total - over_friends)


def matches_share(held_out: int, friends: int, share: float, tests: int = 1) -> bool:
    """Return whether the holdout's size passes a binomial test, corrected for so many `tests`."""
    tail = min(bdtr(held_out, friends, share), bdtrc(held_out - 1, friends, share))
    return not friends or tail > BALANCE_ALPHA / 2 / tests


def same_attrition(listed: int, listed_stayed: int, held_out: int, held_out_stayed: int) -> bool:
    """Return whether both groups left the graph equally often, by Fisher's exact test."""
    from scipy.stats import fisher_exact  # which takes a second to load

    table = [[listed_stayed, listed - listed_stayed], [held_out_stayed, held_out - held_out_stayed]]
    return bool(fisher_exact(table).pvalue > BALANCE_ALPHA)


def detectable(listed: float, holdout: float, expected_rate: float) -> float:
    """Return the lift that 80% of campaigns of this size detect, if friends are independent."""
    if not listed or not holdout:
        return 1.0
    users = listed + holdout
    rate = (expected_rate * users + 2) / (users + 4)  # a rate of 0 or 1 would promise certainty
    return min(1.0, (Z + Z_POWER) * math.sqrt(rate * (1 - rate) * (1 / listed + 1 / holdout)))


def runs_to_detect(
    lift: float,
    expected_rate: float,
    each: Counts,
    before: Sequence[Counts] = (),
    gained: float = 0,
) -> int | None:
    """Return after how many more runs 80% of series detect `lift`, or None if over `MOST_RUNS`.

    Every further run has the groups of `each`. The runs `before` measured `gained` extra returns.
    """

    def variance(run: Counts) -> float:
        standard_error = detectable(run.listed, run.holdout, expected_rate) / (Z + Z_POWER)
        return (run.listed * standard_error) ** 2

    return runs_until_shown(
        gained,
        sum(map(variance, before)),
        lift * each.listed,
        variance(each),
        lambda more: sequential_z([*before, *[each] * more]),
    )


def runs_until_shown(
    total: float, variance: float, gain: float, added_variance: float, z: Callable[[int], float]
) -> int | None:
    """Return after how many more runs the total is above zero in 80% of series' intervals.

    Each run adds `gain` to the total and `added_variance` to its variance, and `z` gives the width
    of the interval after so many more runs. The result is None if it is over `MOST_RUNS`.
    """
    for more in range(1, MOST_RUNS + 1):
        threshold = z(more) * math.sqrt(variance + more * added_variance)
        if total + more * gain >= threshold + Z_POWER * math.sqrt(more * added_variance):
            return more
    return None


def share_to_detect(lift: float, friends: int, expected_rate: float) -> float | None:
    """Return the smallest holdout, in whole percent, that detects `lift`, or None if over half."""
    for share in (percent / 100 for percent in range(1, 51)):
        if detectable(friends * (1 - share), friends * share, expected_rate) <= lift:
            return share
    return None
