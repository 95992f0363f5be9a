"""The difference of two return rates, its 95% interval, and the difference that could be shown.

The interval starts as Newcombe's, from the two Wilson intervals, which holds up at low rates and
takes friends to be independent. But an inviter who sends nothing moves none of its friends. What
friends with a common inviter add to the variance is estimated as in a cluster-robust sandwich, with
a friend in the cluster of each of its inviters, and widens the interval by Student's t.

A series is read again after every run, and a 95% interval that is read often is wrong at some time
far more often than in 5% of series. So a series' intervals are a confidence sequence: 1.96 gives way
to Robbins's normal-mixture boundary, which a sum of independent errors ever crosses with a chance of 5%.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc, stdtrit

Z = 1.959964  # 95%, two-sided
ALPHA = 0.05
MIXTURE = 0.5  # in first runs; it makes the sequence narrowest at four runs
Z_POWER = 0.841621  # 80%
RARE = 0.001  # a difference that chance gives less often than this is taken to have a cause


class Counts(NamedTuple):
    listed: float
    listed_returned: float  # or the sum of their values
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


@dataclass(frozen=True)
class Totals:
    """Of one campaign. Values come with `squares`: their sums over friends and over links, by group."""

    counts: Counts
    clusters: Clusters
    squares: NDArray[np.float64] | None = None

    @property
    def has_both_groups(self) -> bool:
        return bool(self.counts.listed and self.counts.holdout)

    @cached_property
    def shared_variance(self) -> float:
        return _shared_variance(self.counts, self.clusters, self.squares)


def pooled(tallies: Sequence[Totals]) -> Totals:
    counts, clusters, squares = zip(
        *((t.counts, t.clusters, t.squares) for t in tallies), strict=True
    )
    return Totals(
        Counts(*np.sum(counts, axis=0).tolist()),
        Clusters(*(np.sum(each, axis=0) for each in zip(*clusters, strict=True))),
        None if squares[0] is None else np.sum(squares, axis=0),
    )


def extra(tallies: Sequence[Totals], z: float = Z) -> Estimate:
    """What being listed added, over campaigns, within `z` standard errors.

    If one of them lacks a group, as a small segment may, all are taken as one.
    """
    if not all(tally.has_both_groups for tally in tallies):
        tallies = [pooled(tallies)]
    sizes = np.array([tally.counts.listed for tally in tallies])
    shared = max(0.0, sizes**2 @ [tally.shared_variance for tally in tallies])
    if tallies[0].squares is None:
        listed, counts = sizes.sum(), _as_one([tally.counts for tally in tallies])
        return Estimate(*(float(listed * end) for end in _newcombe(counts, shared / listed**2, z)))
    values, variances = np.transpose([_mean_difference(tally) for tally in tallies])
    value, margin = float(sizes @ values), z * math.sqrt(sizes**2 @ variances + shared)
    return Estimate(value, value - margin, value + margin)


def _as_one(campaigns: Sequence[Counts]) -> Counts:
    """One campaign that has the same lift as these together, and is as exact.

    Each holdout's rate weighs as much as its listed group. Adding up the campaigns' own margins would
    not do: that of a holdout with two returns is lopsided, and the sum would keep the slant.
    """
    listed, listed_returned, holdout, holdout_returned = np.transpose(campaigns)
    weights, rates = listed / listed.sum(), holdout_returned / holdout
    mean, size = min(1.0, weights @ rates), 1 / (weights**2 @ (1 / holdout))
    if variance := weights**2 @ (rates * (1 - rates) / holdout):
        size = min(size, mean * (1 - mean) / variance)
    return Counts(listed.sum(), listed_returned.sum(), size, mean * size)


def in_sequence(campaigns: Sequence[Counts]) -> float:
    """The `z` after these campaigns of a series, at which all its intervals so far and to come hold.

    The series' age is its variance in units of the first campaign's, by the groups' sizes alone.
    """
    spreads = [c.listed * (1 + c.listed / c.holdout) for c in campaigns if c.listed and c.holdout]
    return boundary(sum(spreads) / spreads[0] if spreads else 1)


def boundary(age: float) -> float:
    return math.sqrt((1 + MIXTURE / age) * math.log((1 + age / MIXTURE) / ALPHA**2))


def rate(users: float, returned: float, z: float = Z) -> Estimate:
    """Wilson's interval."""
    centre = (returned + z**2 / 2) / (users + z**2)
    half = z * math.sqrt(returned * (users - returned) / users + z**2 / 4) / (users + z**2)
    return Estimate(returned / users, max(0.0, centre - half), min(1.0, centre + half))


def difference(counts: Counts, clusters: Clusters | None = None) -> Estimate:
    """The listed friends' rate less the holdout's. Neither group may be empty."""
    shared = 0.0 if clusters is None else max(0.0, _shared_variance(counts, clusters))
    return _newcombe(counts, shared, Z)


