"""Simulated series: the campaigns of campaigns.py, week after week on one graph."""

from dataclasses import dataclass, replace

import numpy as np
from campaigns import Campaign, graph_of, plan, tallies

from nodecover.campaign.inference import (
    Clusters,
    Counts,
    Totals,
    extra,
    in_sequence,
    is_as_drawn,
    left_alike,
)

WEEK = Campaign(budget=70, list_size=5)
SPREAD = 1.2  # of the logarithm of what one who returns brings in; the mean is 1


@dataclass(frozen=True)
class Series:
    new_salts: bool = True
    cooldown: str | None = "everybody"  # whose draw was looked at, or only the "listed"
    returners_leave: bool = True
    weeks: int = 4
    campaign: Campaign = WEEK


SERIES = {
    "New salts, a cool-down": Series(),
    "New salts, a cool-down, nobody leaves": Series(returners_leave=False),
    "New salts": Series(cooldown=None),
    "One salt, a cool-down": Series(new_salts=False),
    "One salt": Series(new_salts=False, cooldown=None),
    "One salt, only the listed are left out": Series(new_salts=False, cooldown="listed"),
}


def looked_at(pages, is_held):
    """The refills, and all whom the search for them came to. A page is `(room, others, best first)`."""
    lists, seen = {}, set()
    for room, others in pages:
        for friend in others:
            if room == 0:
                break
            seen.add(friend)
            if not is_held(friend) and friend not in lists:
                lists[friend], room = 1, room - 1
    return set(lists), seen


def weeks_of(series, seed):
    """For each week: the true extra returns, two tallies, and whether `lift` would warn."""
    dice, campaign = np.random.default_rng(seed), series.campaign
    active, churned, leaning = graph_of(campaign, dice)
    chances, users = leaning[churned] * dice.uniform(0.5, 1, len(active)), len(leaning)
    may_ask, is_there = np.ones(campaign.active, np.bool_), np.ones(users, np.bool_)
    is_held, earlier = dice.random(users) < campaign.holdout, []
    for _ in range(series.weeks):
        if series.new_salts:
            is_held, earlier = dice.random(users) < campaign.holdout, []
        graph = np.flatnonzero(may_ask[active] & is_there[churned])
        chosen, links = plan(campaign, active[graph], churned[graph], chances[graph], dice)
        by, to = active[graph[links]], churned[graph[links]]
        friends, room = np.unique(to), np.bincount(by, is_held[to], campaign.active)
        others = graph[(room[active[graph]] > 0) & ~np.isin(churned[graph], friends)]
        others = others[np.argsort(-chances[others])]
        pages = [(room[a], churned[others[active[others] == a]]) for a in np.flatnonzero(room)]
        refills, seen = map(list, looked_at(pages, is_held.__getitem__))

        moves = campaign.effect * dice.uniform(0.5, 1.5, len(to))
        sends = (dice.random(campaign.active) < campaign.senders) / campaign.senders
        stays, expected = 1 - leaning, 1 - leaning
        stays[refills] *= 1 - campaign.effect
        np.multiply.at(stays, to, 1 - moves * sends[by] * ~is_held[to])
        np.multiply.at(expected, to, 1 - moves)
        returned = dice.random(users) > stays
        counts, clusters = tallies(by, to, is_held, returned)
        values = returned * dice.lognormal(-(SPREAD**2) / 2, SPREAD, users)
        stayed = np.bincount(churned[graph], None, users) > 0
        warns = not is_as_drawn(counts.holdout, len(friends), campaign.holdout) or not all(
            left_alike(len(listed), stayed[listed].sum(), len(held), stayed[held].sum())
            for listed, held in earlier
            if np.isin(friends, [*listed, *held]).any()
        )
        truth = counts.listed * (1 - leaning - expected)[friends].mean()
        yield truth, Totals(counts, clusters), value_tally(by, to, is_held, values), warns

        earlier.append((friends[~is_held[friends]], friends[is_held[friends]]))
        if series.cooldown:
            may_ask[chosen], is_there[earlier[-1][0]], is_there[refills] = False, False, False
        if series.cooldown == "everybody":
            is_there[friends], is_there[[] if series.new_salts else seen] = False, False
        is_there &= ~(returned & series.returners_leave)


