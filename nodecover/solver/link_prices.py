"""A tight bound for `mean`, from a price of either sign on every link.

A gene is offered the sum of its links' prices. A user picks the set of its links whose mean, times its
worth, most exceeds their prices. That excess is its *profit*. The profits and the best offers together
bound every choice.

The best set of k links has the k largest of `worth x m / k - price`. That is tried up to SIZES - 1
links. Any larger set has at most the mean of its SIZES best links, and at most all negative prices in
its favour. Under a cap of K links that is exact from K on. A link whose price is not below
`worth x m / k` is in no best set of k or more, which leaves few links to try at the larger sizes.

The prices follow a subgradient: a price rises while the user's demand for the link exceeds the gene's
fraction. A step is one sweep over the links in order of user.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nodecover.objectives import Objective
from nodecover.solver.blocks import Blocks, cut_into_blocks
from nodecover.solver.compiled import Flags, Floats, Integers, Singles, inlined, kernel, kth_largest
from nodecover.solver.constraints import Constraints
from nodecover.solver.fractions import Fractions
from nodecover.solver.pricing import Relaxation
from nodecover.solver.problem import Problem, offsets

SIZES = 64  # sql/queries/upper_bound.sql has it too
MOST_LINKS = 20_000_000  # beyond, the few steps that there is time for do not pay for their rows
STEP = 0.3
GENE_STEP = 2.0
DEMAND_DECAY = 0.7  # how much of one step's demand still counts in the next


class UserLinks(NamedTuple):
    """The links of some users, in order of user."""

    starts: Integers
    genes: Integers
    values: Floats  # worth x m
    prices: Singles
    demand: Singles  # a moving average of whether the link is in its user's best set


class Scratch(NamedTuple):
    """Working arrays for one user's links, and the largest size of set to try."""

    sizes: int
    links: Integers
    scores: Floats


def needs_link_prices(objective: Objective, cap: int, has_list_limit: bool, links: int) -> bool:
    """Return whether link prices can improve on levels, and are worth their time.

    Levels are already tight under a cap of one. Under a list size link prices do not help, because a
    gene could leave its negative prices off its list.
    """
    return objective.is_average and cap != 1 and not has_list_limit and links <= MOST_LINKS


def steps_for(links: int) -> int:
    return int(np.clip(6e7 / links, 40, 800))


def step_size_at(progress: float) -> float:
    """Return the step size once this share of the steps is done."""
    return STEP * math.pow(0.01, progress)


def scratch_for(cap: int, max_inviters: int) -> Scratch:
    return Scratch(min(SIZES, cap), np.empty(max_inviters, np.int64), np.empty(max_inviters))


class LinkPrices:
    def __init__(self, blocks: Blocks, start: Relaxation) -> None:
        self.bound = start.bound
        self.rule_prices = start.rule_prices
        self._blocks = blocks
        self._starts = offsets(blocks.inviters)
        self._block_starts = cut_into_blocks(self._starts, blocks.max_links)
        self._genes = blocks.per_link(np.int32)
        self._values = blocks.per_link(np.float64)
        self._prices, self._best, self._demand = (blocks.per_link(np.float32) for _ in range(3))
        for low, by_user, links in self._user_blocks():
            ends = by_user.starts[:-1].copy()
            for block, genes, _ in blocks.sweep(blocks.empty_cover()):
                _fill_from_levels(block, genes.start, low, start.levels, ends, by_user)
            self._genes[links] = by_user.genes
            self._values[links] = by_user.values
            self._prices[links] = by_user.prices

    def _user_blocks(self) -> Iterator[tuple[int, UserLinks, slice]]:
        for low, high in pairwise(self._block_starts):
            starts = self._starts[low : high + 1]
            links = slice(starts[0], starts[-1])
            vectors = (self._genes, self._values, self._prices, self._demand)
            yield low, UserLinks(starts - starts[0], *(vector[links] for vector in vectors)), links

    def tighten(self, rules: Constraints, members: Flags, target: float) -> bool:
        """Take steps until the bound reaches `target` or the steps or time are up. Return whether it fell."""
        blocks = self._blocks
        first = self.bound
        steps = steps_for(blocks.links)
        scratch = scratch_for(blocks.cap, blocks.inviters.max())
        fractions = Fractions(rules, members)
        offers = np.zeros(blocks.genes)
        extrapolated = fractions.values
        step_size = 0.0
        for step in range(steps):
            offers[:] = 0
            profits = 0.0
            for _, by_user, links in self._user_blocks():
                profits = price_step(by_user, extrapolated, step_size, offers, profits, scratch)
                self._prices[links] = by_user.prices
                self._demand[links] = by_user.demand
            bound = profits + fractions.best_value(offers)
            if bound < self.bound * (1 - 1e-6):
                self.bound = bound
                self.rule_prices = fractions.rule_prices
                for _, by_user, links in self._user_blocks():
                    self._best[links] = by_user.prices
            if self.bound <= target or blocks.deadline.should_stop(4 * blocks.links):
                break
            fractions.inverse_step = (
                fractions.inverse_step or (fractions.margin(offers) or 1.0) / GENE_STEP
            )
            extrapolated = fractions.move(offers, blocks.all_genes())
            step_size = step_size_at(step / steps)
        return self.bound < first

    def rows(self) -> Iterator[tuple[Integers, Integers, Singles]]:
        """Yield the genes, users and prices of the best step, a block at a time."""
        for low, by_user, links in self._user_blocks():
            users = low + np.repeat(np.arange(len(by_user.starts) - 1), np.diff(by_user.starts))
            yield by_user.genes, users, self._best[links]


