"""The budget curve: the chosen users in order, each with the gain that it adds to those before."""

from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame

from nodecover.pipeline.tasks.task import SolverInput, Task, solve
from nodecover.session.tasks import Columns
from nodecover.solver.choices import in_greedy_order


def ranked_gains(solver_input: SolverInput, members: DataFrame) -> DataFrame:
    """Return `(gene, rank, gain)` in greedy order, which under a spend is by gain per cost.

    The gains add up to the fitness.
    """
    return solve(solver_input, _order, "gene bigint, rank bigint, gain double", members)


def _order(task: Task) -> Iterator[Columns]:
    genes, gains, _ = in_greedy_order(task.blocks, task.members, task.rules.effective_cost)
    yield {"gene": task.keys[genes], "rank": np.arange(1, len(genes) + 1), "gain": gains}
