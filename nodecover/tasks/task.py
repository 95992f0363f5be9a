"""Hand the stored blocks, and a choice of genes, to a kernel."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.dataframes.tasks import Batches, Columns, in_tasks
from nodecover.gene_table.blocks import PER_GENE, PER_USER, TYPES, chunks_of
from nodecover.gene_table.table import Graph
from nodecover.limits import Limits
from nodecover.objectives import OBJECTIVES, REACH, Objective
from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Integers
from nodecover.solver.deadline import Deadline
from nodecover.solver.problem import NO_CAP, offsets
from nodecover.solver.rulebook import Rulebook
from nodecover.solver.spool import Vector, vector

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


@dataclass(frozen=True)
class _Shape:
    """The part of `Sweeps` that travels to the task."""

    genes: int
    users: int
    links: int
    objective: Objective
    cap: int
    page: int
    room: int
    limits: Limits
    deadline: Deadline  # each task gets a copy of its own


def solve(
    sweeps: Sweeps,
    kernel: Callable[[Task], Iterator[Columns]],
    schema: str,
    members: DataFrame | None = None,
    vectors: tuple[str, ...] = (),
    with_links: bool = True,
) -> DataFrame:
    """Run `kernel` in one task. No shuffle, unless `members` has one."""
    graph, facts = sweeps.graph, sweeps.graph.facts
    shape = _Shape(
        facts.active,
        facts.churned,
        facts.links,
        graph.objective,
        graph.cap or NO_CAP,
        min(sweeps.page or NO_CAP, NO_CAP),
        sweeps.room,
        sweeps.limits,
        Deadline(sweeps.deadline),
    )
    if graph.cap == 1:  # then a user's value is its best chance, and levels price that exactly
        shape = replace(shape, objective=OBJECTIVES["mean"])
    names = ["gene", "degree", "required", "cost", "segment", *vectors]
    names += ["user", "probability", "worth"] * with_links
    rows = sweeps.blocks.where(F.col("vector").isin(names))
    if members is not None:
        named = members.select(F.lit(_MEMBER).alias("vector"), F.col("gene").alias("start"))
        rows = rows.unionByName(named, allowMissingColumns=True)

    def work(batches: Batches) -> Iterator[Columns]:
        return kernel(_load(batches, shape, vectors))

    return in_tasks(rows.coalesce(1), work, schema)


def _load(batches: Batches, shape: _Shape, asked: tuple[str, ...]) -> Task:
    named = [np.zeros(0, np.int64)]

    def without_members() -> Batches:
        for batch in batches:
            is_member = pc.equal(batch["vector"], _MEMBER)
            if is_member.true_count:
                named.append(batch["start"].filter(is_member).to_numpy())
                batch = batch.filter(pc.invert(is_member))
            yield batch

    small = {name: np.zeros(shape.genes, TYPES[name]) for name in PER_GENE}
    small |= {name: np.zeros(shape.users, TYPES[name]) for name in PER_USER if name in asked}
    small["worth"] = np.ones(shape.users)
    large: dict[str, Vector] = {"user": vector(shape.links, np.int32, shape.room)}
    if shape.objective.code != REACH:
        large["probability"] = vector(shape.links, np.float64, shape.room)
    users = 0  # pages leave out some of the graph's users and links
    for name, start, values in chunks_of(without_members()):
        target = small[name] if name in small else large[name]
        terms = shape.objective.terms(values) if name == "probability" else values
        target[start : start + len(values)] = terms
        users = max(users, int(values.max()) + 1) if name == "user" else users
    members = np.zeros(shape.genes, np.bool_)
    members[np.searchsorted(small["gene"], np.concatenate(named))] = True
    blocks = Blocks(
        objective=shape.objective.code,
        starts=offsets(small["degree"]),
        users=large["user"],
        terms=large.get("probability"),
        worth=small["worth"][:users],
        room=shape.room,
        cap=shape.cap,
        page=shape.page,
        deadline=shape.deadline,
    )
    rules = Rulebook(shape.limits, small["required"], small["cost"], small["segment"])
    return Task(blocks, rules, small["gene"], members, {name: small[name] for name in asked})