def value_tally(active, churned, is_held, values):
    groups = np.column_stack([~is_held, is_held]) * 1.0
    each = np.column_stack([groups, groups * values[:, None]])[:, [0, 2, 1, 3]]
    inviters, friends = np.zeros((active.max() + 1, 4)), np.unique(churned)
    np.add.at(inviters, active, each[churned])
    squares = np.array([values[rows] ** 2 @ groups[rows] for rows in (friends, churned)])
    return Totals(
        Counts(*each[friends].sum(0)), Clusters(inviters.sum(0), inviters.T @ inviters), squares
    )


def coverage(series, seeds, **changes):
    """Shares of series. For each week: the interval holds the truth; `lift` warns; one or the other.

    Then for all weeks together: the interval holds the extra returns; their value.
    """
    series, weekly, whole = replace(series, campaign=replace(series.campaign, **changes)), [], []

    def holds(its, truth):
        found = extra(its)
        return found.low <= truth <= found.high

    for seed in seeds:
        truths, returns, values, warns = zip(*weeks_of(series, seed), strict=True)
        held = [holds([week], truth) for week, truth in zip(returns, truths, strict=True)]
        weekly.append([held, warns, np.logical_or(held, warns)])
        whole.append([holds(returns, sum(truths)), holds(values, sum(truths))])
    return *np.mean(weekly, axis=0), *np.mean(whole, axis=0)


@dataclass(frozen=True)
class Year:
    """A long series with no graph: each week's inviters have five friends of their own."""

    friends: int = 400
    holdout: float = 0.1
    rate: float = 0.25  # of those who come back uninvited
    effect: float = 0.0
    senders: float = 1.0
    growth: float = 1.0  # of the number of friends, each week
    swing: float = 0.0  # how far the weeks' rates and holdouts differ, as a share of their mean
    weeks: int = 52


YEARS = {
    "400 friends a week, 10% held out, 25% come back": Year(),
    "2,000 friends, 50% held out": Year(friends=2000, holdout=0.5),
    "Two returns in each holdout": Year(rate=0.05),
    "Two returns in each holdout, an effect": Year(rate=0.05, effect=0.05),
    "Half a return in each holdout": Year(rate=0.0125),
    "An effect, a third of the inviters send": Year(effect=0.2, senders=1 / 3),
    "Weeks grow by 5%, and their rates and holdouts differ": Year(200, growth=1.05, swing=0.7),
}


def year_of(year, seed):
    """For each week that has both groups: the true extra returns, and its tally."""
    dice = np.random.default_rng(seed)
    for week in range(year.weeks):
        friends = np.arange(int(year.friends * year.growth**week))
        rate, share = np.array([year.rate, year.holdout]) * (
            1 + year.swing * dice.uniform(-1, 1, 2)
        )
        is_held, active = dice.random(len(friends)) < share, friends // 5
        sends = (dice.random(len(friends)) < year.senders)[active] / year.senders
        returned = dice.random(len(friends)) > (1 - rate) * (1 - year.effect * sends * ~is_held)
        if (tally := Totals(*tallies(active, friends, is_held, returned))).has_both_groups:
            yield tally.counts.listed * (1 - rate) * year.effect, tally


def year_coverage(year, seeds):
    """Shares of series in which the truth leaves the sequence in some week, and the plain interval.

    Then the share in which the plain interval holds it at the last week.
    """
    found = []
    for seed in seeds:
        truths, weeks = zip(*year_of(year, seed), strict=True)
        misses = []
        for count in range(1, len(weeks) + 1):
            truth, so_far = sum(truths[:count]), weeks[:count]
            both = extra(so_far, in_sequence([week.counts for week in so_far])), extra(so_far)
            misses.append([not each.low <= truth <= each.high for each in both])
        found.append([*np.any(misses, axis=0), not misses[-1][1]])
    return np.mean(found, axis=0)
