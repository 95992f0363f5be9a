"""Hand the stored blocks, and a choice of genes, to a kernel."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genetic.gene_table.blocks import PER_GENE, PER_USER, TYPES, chunks_of
from nodecover.genetic.gene_table.table import Graph
from nodecover.session.tasks import Batches, Columns, in_tasks
from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Integers, terms_of
from nodecover.solver.deadline import Deadline
from nodecover.solver.limits import Limits
from nodecover.solver.problem import NO_CAP, offsets
from nodecover.solver.rulebook import Rulebook
from nodecover.solver.spool import vector

_MEMBER = "member"  # a row that names a gene by its key, in `start`


@dataclass(frozen=True)
class Sweeps:
    """All that a kernel needs, before it is in a task."""

    graph: Graph
    blocks: DataFrame
    limits: Limits
    room: int
    page: int | None = None
    deadline: float = math.inf


class Task(NamedTuple):
    blocks: Blocks
    rules: Rulebook
    keys: Integers  # per gene
    members: Flags
    vectors: dict[str, NDArray[Any]]  # those asked for


def solve(
    sweeps: Sweeps,
    kernel: Callable[[Task], Iterator[Columns]],
    schema: str,
    members: DataFrame | None = None,
    vectors: tuple[str, ...] = (),
    with_links: bool = True,
) -> DataFrame:
    """Run `kernel` in one task. No shuffle, unless `members` has one."""
    graph, limits = sweeps.graph, sweeps.limits
    facts, objective, room = graph.facts, graph.objective.under_cap(graph.cap), sweeps.room
    cap, page = graph.cap or NO_CAP, min(sweeps.page, NO_CAP - 1) if sweeps.page else NO_CAP
    deadline = Deadline(sweeps.deadline)  # each task gets a copy of its own
    names = ["gene", "degree", "required", "cost", "segment", *vectors]
    names += ["user", "probability", "worth"] * with_links
    rows = sweeps.blocks.where(F.col("vector").isin(names))
    if members is not None:
        named = members.select(F.lit(_MEMBER).alias("vector"), F.col("gene").alias("start"))
        rows = rows.unionByName(named, allowMissingColumns=True)

    def load(batches: Batches) -> Task:
        named = [np.zeros(0, np.int64)]
        found = {name: np.zeros(facts.active, TYPES[name]) for name in PER_GENE}
        found |= {
            name: np.zeros(facts.churned, TYPES[name]) for name in PER_USER if name in vectors
        }
        found["worth"], users = np.ones(facts.churned), vector(facts.links, np.int32, room)
        terms = None if objective.is_binary else vector(facts.links, np.float64, room)
        last = -1  # pages leave out some of the graph's users and links
        for name, start, values in chunks_of(_without_members(batches, named)):
            part = slice(start, start + len(values))
            if name in found:
                found[name][part] = values
            elif name == "user":
                users[part], last = values, max(last, int(values.max()))
            if terms is not None and name == (
                "probability" if objective.needs_probability else "user"
            ):
                terms[part] = terms_of(objective, values)
        flags = np.zeros(facts.active, np.bool_)
        flags[np.searchsorted(found["gene"], np.concatenate(named))] = True
        starts, worth = offsets(found["degree"]), found["worth"][: last + 1]
        blocks = Blocks(objective, starts, users, terms, worth, room, cap, page, deadline)
        rules = Rulebook(limits, found["required"], found["cost"], found["segment"])
        return Task(blocks, rules, found["gene"], flags, {name: found[name] for name in vectors})

    return in_tasks(rows.coalesce(1), lambda batches: kernel(load(batches)), schema)


def _without_members(batches: Batches, named: list[Integers]) -> Batches:
    for batch in batches:
        is_member = pc.equal(batch["vector"], _MEMBER)
        if is_member.true_count:
            named.append(batch["start"].filter(is_member).to_numpy())
            batch = batch.filter(pc.invert(is_member))
        yield batch
