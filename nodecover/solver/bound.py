"""The certificate: prices from which an upper bound on the optimum follows.

No choice is worth more than all the users' bases plus the best offers that the rules allow. That
holds for any prices, so only the bound's tightness depends on how they were found.
sql/queries/upper_bound.sql recomputes it from the stored prices, and shares no code with this.
"""

import math
from typing import NamedTuple

from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags
from nodecover.solver.constraints import Constraints
from nodecover.solver.link_prices import LinkPrices, needs_link_prices
from nodecover.solver.pricing import Relaxation, relax


class Proof(NamedTuple):
    bound: float
    prices: Relaxation | LinkPrices  # per user or per link; either has the `rule_prices`


def prove(
    blocks: Blocks, rules: Constraints, members: Flags, fitness: float, has_worth: bool
) -> Proof:
    """Return an upper bound with its prices, starting from a good choice that is worth `fitness`."""
    counts_users = blocks.objective.is_binary and not has_worth
    target = target_bound(fitness, counts_users)
    relaxation = relax(blocks, rules, members, target)
    by_link = needs_link_prices(blocks.objective, blocks.cap, blocks.has_list_limit, blocks.links)
    if by_link and relaxation.bound > target:
        prices = LinkPrices(blocks, relaxation)
        if prices.tighten(rules, members, target):
            return Proof(prices.bound, prices)
    return Proof(rounded_bound(relaxation.bound, counts_users), relaxation)


def target_bound(fitness: float, counts_users: bool) -> float:
    """Return the bound that is low enough to prove this fitness optimal."""
    return fitness + 0.99 if counts_users else fitness * (1 + 1e-9)


def rounded_bound(bound: float, counts_users: bool) -> float:
    """Round the bound down if the fitness is a count of users."""
    return float(math.floor(bound + 1e-4)) if counts_users else bound
