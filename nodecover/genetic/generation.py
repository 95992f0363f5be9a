"""One generation: from a population and its T fitness values to the next population."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame

from nodecover.genetic.bitset import masks, members
from nodecover.genetic.crossover import cross
from nodecover.genetic.gene_table.rows import broadcast_if_small
from nodecover.genetic.gene_table.table import Graph
from nodecover.genetic.mutation import mutate
from nodecover.genetic.repair import repair
from nodecover.genetic.selection import Mating, fittest, select_parents
from nodecover.genetic.totals import traits
from nodecover.session.randomness import SeededHash
from nodecover.solver.limits import Limits


@dataclass(frozen=True)
class Breeding:
    """The settings of the genetic operators."""

    size: int
    limits: Limits
    genes: int  # how many an individual holds: N, or under a spend as many as the start
    crossover: float
    mutation: float
    base: float | str | None = None  # subtracted from each fitness before selection
    elites: int = 1  # the first children are untouched copies of the best individual


def next_generation(
    graph: Graph,
    population: DataFrame,
    fitness: Sequence[float],
    settings: Breeding,
    seeded_hash: SeededHash,
) -> tuple[DataFrame, list[Mating]]:
    """Return the children, each within the limits, and who their parents are."""
    best = fittest(fitness)
    offspring = settings.size - settings.elites
    matings = [Mating(best)] * settings.elites + select_parents(
        fitness, offspring, settings.crossover, settings.base, seeded_hash.of("selection")
    )
    mutants = masks(range(settings.elites, settings.size), settings.size)
    free = (settings.genes - graph.facts.required, graph.facts.active - graph.facts.required)
    elite = members(population, best)
    children = (
        traits(graph, settings.limits)
        .join(broadcast_if_small(population, graph), "gene", "left")
        .transform(cross, matings, len(fitness), seeded_hash.of("crossover"))
        .transform(mutate, mutants, settings.mutation, *free, seeded_hash.of("mutation"))
        .transform(repair, graph, settings.size, settings.limits, elite, seeded_hash.of("repair"))
    )
    return children, matings
