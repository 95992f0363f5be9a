"""The steps of a run that visit the links, where those lie in several regions."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from pyspark.sql import DataFrame

from nodecover.genetic import bitset
from nodecover.pipeline.context import Run
from nodecover.pipeline.ingest.regions import Regions, in_regions
from nodecover.pipeline.tasks import regions as rows_of
from nodecover.session.randomness import Dice
from nodecover.solver.deadline import Deadline
from nodecover.solver.regions.baselines import first_choices
from nodecover.solver.regions.covers import Found
from nodecover.solver.regions.curve import curve
from nodecover.solver.regions.improving import improve, named, opened, refining
from nodecover.solver.regions.rounds import Mail, Program, Setup
from nodecover.store.formats import PRICES_STEP
from nodecover.store.schema import PAGED, WHOLE


def regions_of(run: Run, step: int | None = None) -> AbstractContextManager[Regions]:
    """By default of the graph that the method chooses on."""
    step = (PAGED if run.is_paged else WHOLE) if step is None else step
    settings, facts = run.settings, run.record.graph
    page = settings.list_size if step == WHOLE else None
    sizes = run.regions, facts.active, facts.links
    setup = Setup.of(*sizes, run.whole_graph.objective, run.limits, settings.max_invites, page)
    return in_regions(run.rows, setup, step, Deadline(run.deadline))


def store_choices(run: Run) -> None:
    """With the prices, since those guide the start. The choices go last, and mark all as done."""
    counts_users = run.whole_graph.objective.is_binary and run.record.graph.top_worth is None
    with regions_of(run, WHOLE) as regions:
        method, seed = run.settings.method, run.dice.of("pages").seed
        found, proof, is_hasty = first_choices(regions.rounds, method, seed, counts_users)
        regions.store_rounds(0)
        if proof:
            run.rows.write("prices", PRICES_STEP, rows_of.price_rows(regions.post, proof))
        run.rows.write("choices", 0, rows_of.choice_rows(regions.post, found, is_hasty))


def store_refined(
    run: Run, generation: int, population: DataFrame, individuals: Sequence[int], dice: Dice
) -> None:
    """The population with `individuals` improved. Their searches share their rounds."""
    if run.rows.has("population", generation):
        return
    with regions_of(run) as regions:

        def search(individual: int, mail: Mail) -> Program[Found]:
            seats, searches = (yield from opened(mail, named)), refining(run.settings.effort)
            task, seed = f"individual {individual}", dice.of(individual).seed
            return (yield from improve(regions.rounds, task, seats, searches, seed))

        post = regions.post
        searches = [search(i, post.mail_to(bitset.members(population, i))) for i in individuals]
        found = regions.rounds.together(searches)
        regions.store_rounds(generation)
        for individual, best in zip(individuals, found, strict=True):
            genes = rows_of.choice_rows(post, {"": best})
            population = bitset.replaced(population, [individual], genes, run.size)
        run.rows.write("population", generation, population)


@contextmanager
def ranked_gains(run: Run, members: DataFrame) -> Iterator[DataFrame]:
    with regions_of(run) as regions:
        mail = regions.rounds.run(curve(regions.rounds, regions.post.mail_to(members), named))
        yield rows_of.gain_rows(regions.post, mail)
