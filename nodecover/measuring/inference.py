"""The difference of two return rates, its 95% interval, and the difference that could be shown.

The interval starts as Newcombe's, from the two Wilson intervals, which holds up at low rates and
takes friends to be independent. But an inviter who sends nothing moves none of its friends. What
friends with a common inviter add to the variance is estimated as in a cluster-robust sandwich, with
a friend in the cluster of each of its inviters, and widens the interval by Student's t.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Z = 1.959964  # 95%, two-sided
Z_POWER = 0.841621  # 80%


class Counts(NamedTuple):
    listed: int
    listed_returned: int
    holdout: int
    holdout_returned: int


class Clusters(NamedTuple):
    """Sums over the inviters, with v the `Counts` of one inviter's friends."""

    sums: NDArray[np.float64]  # of v
    products: NDArray[np.float64]  # of the outer product of v with itself


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def rate(users: int, returned: int) -> Estimate:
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


def _shared_margin(counts: Counts, clusters: Clusters) -> float:
    """What has to be added to the margin, in squares. Nothing can be told from two inviters."""
    size = np.array([1, 0, 1, 0])
    # As many inviters of one size would tell as much as these do.
    inviters = float((size @ clusters.sums) ** 2 / max(1.0, size @ clusters.products @ size))
    if inviters < 3:
        return 0.0
    listed, held = counts.listed_returned / counts.listed, counts.holdout_returned / counts.holdout
    sizes = np.repeat([counts.listed, counts.holdout], 2)
    # A friend's residual, and its square, are linear in its own `Counts`.
    residual = np.array([-listed, 1, held, -1]) / sizes
    square = np.array([listed**2, 1 - 2 * listed, held**2, 1 - 2 * held]) / sizes**2
    alone = square @ np.array(counts)
    pairs = residual @ clusters.products @ residual - square @ clusters.sums
    total = (alone + pairs) * inviters / (inviters - 1)  # the rates took one degree of freedom
    return math.sqrt(max(0.0, student(inviters - 1) ** 2 * total - Z**2 * alone))


def student(freedom: float) -> float:
    """The 97.5% point of Student's t, by Fisher's series; within 1% from two degrees of freedom."""
    return Z + sum(c / freedom**k for k, c in enumerate((2.37227, 2.82250, 2.55585, 1.58953), 1))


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
