"""Load the stored blocks and a choice of genes into one task, and run a kernel on them."""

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
from nodecover.session.tasks import Batches, Columns, map_partitions
from nodecover.solver.blocks import Blocks
from nodecover.solver.compiled import Flags, Integers, terms_of
from nodecover.solver.constraints import Constraints
from nodecover.solver.deadline import Deadline
from nodecover.solver.disk_vector import vector
from nodecover.solver.limits import Limits
from nodecover.solver.problem import NO_CAP, offsets

_MEMBER = "member"  # a row that names a gene by its key, in `start`


@dataclass(frozen=True)
class SolverInput:
    """Everything that a kernel needs, as the driver holds it."""

    graph: Graph
    blocks: DataFrame
    limits: Limits
    max_links: int
    list_size: int | None = None
    deadline: float = math.inf
    effort: float = 1.0


class Task(NamedTuple):
    """Everything that a kernel needs, loaded into arrays."""

    blocks: Blocks
    rules: Constraints
    keys: Integers  # per gene
    members: Flags
    vectors: dict[str, NDArray[Any]]  # those asked for


def solve(
    solver_input: SolverInput,
    kernel: Callable[[Task], Iterator[Columns]],
    schema: str,
    members: DataFrame | None = None,
    vectors: tuple[str, ...] = (),
    with_links: bool = True,
) -> DataFrame:
    """Run `kernel` in one task, and return its rows. This adds no shuffle."""
    graph = solver_input.graph
    limits = solver_input.limits
    facts = graph.facts
    objective = graph.objective.under_cap(graph.cap)
    max_links = solver_input.max_links
    cap = graph.cap or NO_CAP
    list_size = min(solver_input.list_size, NO_CAP - 1) if solver_input.list_size else NO_CAP
    deadline = Deadline(solver_input.deadline)  # each task gets a copy of its own
    effort = solver_input.effort
    names = ["gene", "degree", "required", "cost", "segment", *vectors]
    if with_links:
        names += ["user", "probability", "worth"]
    rows = solver_input.blocks.where(F.col("vector").isin(names))
    if members is not None:
        member_rows = members.select(F.lit(_MEMBER).alias("vector"), F.col("gene").alias("start"))
        rows = rows.unionByName(member_rows, allowMissingColumns=True)

    def load(batches: Batches) -> Task:
        member_keys = [np.zeros(0, np.int64)]
        arrays = {name: np.zeros(facts.active, TYPES[name]) for name in PER_GENE}
        arrays |= {
            name: np.zeros(facts.churned, TYPES[name]) for name in PER_USER if name in vectors
        }
        arrays["worth"] = np.ones(facts.churned)
        users = vector(facts.links, np.int32, max_links)
        terms = None if objective.is_binary else vector(facts.links, np.float64, max_links)
        term_source = "probability" if objective.needs_probability else "user"
        last_user = -1  # a graph that is cut down to its lists has fewer users than its facts say
        for name, start, values in chunks_of(_take_out_members(batches, member_keys)):
            part = slice(start, start + len(values))
            if name in arrays:
                arrays[name][part] = values
            elif name == "user":
                users[part] = values
                last_user = max(last_user, int(values.max()))
            if terms is not None and name == term_source:
                terms[part] = terms_of(objective, values)
        flags = np.zeros(facts.active, np.bool_)
        flags[np.searchsorted(arrays["gene"], np.concatenate(member_keys))] = True
        starts = offsets(arrays["degree"])
        worth = arrays["worth"][: last_user + 1]
        blocks = Blocks(
            objective, starts, users, terms, worth, max_links, cap, list_size, deadline, effort
        )
        rules = Constraints(limits, arrays["required"], arrays["cost"], arrays["segment"])
        return Task(blocks, rules, arrays["gene"], flags, {name: arrays[name] for name in vectors})

    return map_partitions(rows.coalesce(1), lambda batches: kernel(load(batches)), schema)


def _take_out_members(batches: Batches, member_keys: list[Integers]) -> Batches:
    """Yield the batches without the rows that name members, whose keys are appended to `member_keys`."""
    for batch in batches:
        is_member = pc.equal(batch["vector"], _MEMBER)
        if is_member.true_count:
            member_keys.append(batch["start"].filter(is_member).to_numpy())
            batch = batch.filter(pc.invert(is_member))
        yield batch
