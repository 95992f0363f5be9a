"""The baselines, and the choice that a method starts from, as rows of `choices`."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from nodecover.dataframes.tasks import Columns
from nodecover.solver.choices import (
    Choice,
    best_of,
    choice_of,
    completed,
    greedy_choice,
    planned,
)
from nodecover.solver.collisions import collision
from nodecover.solver.compiled import Flags
from nodecover.solver.pages import offer_pages
from nodecover.solver.problem import offsets
from nodecover.solver.spool import Vector
from nodecover.tasks.task import Sweeps, Task, solve

BASELINES = ("greedy", "degree", "random")
COMPARED = "compared"
START = "start"  # individual 0 of generation 0; for `paper` without --compare, only a fallback
PAGES = "pages"  # the page of every gene, for the methods that search
CUT_SHORT = "cut short"  # no choice, but a single row that says that the time limit hurried them


def choice_rows(sweeps: Sweeps, method: str, seed: int) -> DataFrame:
    """`(name, gene, places, fitness)`. `places` says which of a gene's links are on its page."""
    has_pages = sweeps.page is not None

    def choose(task: Task) -> Iterator[Columns]:
        blocks, rules = task.blocks, task.rules
        drawn = rules.in_order(task.vectors.pop("lot"))
        found = {
            "greedy": greedy_choice(blocks, rules),
            "degree": choice_of(blocks, rules.in_order(blocks.degrees)),
            "random": choice_of(blocks, drawn),
        }
        given = None
        if task.vectors[COMPARED].any():
            found[COMPARED] = choice_of(blocks, task.vectors[COMPARED])
            given = completed(blocks, rules, found[COMPARED])
        around = found[START] = _start(method, found, given)
        if method == "memetic" and blocks.is_paged:
            around = found[START] = planned(blocks, rules, around, seed)
        elif method == "paper" and given is None and blocks.is_paged:
            around = planned(blocks, rules, found["greedy"], seed)
        for name, choice in found.items():
            yield from _rows(task, name, choice.members, choice.listed, choice.fitness)
        if has_pages and method not in BASELINES:
            if around.listed is not None:
                offer_pages(blocks, around.members, around.listed)
            yield from _rows(task, PAGES, blocks.everybody(), around.listed, around.fitness)
        if blocks.deadline.has_cut:
            yield {"name": [CUT_SHORT]}

    schema = "name string, gene bigint, places array<int>, fitness double"
    return solve(sweeps, choose, schema, vectors=("lot", COMPARED))


def _start(method: str, found: dict[str, Choice], given: Choice | None) -> Choice:
    if method == "paper":
        return given or found["random"]
    if method in ("degree", "random"):
        return found[method]
    return best_of(found["greedy"], given or found["greedy"])


def _rows(
    task: Task, name: str, members: Flags, listed: Vector | None, fitness: float
) -> Iterator[Columns]:
    for block, genes, links in task.blocks.sweep(task.blocks.blank(), members):
        keys, places = task.keys[genes][members[genes]], {}
        if listed is not None:
            shown = np.flatnonzero(listed[links] & np.repeat(members[genes], np.diff(block.starts)))
            counts = np.diff(np.searchsorted(shown, block.starts))[members[genes]]
            shown -= np.repeat(block.starts[:-1][members[genes]], counts)
            pages = pa.ListArray.from_arrays(
                offsets(counts).astype(np.int32), shown.astype(np.int32)
            )
            places = {"places": pages}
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
