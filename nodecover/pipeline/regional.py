"""The steps of a run that visit the links, for a graph in several regions."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from pyspark.sql import DataFrame

from nodecover.genetic import bitset
from nodecover.pipeline.context import Run
from nodecover.pipeline.ingest.regions import Regions, in_regions
from nodecover.pipeline.tasks import regions as regional_rows
from nodecover.session.randomness import SeededHash
from nodecover.solver.deadline import Deadline
from nodecover.solver.regions.baselines import first_choices
from nodecover.solver.regions.coverage import ScoredSelection
from nodecover.solver.regions.curve import curve
from nodecover.solver.regions.local_search import (
    improve,
    members_by_key,
    refinement_searches,
    start_selection,
)
from nodecover.solver.regions.rounds import Program, RoundResult, Setup
from nodecover.store.formats import PRICES_STEP
from nodecover.store.schema import PAGED, WHOLE


def regions_of(run: Run, step: int | None = None) -> AbstractContextManager[Regions]:
    """Open the regions of a stored graph, by default of the graph that the method chooses on."""
    step = (PAGED if run.is_paged else WHOLE) if step is None else step
    settings = run.settings
    facts = run.record.graph
    list_size = settings.list_size if step == WHOLE else None
    sizes = run.regions, facts.active, facts.links
    setup = Setup.of(*sizes, run.whole_graph.objective, run.limits, settings.max_invites, list_size)
    return in_regions(run.rows, setup, step, Deadline(run.deadline))


def store_choices(run: Run) -> None:
    """Store the first choices and the prices that guide them. The choices go last, and mark both as done."""
    counts_users = run.whole_graph.objective.is_binary and run.record.graph.top_worth is None
    with regions_of(run, WHOLE) as regions:
        method = run.settings.method
        seed = run.seeded_hash.of("pages").seed
        choices, proof, is_hurried = first_choices(regions.rounds, method, seed, counts_users)
        regions.store_rounds(0)
        if proof:
            run.rows.write(
                "prices", PRICES_STEP, regional_rows.price_rows(regions.transport, proof)
            )
        run.rows.write(
            "choices", 0, regional_rows.choice_rows(regions.transport, choices, is_hurried)
        )


def store_refined(
    run: Run,
    generation: int,
    population: DataFrame,
    individuals: Sequence[int],
    seeded_hash: SeededHash,
) -> None:
    """Store the population with `individuals` improved. Their searches share their rounds."""
    if run.rows.has("population", generation):
        return
    with regions_of(run) as regions:

        def search(individual: int, result: RoundResult) -> Program[ScoredSelection]:
            selection = yield from start_selection(result, members_by_key)
            searches = refinement_searches(run.settings.effort)
            task = f"individual {individual}"
            seed = seeded_hash.of(individual).seed
            return (yield from improve(regions.rounds, task, selection, searches, seed))

        transport = regions.transport
        searches = [
            search(i, transport.send_members(bitset.members(population, i))) for i in individuals
        ]
        choices = regions.rounds.together(searches)
        regions.store_rounds(generation)
        for individual, best in zip(individuals, choices, strict=True):
            genes = regional_rows.choice_rows(transport, {"": best})
            population = bitset.replace_individuals(population, [individual], genes, run.size)
        run.rows.write("population", generation, population)


@contextmanager
def ranked_gains(run: Run, members: DataFrame) -> Iterator[DataFrame]:
    with regions_of(run) as regions:
        result = regions.rounds.run(
            curve(regions.rounds, regions.transport.send_members(members), members_by_key)
        )
        yield regional_rows.gain_rows(regions.transport, result)
