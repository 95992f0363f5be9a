"""The baselines, and the choice that a method starts from, as rows of `choices`."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from nodecover.dataframes.tasks import Columns
from nodecover.solver.choices import COMPARED, Choice, first_choices
from nodecover.solver.collisions import collision
from nodecover.solver.problem import offsets
from nodecover.tasks.task import Sweeps, Task, solve

CUT_SHORT = "cut short"  # no choice, but a single row that says that the time limit hurried them


def choice_rows(sweeps: Sweeps, method: str, seed: int) -> DataFrame:
    """`(name, gene, places, fitness)`. `places` says which of a gene's links are on its page."""

    def choose(task: Task) -> Iterator[Columns]:
        blocks, rules = task.blocks, task.rules
        drawn, compared = rules.in_order(task.vectors.pop("lot")), task.vectors[COMPARED]
        for name, choice in first_choices(blocks, rules, method, drawn, compared, seed).items():
            yield from _rows(task, name, choice)
        if blocks.deadline.has_cut:
            yield {"name": [CUT_SHORT]}

    schema = "name string, gene bigint, places array<int>, fitness double"
    return solve(sweeps, choose, schema, vectors=("lot", COMPARED))


def _rows(task: Task, name: str, choice: Choice) -> Iterator[Columns]:
    members, listed, fitness = choice
    for block, genes, links in task.blocks.sweep(task.blocks.blank(), members):
        keys, places = task.keys[genes][members[genes]], {}
        if listed is not None:
            shown = np.flatnonzero(listed[links] & np.repeat(members[genes], np.diff(block.starts)))
            counts = np.diff(np.searchsorted(shown, block.starts))[members[genes]]
            shown -= np.repeat(block.starts[:-1][members[genes]], counts)
            starts = offsets(counts).astype(np.int32)
            places = {"places": pa.ListArray.from_arrays(starts, shown.astype(np.int32))}
        yield {
            "gene": keys,
            "name": pa.repeat(name, len(keys)),
            "fitness": np.full(len(keys), fitness),
            **places,
        }


def colliding_rules(sweeps: Sweeps) -> str | None:
    """Why no choice keeps the rules, if none does. It reads no link."""

    def check(task: Task) -> Iterator[Columns]:
        yield {"why": [collision(task.rules)]}

    why: str | None = solve(sweeps, check, "why string", with_links=False).collect()[0].why
    return why
