"""The certificate's prices, as rows of `prices`."""

from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame

from nodecover.genetic.gene_table.blocks import AT_ONCE
from nodecover.pipeline.tasks.task import Sweeps, Task, solve
from nodecover.session.tasks import Columns
from nodecover.solver.blocks import Blocks
from nodecover.solver.bound import prove
from nodecover.solver.compiled import Floats, Integers, Singles
from nodecover.solver.pricing import Relaxation, prices_of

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
            yield from user_prices(
                task.blocks, task.vectors["churned"], prices.levels, prices.tolls
            )
        else:
            for genes, users, price in prices.rows():
                churned = task.vectors["churned"][users]
                yield {"gene": task.keys[genes], "churned": churned, "price": price}
        yield from last_rows(prices.rule_prices, bound)

    return solve(sweeps, rows, SCHEMA, start, ("churned",))


def last_rows(rule_prices: Floats, bound: float) -> Iterator[Columns]:
    yield {"rule": np.arange(len(rule_prices)), "price": rule_prices}
    yield {"bound": [bound]}


def user_prices(
    blocks: Blocks, keys: Integers, levels: Singles, tolls: Singles
) -> Iterator[Columns]:
    """A user without a row has price 1 and no toll."""
    for start in range(0, len(levels), AT_ONCE):
        part = slice(start, start + AT_ONCE)
        tolled = len(tolls) > 0 and tolls[part] > 0
        users = start + np.flatnonzero((levels[part] > 0) | tolled)
        yield {
            "churned": keys[users],
            "worth": blocks.worth[users],
            "price": prices_of(blocks.objective, levels[users]),
            **({"toll": tolls[users]} if len(tolls) else {}),
        }
