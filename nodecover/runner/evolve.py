"""The generations of a run: make one, store its bits, score them as stored, store the fitness."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.errors import StoreError
from nodecover.genetic.fitness import score
from nodecover.genetic.generation import Breeding, next_generation
from nodecover.genetic.selection import Mating
from nodecover.genetic.start import pools, strategy, two_step_start
from nodecover.runner.context import BASELINES, Run
from nodecover.search.refine import Refining, refine
from nodecover.store import Store


@dataclass(frozen=True)
class Birth:
    origin: str
    parent: int | None = None
    other_parent: int | None = None


def first_generation(run: Run) -> tuple[DataFrame, list[Birth]]:
    method = run.settings.method
    if method == "paper":
        pooled = run.rows.keep("start_pools", 0, pools(run.graph, run.dice.of("pools")))
        population = two_step_start(run.graph, pooled, run.size, run.budget, run.dice.of("start"))
        return population, [Birth(f"start {strategy(i)}") for i in range(run.size)]
    single = run.baseline(method if method in BASELINES else "greedy")
    population = single.selectExpr("gene", "array(1L) AS bits")
    if method in BASELINES:
        return population, [Birth(method)]
    population, _ = next_generation(run.graph, population, [1.0], _breeding(run), run.dice.of(0))
    return population, [Birth("greedy"), *[Birth("greedy, mutated")] * (run.size - 1)]


def later_generation(
    run: Run, generation: int, fitness: Sequence[float]
) -> tuple[DataFrame, list[Birth]]:
    dice, settings = run.dice.of(generation), run.settings
    refinements = min(settings.refinements, run.size - 1) if settings.method == "memetic" else 0
    # A second copy of the elite is refined, so that the first can stay as it is.
    rules = replace(_breeding(run), elites=2 if refinements else 1)
    parents = run.rows.read("population", generation - 1)
    children, matings = next_generation(run.graph, parents, fitness, rules, dice)
    births = [_birth(mating, child < rules.elites) for child, mating in enumerate(matings)]
    if not refinements:
        return children, births
    children, picked = run.rows.keep("children", generation, children), [1]
    if refinements > 1:
        scores = score(run.graph, children, run.size)
        picked += sorted(range(2, run.size), key=lambda child: -scores[child])[: refinements - 1]
    for child in picked:
        births[child] = replace(births[child], origin=f"{births[child].origin}, refined")
    refining = Refining(run.size, run.budget, run.task_links, settings.effort)
    keep = partial(run.rows.keep, "freed_genes", generation)
    return refine(run.graph, children, picked, refining, dice.of("refine"), keep), births


def _breeding(run: Run) -> Breeding:
    settings = run.settings
    return Breeding(
        run.size, run.budget, settings.crossover, settings.mutation, settings.selection_base
    )


def _birth(mating: Mating, elite: bool) -> Birth:
    origin = "elite" if elite else "mutation" if mating.second is None else "crossover"
    return Birth(origin, mating.first, mating.second)


def advance(store: Store, run: Run, history: Sequence[Sequence[float]]) -> list[float]:
    """Make and commit the generation after `history`. Its fitness rows mark it complete."""
    generation, start = len(history), time.monotonic()
    population, births = (
        later_generation(run, generation, history[-1]) if history else first_generation(run)
    )
    population = run.rows.keep("population", generation, population)
    fitness = score(run.graph, population, run.size)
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
            raise store.busy(run.record.run_id)
    return fitness


def stored_history(run: Run) -> list[list[float]]:
    """The fitness of every individual of every complete generation."""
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
