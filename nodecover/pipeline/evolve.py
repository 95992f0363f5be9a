"""The generations of a run: make one, store its bits, score them as stored, store the fitness."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.errors import StoreError
from nodecover.genetic import bitset
from nodecover.genetic.fitness import score
from nodecover.genetic.generation import Breeding, next_generation
from nodecover.genetic.selection import Mating
from nodecover.genetic.start import pools, repair_start, strategy, two_step_start
from nodecover.pipeline.context import Run
from nodecover.session.randomness import SeededHash
from nodecover.solver.choices import BASELINES, START
from nodecover.store import Store

REFINED = ", refined"  # ends the origin of a child that local search has worked on

# Takes a generation, its children, the individuals to improve and the randomness to use.
StoreRefined = Callable[[int, DataFrame, Sequence[int], SeededHash], None]


@dataclass(frozen=True)
class Birth:
    origin: str
    parent: int | None = None
    other_parent: int | None = None


def start_pools(run: Run) -> DataFrame | None:
    return pools(run.graph, run.seeded_hash.of("pools")) if run.settings.method == "paper" else None


def first_generation(
    run: Run, start: DataFrame, pooled: DataFrame | None
) -> tuple[DataFrame, list[Birth]]:
    """Make generation 0 from the genes of the stored start or, for `paper`, from its pools."""
    method = run.settings.method
    rules = _breeding(run)
    if method in BASELINES:
        return bitset.single_individual(start), [Birth(method)]
    if pooled is None:
        population, _ = next_generation(
            run.graph, bitset.single_individual(start), [1.0], rules, run.seeded_hash.of(0)
        )
        return population, [Birth("greedy"), *[Birth("greedy, mutated")] * (run.size - 1)]
    drawn = two_step_start(run.graph, pooled, run.size, rules.genes, run.seeded_hash.of("start"))
    population = repair_start(drawn, run.graph, run.size, run.limits, start, run.seeded_hash.of(0))
    births = [Birth(f"start {strategy(i)}") for i in range(run.size)]
    if run.settings.compare is None:
        return population, births
    return bitset.replace_individuals(population, [0], start, run.size), [
        Birth("compared"),
        *births[1:],
    ]


def children_of(
    run: Run, generation: int, fitness: Sequence[float]
) -> tuple[DataFrame, list[Birth]]:
    # A second copy of the elite is refined, so that the first can stay as it is.
    rules = replace(_breeding(run), elites=2 if run.settings.refined else 1)
    parents = run.rows.read("population", generation - 1)
    children, matings = next_generation(
        run.graph, parents, fitness, rules, run.seeded_hash.of(generation)
    )
    return children, [_birth(mating, child < rules.elites) for child, mating in enumerate(matings)]


def _store_first(run: Run) -> list[Birth]:
    pooled = start_pools(run)
    pooled = None if pooled is None else run.rows.write_and_read("start_pools", 0, pooled)
    population, births = first_generation(run, run.choice(START), pooled)
    run.rows.write("population", 0, population)
    return births


def _store_later(
    run: Run, history: Sequence[Sequence[float]], store_refined: StoreRefined
) -> list[Birth]:
    generation = len(history)
    fitness = history[-1]
    children, births = children_of(run, generation, fitness)
    if not (count := run.settings.refined):
        run.rows.write("population", generation, children)
        return births
    children = run.rows.write_and_read("children", generation, children)
    expected = [_expected_fitness(birth, fitness) for birth in births]
    picked = [1, *sorted(range(2, run.size), key=lambda child: -expected[child])[: count - 1]]
    for child in picked:
        births[child] = replace(births[child], origin=births[child].origin + REFINED)
    store_refined(generation, children, picked, run.seeded_hash.of(generation).of("refine"))
    return births


def _expected_fitness(birth: Birth, fitness: Sequence[float]) -> float:
    """Estimate a child's fitness by its parents', since scoring it takes a pass over the links."""
    return fmean(
        fitness[parent] for parent in (birth.parent, birth.other_parent) if parent is not None
    )


def _breeding(run: Run) -> Breeding:
    settings = run.settings
    limits = run.limits
    genes = limits.most if limits.fewest == limits.most else run.choice(START).count()
    return Breeding(
        run.size, limits, genes, settings.crossover, settings.mutation, settings.selection_base
    )


def _birth(mating: Mating, elite: bool) -> Birth:
    origin = "elite" if elite else "mutation" if mating.second is None else "crossover"
    return Birth(origin, mating.first, mating.second)


def advance(
    store: Store, run: Run, history: Sequence[Sequence[float]], store_refined: StoreRefined
) -> list[float]:
    """Make and commit the generation after `history`. Its fitness rows mark it complete."""
    generation = len(history)
    start = time.monotonic()
    births = _store_later(run, history, store_refined) if history else _store_first(run)
    fitness = score(run.graph, run.rows.read("population", generation), run.size)
    rows = pa.table(
        {
            "individual": range(run.size),
            "fitness": fitness,
            "parent": pa.array([birth.parent for birth in births], pa.int32()),
            "other_parent": pa.array([birth.other_parent for birth in births], pa.int32()),
            "origin": [birth.origin for birth in births],
            "seconds": [time.monotonic() - start] * run.size,
            "writer": [store.writer] * run.size,
        }
    )
    run.rows.write("fitness", generation, store.spark.createDataFrame(rows).coalesce(1))
    if store.tables.locks is None:
        rival = run.rows.read("fitness", generation).where(F.col("writer") != store.writer)
        if not rival.isEmpty():
            raise store.busy_error(run.record.run_id)
    return fitness


def stored_history(run: Run) -> list[list[float]]:
    """Return the fitness of every individual of every complete generation."""
    if not run.rows.tables.exists("fitness"):
        return []
    rows = sorted(run.rows.read("fitness").select("generation", "individual", "fitness").collect())
    generations = len(rows) // run.size
    if [row[:2] for row in rows] != [(g, i) for g in range(generations) for i in range(run.size)]:
        raise StoreError(
            f"The fitness rows of {run.record.run_id} have gaps or repeats. Restore the table, or "
            "start again under another --run-id."
        )
    return [[row.fitness for row in rows[g * run.size :][: run.size]] for g in range(generations)]
