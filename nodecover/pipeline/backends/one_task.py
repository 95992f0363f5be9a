"""The back end on which one Spark task loads the whole graph and makes all of a kernel's passes."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

from pyspark.sql import DataFrame

from nodecover.genetic.gene_table.blocks import block_rows
from nodecover.pipeline.backends.spark import OnSparkStore
from nodecover.pipeline.tasks.bound import price_rows
from nodecover.pipeline.tasks.curve import ranked_gains
from nodecover.pipeline.tasks.refinement import refine_individuals
from nodecover.pipeline.tasks.starts import choice_rows, conflicting_rules
from nodecover.session.randomness import SeededHash
from nodecover.solver.choices import START
from nodecover.store.formats import PRICES_STEP
from nodecover.store.schema import PAGED


class OneTask(OnSparkStore):
    def conflict_of_rules(self) -> str | None:
        return conflicting_rules(self.run.whole_solver_input)

    def store_choices(self) -> None:
        run = self.run
        rows = choice_rows(
            run.whole_solver_input, self.settings.method, run.seeded_hash.of("pages").seed
        )
        run.rows.write("choices", 0, rows)

    def store_list_arrays(self, vectors: DataFrame) -> None:
        self.run.rows.write("blocks", PAGED, block_rows(vectors))

    def store_prices(self, start_fitness: float) -> None:
        run = self.run
        rows = price_rows(run.whole_solver_input, run.choice(START).select("gene"), start_fitness)
        run.rows.write("prices", PRICES_STEP, rows)

    def store_refined(
        self,
        generation: int,
        children: DataFrame,
        individuals: Sequence[int],
        seeded_hash: SeededHash,
    ) -> None:
        run = self.run
        population = refine_individuals(
            children, run.solver_input, individuals, run.size, self.settings.effort, seeded_hash
        )
        run.rows.write("population", generation, population)

    def ranked_gains(self, members: DataFrame) -> AbstractContextManager[DataFrame]:
        return nullcontext(ranked_gains(self.run.solver_input, members))