@kernel
def _fill_from_levels(
    problem: Problem,
    first_gene: int,
    first_user: int,
    levels: Singles,
    ends: Integers,
    by_user: UserLinks,
) -> None:
    """Copy a block's links into `by_user`, each priced at what its user's level offers it."""
    for gene in range(len(problem.starts) - 1):
        for link in range(problem.starts[gene], problem.starts[gene + 1]):
            user = problem.users[link]
            m = problem.terms[link]
            if 0 <= user - first_user < len(ends):
                index = ends[user - first_user]
                worth = problem.worth[user]
                ends[user - first_user] += 1
                by_user.genes[index] = first_gene + gene
                by_user.values[index] = worth * m
                by_user.prices[index] = min(1e30, worth * max(0.0, m - levels[user]))


@kernel
def price_step(
    by_user: UserLinks,
    fractions: Singles,
    step_size: float,
    offers: Floats,
    profits: float,
    scratch: Scratch,
) -> float:
    """Move the prices, and find each user's best set. Add to `offers`, and return the increased `profits`."""
    for user in range(len(by_user.starts) - 1):
        start = by_user.starts[user]
        end = by_user.starts[user + 1]
        count = 0
        typical = 0.0
        for link in range(start, end):
            typical += by_user.values[link]
        user_step = step_size * min(1e30, typical / (end - start))
        for link in range(start, end):
            gene = by_user.genes[link]
            by_user.prices[link] += user_step * (by_user.demand[link] - fractions[gene])
            # Arithmetic on booleans keeps unpredictable branches out of this loop over all links.
            by_user.demand[link] *= DEMAND_DECAY * (by_user.demand[link] > 1e-6)
            offers[gene] += by_user.prices[link]
            scratch.links[count] = link
            count += by_user.values[link] > by_user.prices[link]
        profits += _best_profit(by_user, scratch, count)
    return profits


@inlined
def _score(by_user: UserLinks, link: int, size: int, is_last: bool) -> float:
    price = np.float64(by_user.prices[link])
    return float(by_user.values[link] / size - (max(0.0, price) if is_last else price))


@inlined
def _best_profit(by_user: UserLinks, scratch: Scratch, count: int) -> float:
    """Return the best profit from the first `count` links of `scratch`, and add its set to the demand."""
    links = scratch.links
    scores = scratch.scores
    best_profit = 0.0
    best_size = 0
    best_floor = 0.0
    best_count = 0
    guess = 0.0
    for size in range(1, scratch.sizes + 1):
        index = 0
        profit = 0.0
        is_last = size == scratch.sizes
        # Both sums are upper bounds on the sum of the best scores.
        sum_of_all = 0.0
        sum_over_guess = size * guess
        while index < count:  # those that are too costly from this size on go to the back
            link = links[index]
            if by_user.values[link] / size > by_user.prices[link]:
                scores[index] = _score(by_user, link, size, is_last)
                if is_last:
                    profit -= min(0.0, by_user.prices[link])
                sum_of_all += scores[index]
                sum_over_guess += max(0.0, scores[index] - guess)
                index += 1
            else:
                count -= 1
                links[index] = links[count]
                links[count] = link
        if count < size or profit + sum_of_all <= best_profit:
            break
        if profit + sum_over_guess <= best_profit:
            continue
        least = kth_largest(scores, count, size)
        guess = least * 0.6
        for index in range(size):
            profit += scores[index]
        if profit > best_profit:
            best_profit = profit
            best_size = size
            best_floor = least
            best_count = count
    ties = best_size
    is_last = best_size == scratch.sizes
    for index in range(best_count):
        ties -= _score(by_user, links[index], best_size, is_last) > best_floor
    for index in range(best_count):
        score = _score(by_user, links[index], best_size, is_last)
        is_in = score > best_floor or (score == best_floor and ties > 0)
        ties -= score == best_floor
        if is_in or (is_last and by_user.prices[links[index]] < 0):
            by_user.demand[links[index]] += 1 - DEMAND_DECAY
    return best_profit
