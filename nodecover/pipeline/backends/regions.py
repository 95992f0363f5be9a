"""The back end on which each region is a Spark task, and the tasks exchange messages in rounds."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from pyspark.sql import DataFrame

from nodecover.genetic import bitset
from nodecover.pipeline.backends.spark import OnSparkStore
from nodecover.pipeline.ingest.regions import Regions, in_regions
from nodecover.pipeline.tasks import regions as regional_rows
from nodecover.session.randomness import SeededHash
from nodecover.solver.conflicts import describe_conflict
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
from nodecover.solver.regions.ranking import cost_histogram
from nodecover.solver.regions.rounds import Program, RoundResult, Setup
from nodecover.store.formats import PRICES_STEP
from nodecover.store.schema import PAGED, WHOLE


class InRegions(OnSparkStore):
    def _open(self, step: int | None = None) -> AbstractContextManager[Regions]:
        """Open the regions of a stored graph, by default of the graph that the method chooses on."""
        step = (PAGED if self.run.is_paged else WHOLE) if step is None else step
        settings = self.settings
        facts = self.record.graph
        list_size = settings.list_size if step == WHOLE else None
        sizes = self.run.regions, facts.active, facts.links
        setup = Setup.of(
            *sizes, self.run.whole_graph.objective, self.run.limits, settings.max_invites, list_size
        )
        return in_regions(self.run.rows, setup, step, Deadline(self.run.deadline))

    def store_choices(self) -> None:
        """Store the prices too, since they guide the start. The choices go last, and mark both as done."""
        if self.run.rows.has("choices", 0):
            return
        counts_users = (
            self.run.whole_graph.objective.is_binary and self.record.graph.top_worth is None
        )
        with self._open(WHOLE) as regions:
            method = self.settings.method
            seed = self.run.seeded_hash.of("pages").seed
            choices, proof, is_hurried = first_choices(regions.rounds, method, seed, counts_users)
            regions.store_rounds(0)
            if proof:
                self.run.rows.write(
                    "prices", PRICES_STEP, regional_rows.price_rows(regions.transport, proof)
                )
            self.run.rows.write(
                "choices", 0, regional_rows.choice_rows(regions.transport, choices, is_hurried)
            )

    def store_refined(
        self,
        generation: int,
        children: DataFrame,
        individuals: Sequence[int],
        seeded_hash: SeededHash,
    ) -> None:
        """Store the population with `individuals` improved. Their searches share their rounds."""
        if self.run.rows.has("population", generation):
            return
        with self._open() as regions:

            def search(individual: int, result: RoundResult) -> Program[ScoredSelection]:
                selection = yield from start_selection(result, members_by_key)
                searches = refinement_searches(self.settings.effort)
                task = f"individual {individual}"
                seed = seeded_hash.of(individual).seed
                return (yield from improve(regions.rounds, task, selection, searches, seed))

            transport = regions.transport
            searches = [
                search(i, transport.send_members(bitset.members(children, i))) for i in individuals
            ]
            choices = regions.rounds.together(searches)
            regions.store_rounds(generation)
            population = children
            for individual, best in zip(individuals, choices, strict=True):
                genes = regional_rows.choice_rows(transport, {"": best})
                population = bitset.replace_individuals(
                    population, [individual], genes, self.run.size
                )
            self.run.rows.write("population", generation, population)

    @contextmanager
    def ranked_gains(self, members: DataFrame) -> Iterator[DataFrame]:
        with self._open() as regions:
            result = regions.rounds.run(
                curve(regions.rounds, regions.transport.send_members(members), members_by_key)
            )
            yield regional_rows.gain_rows(regions.transport, result)

    def store_prices(self, start_fitness: float) -> None:
        """Do nothing, since `store_choices` has stored them."""

    def store_list_arrays(self, vectors: DataFrame) -> None:
        with self._open(PAGED) as regions:
            regions.lay_out(PAGED, vectors)

    def conflict_of_rules(self) -> str | None:
        with self._open(WHOLE) as regions:
            histogram = regions.rounds.run(cost_histogram(regions.transport.setup))
            return describe_conflict(histogram.feasibility())
