"""The difference of two return rates, its 95% interval, and the difference that could be shown.

The interval starts as Newcombe's, from the two Wilson intervals, which holds up at low rates and
takes friends to be independent. But an inviter who sends nothing moves none of its friends. What
friends with a common inviter add to the variance is estimated as in a cluster-robust sandwich, with
a friend in the cluster of each of its inviters, and widens the interval by Student's t.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, bdtrc, stdtrit

Z = 1.959964  # 95%, two-sided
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


class Tally(NamedTuple):
    """Of one campaign. Values come with `squares`: their sums over friends and over links, by group."""

    counts: Counts
    clusters: Clusters
    squares: NDArray[np.float64] | None = None

    @property
    def has_both_groups(self) -> bool:
        return bool(self.counts.listed and self.counts.holdout)


def pooled(tallies: Sequence[Tally]) -> Tally:
    counts, clusters, squares = zip(*tallies, strict=True)
    return Tally(
        Counts(*np.sum(counts, axis=0).tolist()),
        Clusters(*(np.sum(each, axis=0) for each in zip(*clusters, strict=True))),
        None if squares[0] is None else np.sum(squares, axis=0),
    )


def extra(tallies: Sequence[Tally]) -> Estimate:
    """What being listed added, over campaigns. Their margins add up in squares, on each side.

    If one of them lacks a group, as a small segment may, all are taken as one.
    """
    if not all(tally.has_both_groups for tally in tallies):
        tallies = [pooled(tallies)]
    each = [
        t.counts.listed
        * np.array(difference(*t[:2]) if t.squares is None else _mean_difference(t, t.squares))
        for t in tallies
    ]
    values, lows, highs = np.transpose(each)
    total = float(values.sum())
    return Estimate(total, total - math.hypot(*values - lows), total + math.hypot(*highs - values))


def rate(users: float, returned: float) -> Estimate:
    """Wilson's interval."""
    centre = (returned + Z**2 / 2) / (users + Z**2)
    half = Z * math.sqrt(returned * (users - returned) / users + Z**2 / 4) / (users + Z**2)
    return Estimate(returned / users, max(0.0, centre - half), min(1.0, centre + half))


def difference(counts: Counts, clusters: Clusters | None = None) -> Estimate:
    """The listed friends' rate less the holdout's. Neither group may be empty."""
    listed, held = rate(*counts[:2]), rate(*counts[2:])
    lift = listed.value - held.value
    shared = 0.0 if clusters is None else _shared_margin(counts, clusters)
    return Estimate(
        lift,
        max(-1.0, lift - math.hypot(listed.value - listed.low, held.high - held.value, shared)),
        min(1.0, lift + math.hypot(listed.high - listed.value, held.value - held.low, shared)),
    )


def _mean_difference(tally: Tally, squares: NDArray[np.float64]) -> Estimate:
    """A few users bring in most, and the smaller group often lacks them, which would narrow its
    interval just when it is wrong. So neither group's variance is taken as less than that of both."""
    sizes, sums = np.array(tally.counts[::2]), np.array(tally.counts[1::2])
    means = sums / sizes
    spread = np.maximum(0, squares[0] - sums * means)
    both = spread.sum() / max(1, sizes.sum() - 2)
    variance = (np.maximum(both, spread / np.maximum(1, sizes - 1)) / sizes).sum()
    own = stdtrit(max(1, sizes.sum() - 2), 0.975) * math.sqrt(variance)
    margin, value = math.hypot(own, _shared_margin(*tally)), float(means[0] - means[1])
    return Estimate(value, value - margin, value + margin)


def _shared_margin(
    counts: Counts, clusters: Clusters, squares: NDArray[np.float64] | None = None
) -> float:
    """What has to be added to the margin, in squares. Nothing can be told from two inviters."""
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
    return math.sqrt(max(0.0, stdtrit(inviters - 1, 0.975) ** 2 * total - Z**2 * alone))


def is_as_drawn(held: int, friends: int, share: float) -> bool:
    """By the binomial test."""
    return (
        not friends or min(bdtr(held, friends, share), bdtrc(held - 1, friends, share)) > RARE / 2
    )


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


def share_to_detect(lift: float, friends: int, expected_rate: float) -> float | None:
    """The smallest holdout, in whole percent, that shows `lift`. None if even half would not."""
    for share in (percent / 100 for percent in range(1, 51)):
        if detectable(friends * (1 - share), friends * share, expected_rate) <= lift:
            return share
    return None
