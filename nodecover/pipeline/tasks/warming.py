"""Start a Python worker and load its kernels while the graph is still being written."""

from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np
from pyspark.sql import SparkSession

from nodecover.objectives import DEFAULT
from nodecover.session import is_local
from nodecover.session.tasks import Batches, Columns, map_partitions
from nodecover.solver.blocks import Blocks
from nodecover.solver.choices import choice_of, greedy_choice
from nodecover.solver.numbering import Numbering
from nodecover.solver.pricing import relax
from nodecover.solver.rulebook import Rulebook


@lru_cache(maxsize=1)
def warm_up(spark: SparkSession) -> None:
    """Load the kernels, which takes seconds. A cluster is skipped, as only one of its workers would gain."""
    if is_local(spark):
        with suppress(Exception):  # the run reports any real fault, once it can be resumed
            map_partitions(spark.range(1).coalesce(1), _solve_tiny_graph, "bound double").collect()


def _solve_tiny_graph(batches: Batches) -> Iterator[Columns]:
    list(batches)
    users = Numbering().number(np.array([7, 8, 7]))
    blocks = Blocks.of(DEFAULT, np.array([0, 2, 3]), users, None, np.ones(2))
    rules = Rulebook.of_budget(1, np.zeros(2, np.bool_))
    choice_of(blocks, rules.in_order(np.zeros(2)))
    yield {"bound": [relax(blocks, rules, greedy_choice(blocks, rules).members, 0, 1).bound]}