def _newcombe(counts: Counts, shared_variance: float, z: float) -> Estimate:
    listed, held = rate(*counts[:2], z), rate(*counts[2:], z)
    lift, shared = listed.value - held.value, z * math.sqrt(shared_variance)
    return Estimate(
        lift,
        max(-1.0, lift - math.hypot(listed.value - listed.low, held.high - held.value, shared)),
        min(1.0, lift + math.hypot(listed.high - listed.value, held.value - held.low, shared)),
    )


def per_invited(gained: Estimate, invited: float) -> Estimate:
    """Wald's ratio: the extra returns come from the listed friends who were really `invited`.

    That holds whoever chose to send, as long as being listed does nothing but through an invitation.
    """
    value, low, high = (end / invited for end in gained)
    return Estimate(value, min(value, max(-1.0, low)), max(value, min(1.0, high)))


def _mean_difference(tally: Totals) -> tuple[float, float]:
    """With its variance if friends are independent, widened as Student's t widens an interval.

    A few users bring in most, and the smaller group often lacks them, which would narrow its
    interval just when it is wrong. So neither group's variance is taken as less than that of both.
    """
    assert tally.squares is not None
    sizes, sums = np.array(tally.counts[::2]), np.array(tally.counts[1::2])
    means, freedom = sums / sizes, max(1, sizes.sum() - 2)
    spread = np.maximum(0, tally.squares[0] - sums * means)
    variance = (np.maximum(spread.sum() / freedom, spread / np.maximum(1, sizes - 1)) / sizes).sum()
    return means[0] - means[1], variance * (stdtrit(freedom, 1 - ALPHA / 2) / Z) ** 2


def _shared_variance(
    counts: Counts, clusters: Clusters, squares: NDArray[np.float64] | None = None
) -> float:
    """What has to be added to the variance; by chance it may be negative. Two inviters tell nothing."""
    size = np.array([1, 0, 1, 0])
    # As many inviters of one size would tell as much as these do.
    inviters = float((size @ clusters.sums) ** 2 / max(1.0, size @ clusters.products @ size))
    if inviters < 3:
        return 0.0
    listed, held = counts.listed_returned / counts.listed, counts.holdout_returned / counts.holdout
    sizes = np.repeat([counts.listed, counts.holdout], 2)
    if squares is None:  # 0 and 1 are their own squares
        squares = np.array([counts[1::2], clusters.sums[1::2]])
    # A friend's residual is linear in its own `Counts`, and so is its square, but for the value's own.
    residual = np.array([-listed, 1, held, -1]) / sizes
    square = np.array([listed**2, -2 * listed, held**2, -2 * held]) / sizes**2
    alone, linked = np.array([counts, clusters.sums]) @ square + squares @ (1 / sizes[::2] ** 2)
    pairs = residual @ clusters.products @ residual - linked
    total = (alone + pairs) * inviters / (inviters - 1)  # the rates took one degree of freedom
    return float((stdtrit(inviters - 1, 1 - ALPHA / 2) / Z) ** 2 * total - alone)


def is_as_drawn(held: int, friends: int, share: float, among: int = 1) -> bool:
    """By the binomial test, as one `among` so many."""
    tail = min(bdtr(held, friends, share), bdtrc(held - 1, friends, share))
    return not friends or tail > RARE / 2 / among


def left_alike(listed: int, listed_stayed: int, held: int, held_stayed: int) -> bool:
    """By Fisher's exact test."""
    from scipy.stats import fisher_exact  # which takes a second to load

    table = [[listed_stayed, listed - listed_stayed], [held_stayed, held - held_stayed]]
    return bool(fisher_exact(table).pvalue > RARE)


def detectable(listed: float, holdout: float, expected_rate: float) -> float:
    """The lift that groups of these sizes show in 80% of campaigns, if friends are independent."""
    if not listed or not holdout:
        return 1.0
    users = listed + holdout
    chance = (expected_rate * users + 2) / (users + 4)  # a rate of 0 or 1 would promise certainty
    return min(1.0, (Z + Z_POWER) * math.sqrt(chance * (1 - chance) * (1 / listed + 1 / holdout)))


def runs_to_detect(
    lift: float,
    expected_rate: float,
    each: Counts,
    before: Sequence[Counts] = (),
    gained: float = 0,
) -> int | None:
    """After how many more runs, with groups like `each`, 80% of series show `lift`. None beyond 100.

    The runs `before` have measured `gained` extra returns.
    """

    def variance(run: Counts) -> float:
        return (
            run.listed * detectable(run.listed, run.holdout, expected_rate) / (Z + Z_POWER)
        ) ** 2

    for more in range(1, 101):
        runs = [*before, *[each] * more]
        needed = in_sequence(runs) * math.sqrt(sum(map(variance, runs)))
        if gained + lift * more * each.listed >= needed + Z_POWER * math.sqrt(
            more * variance(each)
        ):
            return more
    return None


def share_to_detect(lift: float, friends: int, expected_rate: float) -> float | None:
    """The smallest holdout, in whole percent, that shows `lift`. None if even half would not."""
    for share in (percent / 100 for percent in range(1, 51)):
        if detectable(friends * (1 - share), friends * share, expected_rate) <= lift:
            return share
    return None
