"""What the two Spark back ends share: every step is stored, and the search breeds generations.

A step that is stored already is not computed again, so a run resumes by going through all of them.
"""

import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from statistics import fmean

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.errors import StoreError
from nodecover.genetic import bitset
from nodecover.genetic.gene_table.blocks import gene_vectors
from nodecover.genetic.gene_table.rows import link_arrays
from nodecover.genetic.selection import fittest
from nodecover.pipeline import evolve, finish
from nodecover.pipeline.context import Run
from nodecover.pipeline.steps import (
    Backend,
    Best,
    Bound,
    ChosenFigures,
    Finished,
    FirstChoices,
    Usage,
    solve,
)
from nodecover.pipeline.stopping import gap_to, stop_reason
from nodecover.pipeline.tasks.friend_lists import genes_cut_to_lists
from nodecover.pipeline.tasks.starts import CUT_SHORT
from nodecover.progress import format_gap, format_number, log, phase
from nodecover.session import second_kernel_fits
from nodecover.session.randomness import SeededHash
from nodecover.session.threads import run_in_background, run_in_parallel
from nodecover.solver.choices import ALL_LISTS, BASELINES, COMPARED, START
from nodecover.store import RunRecord, Store
from nodecover.store.formats import PAGES_STEP, PRICES_STEP


