"""A stored run: its record, its settings and its graph. Nothing here writes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from nodecover.campaign.arms import OtherArm
from nodecover.config import Settings
from nodecover.genetic.gene_table.table import Graph
from nodecover.pipeline.tasks.task import SolverInput
from nodecover.session.randomness import SeededHash
from nodecover.solver.limits import Limits
from nodecover.store import RunRecord, RunStore, formats
from nodecover.store.schema import PAGED, WHOLE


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
        """The number of individuals in a generation."""
        return self.settings.population or 1

    @property
    def regions(self) -> int:
        return self.settings.regions or 1

    @property
    def seeded_hash(self) -> SeededHash:
        return SeededHash(self.settings.seed)

    @property
    def is_paged(self) -> bool:
        return self.settings.list_size is not None

    @cached_property
    def whole_graph(self) -> Graph:
        return self.rows.graph(self.record)

    @cached_property
    def graph(self) -> Graph:
        """The graph that the method chooses on. Under a list size, each gene has only its list."""
        if not self.is_paged:
            return self.whole_graph
        pages = self.rows.read("pages", formats.pages_step(self.record))
        return replace(self.whole_graph, genes=pages.drop("planned"))

    @cached_property
    def other_arm(self) -> OtherArm | None:
        if self.record.versus is None:
            return None
        users, links = (self.rows.read(table, 0) for table in ("versus_users", "versus_links"))
        settings = self.settings
        tasks = self.whole_graph.partitions
        return OtherArm(users, links, settings.holdout_salt, settings.max_invites, tasks)

    @property
    def whole_solver_input(self) -> SolverInput:
        return self._solver_input(self.whole_graph, WHOLE, self.settings.list_size)

    @property
    def solver_input(self) -> SolverInput:
        return self._solver_input(self.graph, PAGED if self.is_paged else WHOLE, None)

    def _solver_input(self, graph: Graph, step: int, page: int | None) -> SolverInput:
        blocks = self.rows.read("blocks", step)
        room = self.settings.task_links or 1
        return SolverInput(
            graph, blocks, self.limits, room, page, self.deadline, self.settings.effort
        )

    def choice(self, name: str) -> DataFrame:
        return self.rows.read("choices", 0).where(F.col("name") == name).select("gene", "places")
