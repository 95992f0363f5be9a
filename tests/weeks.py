"""Simulated series: the campaigns of campaigns.py, week after week on one graph."""

from dataclasses import dataclass, replace

import numpy as np
from campaigns import Campaign, graph_of, plan, tallies

from nodecover.campaign.inference import (
    Clusters,
    Counts,
    Totals,
    matches_share,
    same_attrition,
    sequential_z,
    total_effect,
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


def looked_at(friend_lists, is_held):
    """Return the refills, and all who were considered. A list is `(free places, other friends)`."""
    lists, seen = {}, set()
    for room, others in friend_lists:
        for friend in others:
            if room == 0:
                break
            seen.add(friend)
            if not is_held(friend) and friend not in lists:
                lists[friend], room = 1, room - 1
    return set(lists), seen


def weeks_of(series, seed):
    """Yield each week's true extra returns, totals of returns and values, and whether `lift` warns."""
    rng = np.random.default_rng(seed)
    campaign = series.campaign
    active, churned, propensity = graph_of(campaign, rng)
    probabilities = propensity[churned] * rng.uniform(0.5, 1, len(active))
    users = len(propensity)
    may_ask, in_graph = np.ones(campaign.active, np.bool_), np.ones(users, np.bool_)
    is_held, earlier = rng.random(users) < campaign.holdout, []
    for _ in range(series.weeks):
        if series.new_salts:
            is_held, earlier = rng.random(users) < campaign.holdout, []
        graph = np.flatnonzero(may_ask[active] & in_graph[churned])
        chosen, links = plan(campaign, active[graph], churned[graph], probabilities[graph], rng)
        by, to = active[graph[links]], churned[graph[links]]
        friends, room = np.unique(to), np.bincount(by, is_held[to], campaign.active)
        others = graph[(room[active[graph]] > 0) & ~np.isin(churned[graph], friends)]
        others = others[np.argsort(-probabilities[others])]
        friend_lists = [
            (room[a], churned[others[active[others] == a]]) for a in np.flatnonzero(room)
        ]
        refills, seen = map(list, looked_at(friend_lists, is_held.__getitem__))

        moves = campaign.effect * rng.uniform(0.5, 1.5, len(to))
        sends = (rng.random(campaign.active) < campaign.senders) / campaign.senders
        stays, expected = 1 - propensity, 1 - propensity
        stays[refills] *= 1 - campaign.effect
        np.multiply.at(stays, to, 1 - moves * sends[by] * ~is_held[to])
        np.multiply.at(expected, to, 1 - moves)
        returned = rng.random(users) > stays
        counts, clusters = tallies(by, to, is_held, returned)
        values = returned * rng.lognormal(-(SPREAD**2) / 2, SPREAD, users)
        stayed = np.bincount(churned[graph], None, users) > 0
        warns = not matches_share(counts.holdout, len(friends), campaign.holdout) or not all(
            same_attrition(len(listed), stayed[listed].sum(), len(held), stayed[held].sum())
            for listed, held in earlier
            if np.isin(friends, [*listed, *held]).any()
        )
        truth = counts.listed * (1 - propensity - expected)[friends].mean()
        yield truth, Totals(counts, clusters), value_tally(by, to, is_held, values), warns

        earlier.append((friends[~is_held[friends]], friends[is_held[friends]]))
        if series.cooldown:
            may_ask[chosen] = False
            in_graph[earlier[-1][0]] = False
            in_graph[refills] = False
        if series.cooldown == "everybody":
            in_graph[friends] = False
            if not series.new_salts:
                in_graph[seen] = False
        in_graph &= ~(returned & series.returners_leave)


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
    """Return five shares of series.

    By week: the interval includes the truth; `lift` warns; either of these. For all weeks together:
    the interval includes the true extra returns; it includes their true value.
    """
    series = replace(series, campaign=replace(series.campaign, **changes))
    weekly, whole = [], []

    def holds(weeks, truth):
        estimate = total_effect(weeks)
        return estimate.low <= truth <= estimate.high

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
    """Yield the true extra returns and the totals of each week that has both groups."""
    rng = np.random.default_rng(seed)
    for week in range(year.weeks):
        friends = np.arange(int(year.friends * year.growth**week))
        rate, share = np.array([year.rate, year.holdout]) * (1 + year.swing * rng.uniform(-1, 1, 2))
        is_held, active = rng.random(len(friends)) < share, friends // 5
        sends = (rng.random(len(friends)) < year.senders)[active] / year.senders
        returned = rng.random(len(friends)) > (1 - rate) * (1 - year.effect * sends * ~is_held)
        if (tally := Totals(*tallies(active, friends, is_held, returned))).has_both_groups:
            yield tally.counts.listed * (1 - rate) * year.effect, tally


def year_coverage(year, seeds):
    """Return three shares of series.

    The sequence misses the truth in some week; the plain interval does; and the plain interval
    includes it in the last week.
    """
    results = []
    for seed in seeds:
        truths, weeks = zip(*year_of(year, seed), strict=True)
        misses = []
        for count in range(1, len(weeks) + 1):
            truth, so_far = sum(truths[:count]), weeks[:count]
            both = (
                total_effect(so_far, sequential_z([week.counts for week in so_far])),
                total_effect(so_far),
            )
            misses.append([not each.low <= truth <= each.high for each in both])
        results.append([*np.any(misses, axis=0), not misses[-1][1]])
    return np.mean(results, axis=0)