class OnSparkStore(Backend):
    """A subclass says how the solver visits the links."""

    def __init__(self, store: Store, run: Run) -> None:
        self.store = store
        self.run = run
        self.record = run.record
        self.settings = run.settings
        self._history: list[list[float]] = []  # the fitness of each complete generation
        self._began = time.monotonic()
        self._seconds: dict[str, float] = {}

    @abstractmethod
    def store_choices(self) -> None:
        """Store the baselines and the start in the table `choices`."""

    @abstractmethod
    def store_list_arrays(self, vectors: DataFrame) -> None:
        """Store the graph, cut down to each user's list, as the solver's arrays."""

    @abstractmethod
    def store_prices(self, start_fitness: float) -> None:
        """Store the prices that prove the upper bound."""

    @abstractmethod
    def store_refined(
        self,
        generation: int,
        children: DataFrame,
        individuals: Sequence[int],
        seeded_hash: SeededHash,
    ) -> None:
        """Improve some of the children by local search, and store all as the population."""

    @abstractmethod
    def ranked_gains(self, members: DataFrame) -> AbstractContextManager[DataFrame]:
        """Give `(gene, rank, gain)` of the members, in greedy order."""

    def complete(
        self, history: list[list[float]], began: float, seconds: dict[str, float]
    ) -> RunRecord:
        """Go on from the stored `history` to a result, and save it.

        The time limit counts from `began`, and `seconds` has the phases of this process so far.
        """
        self._history, self._began, self._seconds = history, began, seconds
        if (limit := self.settings.time_limit) is not None:
            self.run = replace(self.run, deadline=time.time() + limit - (time.monotonic() - began))
        outcome = solve(self)
        earlier = self.record.seconds
        total = {name: earlier.get(name, 0) + seconds.get(name, 0) for name in earlier | seconds}
        return self.store.save(self.record, status="finished", outcome=outcome, seconds=total)

    def first_choices(self) -> FirstChoices:
        with self._phase("Greedy"):
            if self.record.outcome:
                fitness = self.record.outcome.baselines
            else:
                self.store_choices()
                choices = self.run.rows.read("choices", 0).groupBy("name").agg(F.max("fitness"))
                fitness = {row[0]: row[1] for row in choices.collect()}
        return FirstChoices(fitness, CUT_SHORT in fitness)

    def _store_lists_of_everybody(self) -> None:
        run = self.run
        places = run.choice(START if self.settings.method in BASELINES else ALL_LISTS)
        genes = genes_cut_to_lists(run.whole_graph, places).withColumn("planned", F.lit(None))
        run.rows.write("pages", PAGES_STEP, genes)
        arrays = [*link_arrays(run.graph)]
        self.store_list_arrays(
            gene_vectors(run.graph.genes, arrays, run.limits, run.seeded_hash.of("random"))
        )

    def prove(self, choices: FirstChoices) -> float | None:
        if self.run.record.outcome:
            return self.run.record.outcome.upper_bound
        self.store_prices(choices.fitness[START])
        prices = self.run.rows.read("prices", PRICES_STEP)
        return float(prices.where(F.col("bound").isNotNull()).select("bound").collect()[0][0])

    @contextmanager
    def beside(self, work: Bound) -> Iterator[Bound]:
        with run_in_background(self.store.spark, work) as future:
            yield future.result

    def search(self, choices: FirstChoices, bound: Bound) -> Best:
        history, facts = self._history, self.record.graph
        # The prices take one core, so a method with no generations need not wait for them.
        waits = self.settings.method not in BASELINES or not second_kernel_fits(
            self.store.spark, facts.active, facts.churned
        )
        is_new = not history
        with self._phase("Generation 0 and the bound"):
            if self.run.is_paged:
                self._store_lists_of_everybody()
            if is_new:
                self._advance()
            upper_bound = bound() if waits else None
        if is_new:
            _log_generation(history, upper_bound)
        while (reason := self._stop_reason(upper_bound)) is None:
            if self.record.status == "finished":
                self.record = self.store.save(self.record, status="running")
            name = f"Generation {len(history)} of at most {self.settings.generations}"
            with self._phase("Generations", shown_as=name):
                self._advance()
            _log_generation(history, upper_bound)
        return Best(len(history) - 1, max(history[-1]), reason, self._baselines(choices.fitness))

    def _advance(self) -> None:
        self._history.append(
            evolve.advance(self.store, self.run, self._history, self.store_refined)
        )

    def _stop_reason(self, bound: float | None) -> str | None:
        limits, facts = self.record.limits, self.record.graph
        if limits.fewest == facts.active or limits.most == facts.required:
            return "no_choice"
        if self.settings.method in BASELINES:
            return self.record.outcome.stop_reason if self.record.outcome else "complete"
        best = [max(fitness) for fitness in self._history]
        return stop_reason(best, bound, time.monotonic() - self._began, self.settings)

    def _baselines(self, fitness: dict[str, float]) -> dict[str, float]:
        """Give the start the fitness that Spark gave it, since the kernels add in another order."""
        is_first_individual = self.settings.method != "paper" or self.settings.compare is not None
        if START not in fitness or not is_first_individual:
            return fitness
        first = self._history[0][0]
        return {
            name: first if value == fitness[START] else value for name, value in fitness.items()
        }

    def finish(self, best: Best) -> Finished:
        run, generation = self.run, best.generation
        members = bitset.members(
            run.rows.read("population", generation), fittest(self._history[-1])
        )

        def store_chosen() -> ChosenFigures:
            if not run.rows.has("chosen", generation):
                with self.ranked_gains(members) as gains:
                    run.rows.write("chosen", generation, finish.chosen_rows(run, gains))
            return finish.chosen_figures(
                run, run.rows.read_our_arm("chosen", generation), best.fitness
            )

        with self._phase("Choosing lists and comparing"):
            chosen, (covered, holdout) = run_in_parallel(
                store_chosen, lambda: finish.store_lists(run, members, generation)
            )
            if breaches := finish.broken_rules(run, generation, chosen["selected"]):
                raise StoreError(
                    f"The result of {self.record.run_id} breaks its rules: {'; '.join(breaches)}."
                )
        return Finished(chosen, covered, holdout)

    def usage_of_compared(self) -> tuple[Usage, bool]:
        compared = self.run.choice(COMPARED)
        required = self.run.whole_graph.genes.where("required")
        has_required = required.join(compared, "gene", "left_anti").isEmpty()
        return finish.usage_of(self.run, compared), has_required

    def _phase(self, name: str, shown_as: str = "") -> AbstractContextManager[object]:
        size = f"{self.record.graph.links:,} links"
        return phase(
            name, seconds=self._seconds, quiet=bool(shown_as), size=size, shown_as=shown_as
        )


def _log_generation(history: list[list[float]], bound: float | None) -> None:
    best, mean = max(history[-1]), fmean(history[-1])
    distance = "" if bound is None else f", gap {format_gap(gap_to(bound, best))}"
    log.info(
        "Generation %d: best %s, mean %s%s",
        len(history) - 1,
        format_number(best),
        format_number(mean),
        distance,
    )
