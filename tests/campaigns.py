"""Simulated campaigns in NumPy, planned by the product's kernels and measured by its estimator.

Each friend has its own propensity to return, which is higher where it has more active friends and is
partly shared within a circle. The probabilities that the plan sees reflect that propensity.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nodecover.campaign.inference import (
    Clusters,
    Counts,
    Totals,
    detectable,
    effect_per_invited,
    rate_difference,
    total_effect,
)
from nodecover.objectives import OBJECTIVES
from nodecover.solver.blocks import Blocks
from nodecover.solver.choices import choice_of, greedy_choice
from nodecover.solver.constraints import Constraints
from nodecover.solver.problem import NO_CAP, offsets


@dataclass(frozen=True)
class Campaign:
    objective: str = "returns"
    method: str = "greedy"
    active: int = 600
    budget: int = 150
    friends_per_active: float = 4  # fewer make the lists overlap more
    list_size: int = NO_CAP
    max_invites: int = NO_CAP
    holdout: float = 0.2
    effect: float = (
        0.0  # the mean probability that an invitation moves a friend who would stay away
    )
    senders: float = 1.0  # the share of the inviters who send at all
    held_out_first: bool = False  # as store format 1 did it


SCENARIOS = {
    "Whole lists": Campaign(),
    "`--list-size 3`": Campaign(list_size=3),
    "`--list-size 8 --max-invites 1`": Campaign(list_size=8, max_invites=1),
    "`mean`, `--max-invites 2`": Campaign(objective="mean", max_invites=2),
    "`reach`, `--list-size 5`": Campaign(objective="reach", list_size=5),
    "A third of the inviters send": Campaign(senders=1 / 3),
    "A third send, of 15 inviters": Campaign(senders=1 / 3, budget=15),
    "A third send, `--list-size 8`": Campaign(senders=1 / 3, list_size=8),
    "A third send, lists overlap much": Campaign(senders=1 / 3, friends_per_active=1.5),
}


def graph_of(campaign, rng):
    """Return the links in order of inviter, as `active` and `churned`, and each friend's propensity."""
    friends = int(campaign.active * campaign.friends_per_active)
    degrees = np.ceil(rng.lognormal(2, 0.7, campaign.active)).astype(int)
    active = np.repeat(np.arange(campaign.active), degrees)
    home = rng.integers(friends // 40, size=campaign.active)[active] * 40
    churned = (home + 120 * rng.random(len(active)) ** 1.5).astype(int) % friends
    active, churned = np.divmod(np.unique(active * friends + churned), friends)
    circle = rng.normal(0, 0.4, friends // 40 + 1)[np.arange(friends) // 40]
    logit = (
        rng.normal(-2.4, 1, friends) + circle + 0.5 * np.log1p(np.bincount(churned, None, friends))
    )
    return active, churned, 1 / (1 + np.exp(-logit))


def plan(campaign, active, churned, probabilities, rng, worth=None):
    """Return the chosen inviters, and the indices of the links on their lists."""
    objective, genes = OBJECTIVES[campaign.objective], campaign.active
    blocks = Blocks.of(
        objective,
        offsets(np.bincount(active, minlength=genes)),
        churned.astype(np.int32),
        probabilities,
        np.ones(churned.max() + 1) if worth is None else worth,
        campaign.max_invites,
        campaign.list_size,
    )
    rules = Constraints.of_budget(campaign.budget, np.zeros(genes, np.bool_))
    if campaign.method == "greedy":
        choice = greedy_choice(blocks, rules)
    else:
        order = blocks.degrees * 1.0 if campaign.method == "degree" else rng.random(genes)
        choice = choice_of(blocks, rules.in_order(order))
    shown = True if choice.listed is None else choice.listed[0 : len(active)]
    links = np.flatnonzero(choice.members[active] & shown)
    links = links[np.lexsort((-probabilities[links], churned[links]))]
    place = np.arange(len(links)) - np.searchsorted(churned[links], churned[links])
    return choice.members, links[place < campaign.max_invites]


def tallies(active, churned, is_held, returned):
    """Return the estimator's input, from the planned links and two flags per friend."""
    each = np.column_stack([~is_held, ~is_held & returned, is_held, is_held & returned]) * 1.0
    inviters = np.zeros((active.max() + 1, 4))
    np.add.at(inviters, active, each[churned])
    counts = Counts(*map(int, each[np.unique(churned)].sum(0)))
    return counts, Clusters(inviters.sum(0), inviters.T @ inviters)


def simulate(campaign, seed):
    """Return the true lift, its estimates with and without clustering, and the detectable lift."""
    rng = np.random.default_rng(seed)
    active, churned, propensity = graph_of(campaign, rng)
    probabilities = propensity[churned] * rng.uniform(0.5, 1, len(active))
    is_held = rng.random(len(propensity)) < campaign.holdout
    if campaign.held_out_first:
        eligible = np.flatnonzero(~is_held[churned])
        chosen, links = plan(
            campaign, active[eligible], churned[eligible], probabilities[eligible], rng
        )
        links = np.concatenate([eligible[links], np.flatnonzero(is_held[churned] & chosen[active])])
    else:
        links = plan(campaign, active, churned, probabilities, rng)[1]
    active, churned = active[links], churned[links]

    def return_probability(moves):
        stays = 1 - propensity
        np.multiply.at(stays, churned, 1 - moves)
        return 1 - stays

    moves = campaign.effect * rng.uniform(0.5, 1.5, len(links))
    sends = rng.random(campaign.active) < campaign.senders
    invited = return_probability(moves * sends[active] / campaign.senders)
    returned = rng.random(len(propensity)) < np.where(is_held, propensity, invited)
    friends, expected = np.unique(churned), return_probability(moves)
    counts, clusters = tallies(active, churned, is_held, returned)
    return (
        (expected - propensity)[friends].mean(),
        rate_difference(counts, clusters),
        rate_difference(counts),
        detectable(counts.listed, counts.holdout, expected[friends].mean()),
    )


def coverage(campaign, seeds, **changes):
    """Return the mean error, and the intervals' coverage with and without clustering."""
    results = [simulate(replace(campaign, **changes), seed) for seed in seeds]
    error = np.mean([estimate.value - truth for truth, estimate, *_ in results])
    return error, *(np.mean([f[at].low <= f[0] <= f[at].high for f in results]) for at in (1, 2))


def with_sends(campaign, seed):
    """Return the true effect on an invited friend, its estimate, and the naive difference.

    The senders are those whose friends are likeliest to return anyway. Each invites half its list.
    """
    rng = np.random.default_rng(seed)
    active, churned, propensity = graph_of(campaign, rng)
    links = plan(campaign, active, churned, propensity[churned], rng)[1]
    active, churned = active[links], churned[links]
    is_held = rng.random(len(propensity)) < campaign.holdout
    mean_propensity = (np.bincount(active, propensity[churned]) / np.bincount(active).clip(1))[
        active
    ]
    is_sent = (mean_propensity >= np.quantile(mean_propensity, 1 - campaign.senders)) & (
        rng.random(len(links)) < 0.5
    )
    invited = np.unique(churned[is_sent & ~is_held[churned]])
    probability = propensity.copy()
    probability[invited] += campaign.effect * (1 - propensity[invited])
    returned = rng.random(len(propensity)) < probability
    tally = Totals(*tallies(active, churned, is_held, returned))
    naive = returned[invited].mean() - tally.counts.holdout_returned / tally.counts.holdout
    return (
        (probability - propensity)[invited].mean(),
        effect_per_invited(total_effect([tally]), len(invited)),
        naive,
    )


def sends_coverage(campaign, seeds):
    """Return the coverage, the mean error, and the mean error of the naive difference."""
    results = [with_sends(campaign, seed) for seed in seeds]
    return np.mean(
        [(e.low <= truth <= e.high, e.value - truth, naive - truth) for truth, e, naive in results],
        axis=0,
    )


class UpliftWorld:
    """Friends who left lately come back anyway. Those whom a close friend can move left long ago."""

    def __init__(self, seed, log_rows=60_000):
        rng = np.random.default_rng(seed)
        self.campaign = Campaign(active=1500, budget=75)
        active, churned, _ = graph_of(self.campaign, rng)
        friends = self._friends(churned.max() + 1, rng)
        self.links = friends.iloc[churned].assign(
            active=active, churned=churned + 10_000, closeness=rng.random(len(active)).round(2)
        )
        self.stays = 1 - self._propensity(friends).to_numpy()
        log = self._friends(log_rows, rng).assign(closeness=rng.random(log_rows).round(2))
        is_listed = rng.random(log_rows) < 0.8
        stays = (1 - self._propensity(log)) * (1 - is_listed * self._moves(log))
        self.log = log.assign(
            campaign_group=np.where(is_listed, "listed", "holdout"),
            returned=(rng.random(log_rows) > stays).astype(int),
        )

    @staticmethod
    def _friends(count, rng):
        days, level = np.rint(31 * 12 ** rng.random(count)), rng.integers(1, 60, count)
        platform = rng.choice(["android", "ios", "pc"], count)
        return pd.DataFrame({"days_away": days, "level": level, "platform": platform})

    @staticmethod
    def _propensity(rows):
        return 1 / (1 + (rows.days_away / 50) ** 2.5)

    @staticmethod
    def _moves(rows):
        """Return the probability that an invitation brings back a friend who would stay away."""
        return 0.4 * rows.closeness * (rows.level / 60) * (rows.days_away > 90)

    def extra_returns(self, chosen):
        chosen_links = self.links[self.links.active.isin(chosen)].reset_index()
        moved = 1 - (1 - self._moves(chosen_links)).groupby(chosen_links.churned).prod()
        return float(moved @ self.stays[moved.index - 10_000])

    def best_extra_returns(self):
        """Return the extra returns of greedy on the true probabilities."""
        ends = self.links.active.to_numpy(), self.links.churned.to_numpy() - 10_000
        chosen, _ = plan(self.campaign, *ends, self._moves(self.links).to_numpy(), None, self.stays)
        return self.extra_returns(np.flatnonzero(chosen))
