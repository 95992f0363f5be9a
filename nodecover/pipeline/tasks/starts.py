"""The baselines, and the choice that a method starts from, as rows of `choices`."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from nodecover.pipeline.tasks.task import Sweeps, Task, solve
from nodecover.session.tasks import Columns
from nodecover.solver.blocks import Blocks
from nodecover.solver.choices import COMPARED, Choice, first_choices
from nodecover.solver.collisions import collision
from nodecover.solver.compiled import Integers
from nodecover.solver.problem import offsets

SCHEMA = "name string, gene bigint, places array<int>, fitness double"
CUT_SHORT = "cut short"  # no choice, but a single row that says that the time limit hurried them


def choice_rows(sweeps: Sweeps, method: str, seed: int) -> DataFrame:
    """`(name, gene, places, fitness)`. `places` says which of a gene's links are on its page."""

    def choose(task: Task) -> Iterator[Columns]:
        blocks, rules = task.blocks, task.rules
        drawn, compared = rules.in_order(task.vectors.pop("lot")), task.vectors[COMPARED]
        for name, choice in first_choices(blocks, rules, method, drawn, compared, seed).items():
            yield from rows_of(blocks, task.keys, name, choice)
        if blocks.deadline.has_cut:
            yield {"name": [CUT_SHORT]}

    return solve(sweeps, choose, SCHEMA, vectors=("lot", COMPARED))


def rows_of(blocks: Blocks, every: Integers, name: str, choice: Choice) -> Iterator[Columns]:
    """`every` has the genes' keys."""
    members, listed, fitness = choice
    for block, genes, links in blocks.sweep(blocks.blank(), members):
        keys, places = every[genes][members[genes]], {}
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
        yield {"why": [collision(task.rules.tariff)]}

    why: str | None = solve(sweeps, check, "why string", with_links=False).collect()[0].why
    return why
