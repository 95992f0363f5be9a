"""A run as the steps of the runner see it. Nothing here writes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.config import Settings
from nodecover.dataframes.randomness import Dice
from nodecover.gene_table.rows import partitions_for
from nodecover.gene_table.table import Graph
from nodecover.limits import Limits
from nodecover.objectives import OBJECTIVES
from nodecover.solver.choices import BASELINES
from nodecover.store import RunRecord, RunStore
from nodecover.store.schema import PAGED, WHOLE
from nodecover.tasks.task import Sweeps

PAGES_STEP = 3  # format 1 has the pages of each of the baselines at the steps before
PRICES_STEP = 2  # it has its prices at step 0; those at step 1 count users dearer than the spend


@dataclass(frozen=True)
class Run:
    record: RunRecord
    rows: RunStore
    deadline: float = math.inf  # of this process's time limit, in seconds since the epoch

    @cached_property
    def settings(self) -> Settings:
        return Settings(**self.record.settings)

    @property
    def limits(self) -> Limits:
        return self.record.limits

    @property
    def size(self) -> int:
        return self.settings.population or 1

    @property
    def dice(self) -> Dice:
        return Dice(self.settings.seed)

    @property
    def is_paged(self) -> bool:
        return self.settings.list_size is not None

    @cached_property
    def whole_graph(self) -> Graph:
        facts, objective = self.record.graph, OBJECTIVES[self.settings.objective]
        genes = self.rows.read("genes", 0).drop("conflicts")
        return Graph(
            genes, facts, objective, partitions_for(facts.links), self.settings.max_invites
        )

    @cached_property
    def graph(self) -> Graph:
        """What the method chooses on and is scored on: with a list size, the stored pages."""
        if not self.is_paged:
            return self.whole_graph
        method, step = self.settings.method, PAGES_STEP
        if self.record.format == 1:
            step = BASELINES.index(method) if method in BASELINES else 0
        return self.paged_graph(step)

    def paged_graph(self, step: int) -> Graph:
        return replace(self.whole_graph, genes=self.rows.read("pages", step).drop("planned"))

    @property
    def whole_sweeps(self) -> Sweeps:
        return self._sweeps(self.whole_graph, WHOLE, self.settings.list_size)

    @property
    def sweeps(self) -> Sweeps:
        return self._sweeps(self.graph, PAGED if self.is_paged else WHOLE, None)

    def _sweeps(self, graph: Graph, step: int, page: int | None) -> Sweeps:
        blocks = self.rows.read("blocks", step)
        room = self.settings.task_links or 1
        return Sweeps(graph, blocks, self.limits, room, page, self.deadline)

    def choice(self, name: str) -> DataFrame:
        return self.rows.read("choices", 0).where(F.col("name") == name).select("gene", "places")
