"""The certificate's prices, as rows of `prices`."""

from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame

from nodecover.dataframes.tasks import Columns
from nodecover.gene_table.blocks import AT_ONCE
from nodecover.solver.bound import prove
from nodecover.solver.pricing import Relaxation, prices_of
from nodecover.tasks.task import Sweeps, Task, solve

SCHEMA = (
    "churned bigint, worth double, price double, toll double, gene bigint, rule int, bound double"
)


def price_rows(sweeps: Sweeps, start: DataFrame, fitness: float) -> DataFrame:
    """Rows that price a user, a link or a rule, and one with the bound that they prove.

    `start` has the genes of a good answer, which is worth `fitness`.
    """
    has_worth = sweeps.graph.facts.top_worth is not None

    def rows(task: Task) -> Iterator[Columns]:
        bound, prices = prove(task.blocks, task.rules, task.members, fitness, has_worth)
        if isinstance(prices, Relaxation):
            yield from _user_prices(task, prices)
        else:
            for genes, users, price in prices.rows():
                churned = task.vectors["churned"][users]
                yield {"gene": task.keys[genes], "churned": churned, "price": price}
        yield {"rule": np.arange(len(prices.rule_prices)), "price": prices.rule_prices}
        yield {"bound": [bound]}

    return solve(sweeps, rows, SCHEMA, start, ("churned",))


def _user_prices(task: Task, found: Relaxation) -> Iterator[Columns]:
    """A user without a row has price 1 and no toll."""
    for start in range(0, len(found.levels), AT_ONCE):
        part = slice(start, start + AT_ONCE)
        tolled = len(found.tolls) > 0 and found.tolls[part] > 0
        users = start + np.flatnonzero((found.levels[part] > 0) | tolled)
        yield {
            "churned": task.vectors["churned"][users],
            "worth": task.blocks.worth[users],
            "price": prices_of(task.blocks.objective, found.levels[users]),
            **({"toll": found.tolls[users]} if len(found.tolls) else {}),
        }
