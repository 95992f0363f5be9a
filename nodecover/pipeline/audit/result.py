"""Audit a result: the chosen users with their gains, the lists, the baselines and the bound."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.genetic import bitset
from nodecover.genetic.fitness import resolution, score
from nodecover.genetic.gene_table.rows import genes_of
from nodecover.genetic.gene_table.table import Graph
from nodecover.genetic.selection import fittest
from nodecover.genetic.totals import population_totals
from nodecover.pipeline import finish
from nodecover.pipeline.audit.comparing import is_close, rows_differ
from nodecover.pipeline.context import Run
from nodecover.pipeline.tasks.friend_lists import genes_cut_to_lists
from nodecover.solver.choices import COMPARED
from nodecover.store import Outcome, views
from nodecover.store.records import OTHER_ARM

POINTS = 32  # how many points of the budget curve are recounted


def check_result(run: Run, outcome: Outcome, history: list[list[float]]) -> Iterator[str]:
    generation = outcome.generation
    if generation >= len(history):
        yield f"generation {generation}, which gave the result, is missing"
    if not run.record.first_kept <= generation < len(history):
        return
    fitness = history[generation]
    members = bitset.members(run.rows.read("population", generation), fittest(fitness))
    chosen = run.rows.read_our_arm("chosen", generation)
    lists = run.rows.read("lists", generation)
    yield from finish.broken_rules(run, generation, chosen.count())
    if not is_close(outcome.fitness, max(fitness)):
        yield f"the result's fitness is {outcome.fitness}, its individual's {max(fitness)}"
    if rows_differ(chosen.select("gene", "active"), genes_of(members, run.graph)):
        yield f"chosen at step {generation} differs from the best individual"
    else:
        yield from _check_curve(run, outcome, chosen)
    if run.other_arm:
        theirs = run.rows.read("chosen", generation).where(F.col("arm") == OTHER_ARM)
        if rows_differ(theirs.select("active", "rank"), run.other_arm.chosen):
            yield f"chosen at step {generation} differs from the other arm's plan"
    yield from _check_lists(run, outcome, members, lists)
    if outcome.covered != run.rows.read_our_arm("lists", generation).where("lead").count():
        yield f"the lists do not cover {outcome.covered} friends"
    yield from _check_baselines(run, outcome)
    if outcome.upper_bound is not None:
        yield from _check_bound(run, outcome.fitness, outcome.upper_bound)


def _check_bound(run: Run, fitness: float, upper_bound: float) -> Iterator[str]:
    rows = views.query(run.rows.tables, "upper_bound", run.record.run_key).collect()
    proved = rows[0].upper_bound if rows else float("inf")
    facts = run.record.graph
    # A price near 1 has few digits to spare, and each link can add its rounding error.
    margin = 1e-15 * facts.links * (facts.top_worth or 1.0)
    if not rows or not is_close(max(proved, fitness), upper_bound, margin):
        yield f"the stored prices prove a bound of {proved}, not {upper_bound}"


def _check_lists(run: Run, outcome: Outcome, members: DataFrame, lists: DataFrame) -> Iterator[str]:
    step = outcome.generation
    if run.settings.holdout:
        stored_holdout = run.rows.read("holdout_links", step)
        if rows_differ(stored_holdout, finish.held_rows(run, members)):
            yield f"holdout_links at step {step} differs from its replay"
    if rows_differ(lists, finish.list_rows(run, members, step)):
        yield f"lists at step {step} differs from its replay"
    elif outcome.detectable_lift is not None:
        figures = cast(dict[str, float | None], finish.holdout_figures(run, step))
        for name, recounted in figures.items():
            stored = getattr(outcome, name)
            if not is_close(recounted or 0, stored or 0):
                yield f"the result's {name} is {stored}, and its lists give {recounted}"


def _check_curve(run: Run, outcome: Outcome, chosen: DataFrame) -> Iterator[str]:
    """Check that the gains of the first n chosen users add up to their fitness, for several n.

    Each prefix becomes an individual of one population, so that a single pass scores them all.
    """
    size = outcome.selected
    ends = sorted({max(1, size * (point + 1) // POINTS) for point in range(POINTS)})
    within = [F.col("rank") <= end for end in ends]
    bits = sum((F.when(inside, 1 << at).otherwise(0) for at, inside in enumerate(within)), F.lit(0))
    prefixes = chosen.select("gene", F.array(bits.cast("bigint")).alias("bits"))
    sums = chosen.agg(*(F.sum(F.when(inside, F.col("gain"))) for inside in within)).collect()[0]
    margin = resolution(run.graph) + 1e-9 * outcome.fitness
    pairs = zip(sums, score(run.graph, prefixes, len(ends)), strict=True)
    ranks = chosen.agg(F.min("rank") - 1, F.max("rank"), F.count_distinct("rank")).collect()[0]
    if tuple(ranks) != (0, size, size) or not all(is_close(a or 0, b, margin) for a, b in pairs):
        yield f"chosen at step {outcome.generation} has other ranks or gains than a recount"
    elif run.limits.rules:
        recounted = finish.chosen_figures(run, chosen, outcome.fitness)
        if (recounted["spent"], recounted["per_segment"]) != (outcome.spent, outcome.per_segment):
            yield "the chosen users' cost or segments are not those of the result"


def _check_baselines(run: Run, outcome: Outcome) -> Iterator[str]:
    for name, fitness in outcome.baselines.items():
        graph, genes = _baseline(run, name)
        population = bitset.single_individual(genes)
        if not is_close(recounted := score(graph, population, 1)[0], fitness, resolution(graph)):
            yield f"the baseline {name} is worth {recounted}, not {fitness}"
        if name == COMPARED:
            if rows_differ(genes.select("gene"), run.whole_graph.genes.where("compared")):
                yield "the baseline compared has other users than were given"
            continue
        totals = population_totals(population, 1, run.whole_graph, run.limits)[0]
        if broken := totals.broken(run.limits):
            yield f"the baseline {name} does not keep {broken[0]}"


def _baseline(run: Run, name: str) -> tuple[Graph, DataFrame]:
    """Return the graph on which a baseline was scored, and the baseline's genes."""
    graph = run.whole_graph
    genes = run.choice(name)
    if run.is_paged:
        graph = replace(graph, genes=genes_cut_to_lists(graph, genes))
    return graph, genes
