"""Make the baselines and a method's start in one task, as rows of the `choices` table."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from nodecover.pipeline.tasks.task import SolverInput, Task, solve
from nodecover.session.tasks import Columns
from nodecover.solver.blocks import Blocks
from nodecover.solver.choices import COMPARED, Choice, first_choices
from nodecover.solver.compiled import Integers
from nodecover.solver.conflicts import describe_conflict
from nodecover.solver.problem import offsets

SCHEMA = "name string, gene bigint, places array<int>, fitness double"
# The name of a marker row, which says that the time limit hurried the choices.
CUT_SHORT = "cut short"


def choice_rows(solver_input: SolverInput, method: str, seed: int) -> DataFrame:
    """Return `(name, gene, places, fitness)`. `places` says which of a gene's links are on its list."""

    def choose(task: Task) -> Iterator[Columns]:
        blocks = task.blocks
        rules = task.rules
        drawn = rules.in_order(task.vectors.pop("lot"))
        compared = task.vectors[COMPARED]
        for name, choice in first_choices(blocks, rules, method, drawn, compared, seed).items():
            yield from rows_of(blocks, task.keys, name, choice)
        if blocks.deadline.was_reached:
            yield {"name": [CUT_SHORT]}

    return solve(solver_input, choose, SCHEMA, vectors=("lot", COMPARED))


def rows_of(blocks: Blocks, all_keys: Integers, name: str, choice: Choice) -> Iterator[Columns]:
    """Yield a row for each member of the choice."""
    members, listed, fitness = choice
    for block, genes, links in blocks.sweep(blocks.empty_cover(), members):
        keys = all_keys[genes][members[genes]]
        places = {}
        if listed is not None:
            positions = np.flatnonzero(
                listed[links] & np.repeat(members[genes], np.diff(block.starts))
            )
            counts = np.diff(np.searchsorted(positions, block.starts))[members[genes]]
            positions -= np.repeat(block.starts[:-1][members[genes]], counts)
            starts = offsets(counts).astype(np.int32)
            places = {"places": pa.ListArray.from_arrays(starts, positions.astype(np.int32))}
        yield {
            "gene": keys,
            "name": pa.repeat(name, len(keys)),
            "fitness": np.full(len(keys), fitness),
            **places,
        }


def conflicting_rules(solver_input: SolverInput) -> str | None:
    """Return why no choice keeps the rules, or None if one does. It reads no link."""

    def check(task: Task) -> Iterator[Columns]:
        yield {"why": [describe_conflict(task.rules.feasibility)]}

    why: str | None = solve(solver_input, check, "why string", with_links=False).collect()[0].why
    return why
