"""Prove the upper bound in one task, and return its prices as rows of the `prices` table."""

from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame

from nodecover.genetic.gene_table.blocks import BATCH_LINKS
from nodecover.pipeline.tasks.task import SolverInput, Task, solve
from nodecover.session.tasks import Columns
from nodecover.solver.blocks import Blocks
from nodecover.solver.bound import prove
from nodecover.solver.compiled import Floats, Integers, Singles
from nodecover.solver.pricing import Relaxation, prices_of

SCHEMA = (
    "churned bigint, worth double, price double, toll double, gene bigint, rule int, bound double"
)


def price_rows(solver_input: SolverInput, start: DataFrame, fitness: float) -> DataFrame:
    """Return rows that price a user, a link or a rule, and one row with the bound that they prove.

    `start` has the genes of a good choice, which is worth `fitness`.
    """
    has_worth = solver_input.graph.facts.top_worth is not None

    def rows(task: Task) -> Iterator[Columns]:
        bound, prices = prove(task.blocks, task.rules, task.members, fitness, has_worth)
        if isinstance(prices, Relaxation):
            yield from user_prices(
                task.blocks, task.vectors["churned"], prices.levels, prices.cap_multipliers
            )
        else:
            for genes, users, price in prices.rows():
                churned = task.vectors["churned"][users]
                yield {"gene": task.keys[genes], "churned": churned, "price": price}
        yield from rule_and_bound_rows(prices.rule_prices, bound)

    return solve(solver_input, rows, SCHEMA, start, ("churned",))


def rule_and_bound_rows(rule_prices: Floats, bound: float) -> Iterator[Columns]:
    yield {"rule": np.arange(len(rule_prices)), "price": rule_prices}
    yield {"bound": [bound]}


def user_prices(
    blocks: Blocks, keys: Integers, levels: Singles, cap_multipliers: Singles
) -> Iterator[Columns]:
    """Yield the users' rows. A user with price 1 and no cap multiplier (`toll`) needs none."""
    for start in range(0, len(levels), BATCH_LINKS):
        part = slice(start, start + BATCH_LINKS)
        needs_row = levels[part] > 0
        if len(cap_multipliers):
            needs_row |= cap_multipliers[part] > 0
        users = start + np.flatnonzero(needs_row)
        columns = {
            "churned": keys[users],
            "worth": blocks.worth[users],
            "price": prices_of(blocks.objective, levels[users]),
        }
        if len(cap_multipliers):
            columns["toll"] = cap_multipliers[users]
        yield columns
