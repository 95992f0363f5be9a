"""The certificate: prices from which an upper bound on the optimum follows.

A price fixes a user's *base* and what each of its links is *offered* (see `objectives`). No choice
is worth more than all the bases plus the best offers that the rules allow. That holds for any
prices, so only the bound's tightness depends on how they were found. sql/queries/upper_bound.sql
recomputes it from the rows, and shares no code with this.
"""

import math
from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame

from nodecover.dataframes.tasks import Columns
from nodecover.objectives import MEAN, REACH, RETURNS
from nodecover.solver import link_prices
from nodecover.solver.pricing import Relaxation, relax
from nodecover.tasks.task import Sweeps, Task, solve

SCHEMA = (
    "churned bigint, worth double, price double, toll double, gene bigint, rule int, bound double"
)
_AT_ONCE = 1 << 20


def price_rows(sweeps: Sweeps, start: DataFrame, fitness: float) -> DataFrame:
    """Rows that price a user, a link or a rule, and one with the bound that they prove.

    `start` has the genes of a good answer, which is worth `fitness`.
    """
    counts_users = sweeps.graph.objective.code == REACH and sweeps.graph.facts.top_worth is None
    enough = fitness + 0.99 if counts_users else fitness * (1 + 1e-9)
    # Under a cap of one link the kernels see `mean`, but the levels are tight already.
    by_link = sweeps.graph.objective.code == MEAN and sweeps.graph.cap != 1

    def prove(task: Task) -> Iterator[Columns]:
        blocks, churned = task.blocks, task.vectors["churned"]
        found = relax(blocks, task.rules, task.members, enough)
        bound, rule_prices, rows = found.bound, found.rule_prices, _user_prices(task, found)
        if by_link and bound > enough and link_prices.can_pay(blocks):
            prices = link_prices.LinkPrices(blocks, found)
            if prices.tighten(task.rules, task.members, enough):
                bound, rule_prices = prices.bound, prices.rule_prices
                rows = (
                    {"gene": task.keys[genes], "churned": churned[users], "price": price}
                    for genes, users, price in prices.rows()
                )
        yield from rows
        yield {"rule": np.arange(len(rule_prices)), "price": rule_prices}
        yield {"bound": [float(math.floor(bound + 1e-4)) if counts_users else bound]}

    return solve(sweeps, prove, SCHEMA, start, ("churned",))


def _user_prices(task: Task, found: Relaxation) -> Iterator[Columns]:
    """A user without a row has price 1 and no toll."""
    for start in range(0, len(found.levels), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        tolled = len(found.tolls) > 0 and found.tolls[part] > 0
        users = start + np.flatnonzero((found.levels[part] > 0) | tolled)
        levels = found.levels[users].astype(np.float64)
        yield {
            "churned": task.vectors["churned"][users],
            "worth": task.blocks.worth[users],
            "price": np.exp(-levels) if task.blocks.objective == RETURNS else 1 - levels,
            **({"toll": found.tolls[users]} if len(found.tolls) else {}),
        }
