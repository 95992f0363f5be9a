"""Compare the two arms of `--versus`: each one's extra returns for each user asked.

An arm is credited with what its planned lists would add if it were alone. Its friends are its *own*,
or *shared* if the other arm planned them too. A shared friend is drawn to one arm, so those whom an
arm lists stand for all shared friends:

    extra returns = own friends x (rate of the listed own - rate of the held-out own)
                  + shared friends x (rate of the shared whom it lists - rate of the held-out shared)

The held-out shared friends are a control for both arms, so their noise cancels in the difference.
Every figure is thus a weighted sum of return rates, with the interval of `inference.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodecover.campaign.inference import (
    Clusters,
    Counts,
    Estimate,
    Z,
    cluster_variance,
    equivalent_rate,
    mixture_boundary,
    runs_until_shown,
    sequential_z,
    sum_of_rates,
)

# The positions of an arm's four groups of friends.
OWN_LISTED, OWN_HELD, SHARED_LISTED, SHARED_HELD = range(4)
LISTED = [OWN_LISTED, SHARED_LISTED]
HELD = [OWN_HELD, SHARED_HELD]


class Arm(NamedTuple):
    """The sufficient statistics of one arm in one run."""

    asked: int
    counts: NDArray[np.float64]  # each group's size and returns, in turn
    clusters: Clusters

    @property
    def sizes(self) -> NDArray[np.float64]:
        return self.counts[::2]

    @property
    def returns(self) -> NDArray[np.float64]:
        return self.counts[1::2]


Arms = tuple[Arm, Arm]  # ours, and then the other


@dataclass(frozen=True)
class ArmFigures:
    """One arm's groups, and what its lists would bring for each user asked if it were alone."""

    asked: int
    listed: int
    listed_returned: int
    holdout: int
    holdout_returned: int
    shared: int  # of its listed and held-out friends, those whom the other arm planned too
    extra_per_asked: float
    low: float
    high: float
    conversion_rate: float  # all returns for each user asked, extra or not


class Versus(NamedTuple):
    difference: Estimate
    arms: tuple[ArmFigures, ArmFigures]
    runs_needed: int | None  # None if the difference is shown, or would take too many runs


def has_all_groups(arms: Arms) -> bool:
    return all(arm.sizes[LISTED].any() and arm.sizes[HELD].any() for arm in arms)


def compare_arms(runs: Sequence[Arms], is_sequential: bool = False) -> Versus:
    """Compare the arms over these runs, each of which `has_all_groups`."""
    z = sequential_z([_pooled_counts(arms) for arms in runs]) if is_sequential else Z
    weights = []  # for each side, by run, arm and group
    variances = []
    figures = []
    for side in (0, 1):
        own_arms = [arms[side] for arms in runs]
        asked = sum(arm.asked for arm in own_arms)
        weights.append(np.array([_weights(arms, side) for arms in runs]) / asked)
        variances.append(_variance_of_the_split(runs, side) / asked**2)
        sizes = np.sum([arm.sizes for arm in own_arms], axis=0)
        returns = np.sum([arm.returns for arm in own_arms], axis=0)
        extra = _estimate(runs, weights[side], variances[side], z)
        figures.append(
            ArmFigures(
                asked=asked,
                listed=int(sizes[LISTED].sum()),
                listed_returned=int(returns[LISTED].sum()),
                holdout=int(sizes[HELD].sum()),
                holdout_returned=int(returns[HELD].sum()),
                shared=int(sizes[SHARED_LISTED] + sizes[SHARED_HELD]),
                extra_per_asked=extra.value,
                low=extra.low,
                high=extra.high,
                conversion_rate=float((weights[side] * _rates(runs))[..., LISTED].sum()),
            )
        )
    difference = _estimate(runs, weights[0] - weights[1], sum(variances), z)
    return Versus(difference, (figures[0], figures[1]), _runs_needed(difference, len(runs), z))


