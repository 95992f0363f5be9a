"""Simulated campaigns in NumPy, planned by the product's kernels and measured by its estimator.

Each friend has its own leaning to return, which is higher where it has more active friends and is
partly shared within a circle. The probabilities that the plan sees reflect that leaning.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nodecover.campaign.inference import (
    Clusters,
    Counts,
    Totals,
    detectable,
    difference,
    extra,
    per_invited,
)
from nodecover.objectives import OBJECTIVES
from nodecover.solver.blocks import Blocks
from nodecover.solver.choices import choice_of, greedy_choice
from nodecover.solver.problem import NO_CAP, offsets
from nodecover.solver.rulebook import Rulebook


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
    effect: float = 0.0  # the mean chance that an invitation moves a friend who would stay away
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


def graph_of(campaign, dice):
    """Links in order of inviter, as `(active, churned)`, and each friend's leaning."""
    friends = int(campaign.active * campaign.friends_per_active)
    degrees = np.ceil(dice.lognormal(2, 0.7, campaign.active)).astype(int)
    active = np.repeat(np.arange(campaign.active), degrees)
    home = dice.integers(friends // 40, size=campaign.active)[active] * 40
    churned = (home + 120 * dice.random(len(active)) ** 1.5).astype(int) % friends
    active, churned = np.divmod(np.unique(active * friends + churned), friends)
    circle = dice.normal(0, 0.4, friends // 40 + 1)[np.arange(friends) // 40]
    logit = (
        dice.normal(-2.4, 1, friends) + circle + 0.5 * np.log1p(np.bincount(churned, None, friends))
    )
    return active, churned, 1 / (1 + np.exp(-logit))


def plan(campaign, active, churned, chances, dice, worth=None):
    """The chosen inviters, and the places of the links on their lists."""
    objective, genes = OBJECTIVES[campaign.objective], campaign.active
    blocks = Blocks.of(
        objective,
        offsets(np.bincount(active, minlength=genes)),
        churned.astype(np.int32),
        chances,
        np.ones(churned.max() + 1) if worth is None else worth,
        campaign.max_invites,
        campaign.list_size,
    )
    rules = Rulebook.of_budget(campaign.budget, np.zeros(genes, np.bool_))
    if campaign.method == "greedy":
        choice = greedy_choice(blocks, rules)
    else:
        order = blocks.degrees * 1.0 if campaign.method == "degree" else dice.random(genes)
        choice = choice_of(blocks, rules.in_order(order))
    shown = True if choice.listed is None else choice.listed[0 : len(active)]
    links = np.flatnonzero(choice.members[active] & shown)
    links = links[np.lexsort((-chances[links], churned[links]))]
    place = np.arange(len(links)) - np.searchsorted(churned[links], churned[links])
    return choice.members, links[place < campaign.max_invites]


def tallies(active, churned, is_held, returned):
    """The estimator's input, from the planned links and two flags per friend."""
    each = np.column_stack([~is_held, ~is_held & returned, is_held, is_held & returned]) * 1.0
    inviters = np.zeros((active.max() + 1, 4))
    np.add.at(inviters, active, each[churned])
    counts = Counts(*map(int, each[np.unique(churned)].sum(0)))
    return counts, Clusters(inviters.sum(0), inviters.T @ inviters)


def simulate(campaign, seed):
    """The true lift, its estimate, one that takes friends as independent, and the detectable lift."""
    dice = np.random.default_rng(seed)
    active, churned, leaning = graph_of(campaign, dice)
    chances = leaning[churned] * dice.uniform(0.5, 1, len(active))
    is_held = dice.random(len(leaning)) < campaign.holdout
    if campaign.held_out_first:
        kept = np.flatnonzero(~is_held[churned])
        chosen, links = plan(campaign, active[kept], churned[kept], chances[kept], dice)
        links = np.concatenate([kept[links], np.flatnonzero(is_held[churned] & chosen[active])])
    else:
        links = plan(campaign, active, churned, chances, dice)[1]
    active, churned = active[links], churned[links]

    def chance_of_return(moves):
        stays = 1 - leaning
        np.multiply.at(stays, churned, 1 - moves)
        return 1 - stays

    moves = campaign.effect * dice.uniform(0.5, 1.5, len(links))
    sends = dice.random(campaign.active) < campaign.senders
    invited = chance_of_return(moves * sends[active] / campaign.senders)
    returned = dice.random(len(leaning)) < np.where(is_held, leaning, invited)
    friends, expected = np.unique(churned), chance_of_return(moves)
    counts, clusters = tallies(active, churned, is_held, returned)
    return (
        (expected - leaning)[friends].mean(),
        difference(counts, clusters),
        difference(counts),
        detectable(counts.listed, counts.holdout, expected[friends].mean()),
    )


def coverage(campaign, seeds, **changes):
    """The mean error, and the share of intervals that hold the truth: as given, and if independent."""
    found = [simulate(replace(campaign, **changes), seed) for seed in seeds]
    error = np.mean([estimate.value - truth for truth, estimate, *_ in found])
    return error, *(np.mean([f[at].low <= f[0] <= f[at].high for f in found]) for at in (1, 2))


def with_sends(campaign, seed):
    """The true effect on a friend who is really invited, its estimate, and the invited less the holdout.

    Those send whose friends lean most to return anyway, and each to half of its list.
    """
    dice = np.random.default_rng(seed)
    active, churned, leaning = graph_of(campaign, dice)
    links = plan(campaign, active, churned, leaning[churned], dice)[1]
    active, churned, is_held = (
        active[links],
        churned[links],
        dice.random(len(leaning)) < campaign.holdout,
    )
    keen = (np.bincount(active, leaning[churned]) / np.bincount(active).clip(1))[active]
    is_sent = (keen >= np.quantile(keen, 1 - campaign.senders)) & (dice.random(len(links)) < 0.5)
    invited = np.unique(churned[is_sent & ~is_held[churned]])
    chance = leaning.copy()
    chance[invited] += campaign.effect * (1 - leaning[invited])
    returned = dice.random(len(leaning)) < chance
    tally = Totals(*tallies(active, churned, is_held, returned))
    naive = returned[invited].mean() - tally.counts.holdout_returned / tally.counts.holdout
    return (chance - leaning)[invited].mean(), per_invited(extra([tally]), len(invited)), naive


def sends_coverage(campaign, seeds):
    """The share of intervals that hold the truth, the mean error, and that of the naive difference."""
    found = [with_sends(campaign, seed) for seed in seeds]
    return np.mean(
        [(e.low <= truth <= e.high, e.value - truth, naive - truth) for truth, e, naive in found],
        axis=0,
    )


class UpliftWorld:
    """Friends who left lately come back anyway. Those whom a close friend can move left long ago."""

    def __init__(self, seed, log_rows=60_000):
        dice, self.campaign = np.random.default_rng(seed), Campaign(active=1500, budget=75)
        active, churned, _ = graph_of(self.campaign, dice)
        friends = self._friends(churned.max() + 1, dice)
        self.links = friends.iloc[churned].assign(
            active=active, churned=churned + 10_000, closeness=dice.random(len(active)).round(2)
        )
        self.stays = 1 - self._leaning(friends).to_numpy()
        log = self._friends(log_rows, dice).assign(closeness=dice.random(log_rows).round(2))
        is_listed = dice.random(log_rows) < 0.8
        stays = (1 - self._leaning(log)) * (1 - is_listed * self._moves(log))
        self.log = log.assign(
            campaign_group=np.where(is_listed, "listed", "holdout"),
            returned=(dice.random(log_rows) > stays).astype(int),
        )

    @staticmethod
    def _friends(count, dice):
        days, level = np.rint(31 * 12 ** dice.random(count)), dice.integers(1, 60, count)
        platform = dice.choice(["android", "ios", "pc"], count)
        return pd.DataFrame({"days_away": days, "level": level, "platform": platform})

    @staticmethod
    def _leaning(rows):
        return 1 / (1 + (rows.days_away / 50) ** 2.5)

    @staticmethod
    def _moves(rows):
        """The chance that an invitation brings back a friend who would stay away."""
        return 0.4 * rows.closeness * (rows.level / 60) * (rows.days_away > 90)

    def extra_returns(self, chosen):
        theirs = self.links[self.links.active.isin(chosen)].reset_index()
        moved = 1 - (1 - self._moves(theirs)).groupby(theirs.churned).prod()
        return float(moved @ self.stays[moved.index - 10_000])

    def best_extra_returns(self):
        """Of greedy on the true probabilities."""
        ends = self.links.active.to_numpy(), self.links.churned.to_numpy() - 10_000
        chosen, _ = plan(self.campaign, *ends, self._moves(self.links).to_numpy(), None, self.stays)
        return self.extra_returns(np.flatnonzero(chosen))
