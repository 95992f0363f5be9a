"""Audit one generation: its bits, its limits, its fitness, and how it was bred."""

from collections.abc import Iterator

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genetic import bitset
from nodecover.genetic.fitness import resolution, score
from nodecover.genetic.gene_table.rows import genes_of
from nodecover.genetic.totals import population_totals
from nodecover.pipeline import evolve
from nodecover.pipeline.audit.comparing import is_close, rows_differ
from nodecover.pipeline.context import Run
from nodecover.pipeline.evolve import REFINED
from nodecover.solver.choices import START


def check_generation(run: Run, generation: int, history: list[list[float]]) -> list[str]:
    population = run.rows.read("population", generation)
    name = f"generation {generation}"
    widths = population.selectExpr("size(bits)").distinct().collect()
    if [row[0] for row in widths] != [bitset.words_for(run.size)]:
        return [f"{name} has missing or malformed bits"]
    problems = [f"{name}{problem}" for problem in _recount(run, population, history[generation])]
    are_parents_pruned = generation > 0 and generation == run.record.first_kept
    if problems or are_parents_pruned:
        return problems
    return list(_replay(run, generation, population, history))


def _recount(run: Run, population: DataFrame, fitness: list[float]) -> Iterator[str]:
    """Yield each problem as the rest of a sentence that starts with the generation's name."""
    limits = run.limits
    graph = run.whole_graph
    totals = population_totals(population, run.size, graph, limits)
    sizes = bitset.sizes(bitset.unpack(population), run.size)  # counts unknown genes too
    if any(size != total.counts.sum() for size, total in zip(sizes, totals, strict=True)):
        yield " has a gene that the graph does not have"
    for rule in dict.fromkeys(name for total in totals for name in total.broken(limits)):
        breach = (
            f"that does not keep {rule}" if limits.rules else f"whose size is not {limits.most}"
        )
        yield f" has an individual {breach}"
    if graph.facts.required:
        required = bitset.unpack(genes_of(population, graph).where("required"))
        if set(bitset.sizes(required, run.size)) != {graph.facts.required}:
            yield " has an individual without an included user"
    recounted = score(run.graph, population, run.size)
    if wrong := [i for i in range(run.size) if not is_close(fitness[i], recounted[i])]:
        yield f", individual {wrong[0]}: fitness {fitness[wrong[0]]} is stored, {recounted[wrong[0]]} recounted"


def _replay(
    run: Run, generation: int, population: DataFrame, history: list[list[float]]
) -> Iterator[str]:
    """Breed the generation again, and yield the differences from what is stored."""
    rows = run.rows.read("fitness", generation).orderBy("individual").collect()
    refined = [row.individual for row in rows if row.origin.endswith(REFINED)]
    if generation:
        replayed, births = evolve.children_of(run, generation, history[generation - 1])
    else:
        if (pooled := evolve.start_pools(run)) is not None:
            if rows_differ(stored_pools := run.rows.read("start_pools", 0), pooled):
                yield "start_pools at step 0 differs from its replay"
            pooled = stored_pools
        replayed, births = evolve.first_generation(run, run.choice(START), pooled)
    stored = [evolve.Birth(r.origin.removesuffix(REFINED), r.parent, r.other_parent) for r in rows]
    if stored != births or len(refined) != (run.settings.refined if generation else 0):
        yield f"generation {generation} has other parents or origins than its replay"
    if refined:
        children = run.rows.read("children", generation)
        if rows_differ(children, replayed):
            yield f"children at step {generation} differs from its replay"
        margin = resolution(run.graph)
        before = score(run.graph, children, run.size)
        after = history[generation]
        if any(after[i] < before[i] and not is_close(after[i], before[i], margin) for i in refined):
            yield f"generation {generation} has an individual that refinement made worse"
        # Refinement is not replayed, so the refined individuals are emptied on both sides.
        no_genes = population.where(F.lit(False))
        population = bitset.replace_individuals(population, refined, no_genes, run.size)
        replayed = bitset.replace_individuals(children, refined, no_genes, run.size)
    if rows_differ(population, replayed):
        yield f"population at step {generation} differs from its replay"
