"""One generation: from a population and its T fitness values to the next population."""

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import DataFrame

from nodecover.genetic.bitset import masks, members
from nodecover.genetic.crossover import cross
from nodecover.genetic.gene_table.rows import per_gene
from nodecover.genetic.gene_table.table import Graph
from nodecover.genetic.mutation import mutate
from nodecover.genetic.repair import repair
from nodecover.genetic.selection import Mating, fittest, select_parents
from nodecover.genetic.tally import traits
from nodecover.session.randomness import Dice
from nodecover.solver.limits import Limits


@dataclass(frozen=True)
class Breeding:
    size: int
    limits: Limits
    genes: int  # how many an individual holds: N, or under a spend as many as the start
    crossover: float
    mutation: float
    base: float | str | None = None
    elites: int = 1  # the first children are untouched copies of the best individual


def next_generation(
    graph: Graph, population: DataFrame, fitness: Sequence[float], rules: Breeding, dice: Dice
) -> tuple[DataFrame, list[Mating]]:
    """The children, each within the limits, and who their parents are."""
    matings = [Mating(fittest(fitness))] * rules.elites + select_parents(
        fitness, rules.size - rules.elites, rules.crossover, rules.base, dice.of("selection")
    )
    mutants = masks(range(rules.elites, rules.size), rules.size)
    free = (rules.genes - graph.facts.required, graph.facts.active - graph.facts.required)
    elite = members(population, fittest(fitness))
    children = (
        traits(graph, rules.limits)
        .join(per_gene(population, graph), "gene", "left")
        .transform(cross, matings, len(fitness), dice.of("crossover"))
        .transform(mutate, mutants, rules.mutation, *free, dice.of("mutation"))
        .transform(repair, graph, rules.size, rules.limits, elite, dice.of("repair"))
    )
    return children, matings
