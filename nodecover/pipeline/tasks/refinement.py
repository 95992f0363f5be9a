"""Local search on a few individuals of a population, each in a task of its own."""

from collections.abc import Iterator, Sequence
from functools import partial, reduce

import numpy as np
from pyspark.sql import DataFrame

from nodecover.genetic import bitset
from nodecover.pipeline.tasks.task import SolverInput, Task, solve
from nodecover.session.randomness import SeededHash
from nodecover.session.tasks import Columns
from nodecover.solver.refinement import refine


def refine_individuals(
    population: DataFrame,
    solver_input: SolverInput,
    individuals: Sequence[int],
    size: int,
    effort: float,
    seeded_hash: SeededHash,
) -> DataFrame:
    """Return the population with `individuals` improved."""
    # The shuffle makes each search a stage of its own, and those run side by side.
    flips = (
        solve(
            solver_input,
            partial(_flips, individual, effort, seeded_hash.of(individual).seed),
            "gene bigint, individual int",
            bitset.members(population, individual),
        ).repartition(2)
        for individual in individuals
    )
    words = reduce(DataFrame.unionByName, map(bitset.as_words, flips), bitset.unpack(population))
    return bitset.pack(words, size)


def _flips(individual: int, effort: float, seed: int, task: Task) -> Iterator[Columns]:
    flipped = task.keys[refine(task.blocks, task.rules, task.members, effort, seed) != task.members]
    yield {"gene": flipped, "individual": np.full(len(flipped), individual)}
