"""The back end on which each region is a Spark task, and the tasks exchange messages in rounds."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

from pyspark.sql import DataFrame

from nodecover.pipeline import regional
from nodecover.pipeline.backends.spark import OnSparkStore
from nodecover.session.randomness import SeededHash
from nodecover.solver.conflicts import describe_conflict
from nodecover.solver.regions.ranking import cost_histogram
from nodecover.store.schema import PAGED, WHOLE


class InRegions(OnSparkStore):
    def conflict_of_rules(self) -> str | None:
        with regional.regions_of(self.run, WHOLE) as regions:
            return describe_conflict(
                regions.rounds.run(cost_histogram(regions.transport.setup)).feasibility()
            )

    def store_choices(self) -> None:
        if not self.run.rows.has("choices", 0):
            regional.store_choices(self.run)

    def store_list_arrays(self, vectors: DataFrame) -> None:
        with regional.regions_of(self.run, PAGED) as regions:
            regions.lay_out(PAGED, vectors)

    def store_prices(self, start_fitness: float) -> None:
        """The prices guide the start here, so `store_choices` has stored them."""

    def store_refined(
        self,
        generation: int,
        children: DataFrame,
        individuals: Sequence[int],
        seeded_hash: SeededHash,
    ) -> None:
        regional.store_refined(self.run, generation, children, individuals, seeded_hash)

    def ranked_gains(self, members: DataFrame) -> AbstractContextManager[DataFrame]:
        return regional.ranked_gains(self.run, members)