def _pooled_counts(arms: Arms) -> Counts:
    return Counts(*np.reshape([arm.counts for arm in arms], (4, 4)).sum(axis=0))


def _rates(runs: Sequence[Arms]) -> NDArray[np.float64]:
    return np.array([[arm.returns / np.maximum(1, arm.sizes) for arm in arms] for arms in runs])


def _weights(arms: Arms, side: int) -> NDArray[np.float64]:
    """Return the weight of each arm's and group's rate in the extra returns of the arm `side`."""
    sizes = np.array([arm.sizes for arm in arms])
    own = sizes[side, [OWN_LISTED, OWN_HELD]].sum()
    shared = sizes[:, [SHARED_LISTED, SHARED_HELD]].sum()
    shared_held = sizes[:, SHARED_HELD]

    def friends_behind(own_size: float, shared_size: float) -> tuple[float, float]:
        """Return for how many friends two groups stand. If one is empty, the other stands for all."""
        if not shared_size:
            return own + shared, 0.0
        return (own, shared) if own_size else (0.0, own + shared)

    weights = np.zeros(sizes.shape)
    weights[side, LISTED] = friends_behind(*sizes[side, LISTED])
    of_own, of_shared = friends_behind(sizes[side, OWN_HELD], shared_held.sum())
    weights[side, OWN_HELD] = -of_own
    weights[:, SHARED_HELD] = -of_shared * shared_held / max(1, shared_held.sum())
    return weights


def _estimate(
    runs: Sequence[Arms], weights: NDArray[np.float64], variance: float, z: float
) -> Estimate:
    """Return the sum of the rates under these weights, with `variance` added to its own."""
    clustered = sum(
        cluster_variance(arm.counts, arm.clusters, weights=of_arm)
        for arms, of_run in zip(runs, weights, strict=True)
        for arm, of_arm in zip(arms, of_run, strict=True)
    )
    counts = np.array([[arm.counts for arm in arms] for arms in runs])
    sizes, returns = counts[..., ::2], counts[..., 1::2]
    is_listed = np.isin(np.arange(4), LISTED)
    # The margins of small groups are skewed, so groups of one kind are joined before they add up.
    kinds = [kind & sign for kind in (is_listed, ~is_listed) for sign in (weights > 0, weights < 0)]
    groups = [equivalent_rate(weights[at], sizes[at], returns[at]) for at in kinds if at.any()]
    return Estimate(*map(float, sum_of_rates(groups, max(0.0, clustered) + variance, z)))


def _variance_of_the_split(runs: Sequence[Arms], side: int) -> float:
    """Return what the draw of the active users adds to the variance of an arm's extra returns.

    By chance one arm gets the users with longer lists. Each arm takes the best of its users, which
    doubles the variance of their lists' lengths if those have an exponential tail.
    """
    weights = np.array([_weights(arms, side) for arms in runs])
    lift = (weights * _rates(runs)).sum() / weights[..., LISTED].sum()
    size = np.resize([1, 0], 8)
    variance = 0.0
    for arms, of_run in zip(runs, weights, strict=True):
        arm = arms[side]
        links = size @ arm.clusters.sums
        squared_deviations = size @ arm.clusters.products @ size - links**2 / arm.asked
        friends_per_link = of_run[:, LISTED].sum() / links
        variance += 2 * (lift * friends_per_link) ** 2 * max(0.0, squared_deviations)
    return variance


def _runs_needed(difference: Estimate, runs: int, z: float) -> int | None:
    """Return how many more runs like these would show a true difference of the size seen so far."""
    if not difference.low <= 0 <= difference.high:
        return None
    gain = abs(difference.value)
    variance = (runs * (difference.high - difference.low) / (2 * z)) ** 2
    return runs_until_shown(
        runs * gain, variance, gain, variance / runs, lambda more: mixture_boundary(runs + more)
    )
