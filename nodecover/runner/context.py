"""A run as the steps of the runner see it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

from pyspark.sql import DataFrame

from nodecover.config import Settings
from nodecover.genes.lookup import MOST_USERS
from nodecover.genes.table import Graph, partitions_for
from nodecover.objectives import OBJECTIVES
from nodecover.search.baselines import at_random, top_degree
from nodecover.search.bound import find_prices, upper_bound
from nodecover.search.greedy import greedy
from nodecover.search.pages import paged_genes
from nodecover.session import tasks_at_once
from nodecover.spark.randomness import Dice
from nodecover.store import RunRecord, RunStore

BASELINES = ("greedy", "degree", "random")


@dataclass
class Run:
    """Each property that stores something does so once; after a resume it only reads."""

    record: RunRecord
    rows: RunStore

    @cached_property
    def settings(self) -> Settings:
        return Settings(**self.record.settings)

    @property
    def budget(self) -> int:
        return self.record.budget

    @property
    def size(self) -> int:
        return self.settings.population or 1

    @property
    def task_links(self) -> int:
        return self.settings.task_links or 1

    @property
    def dice(self) -> Dice:
        return Dice(self.settings.seed)

    @cached_property
    def whole_graph(self) -> Graph:
        facts, objective = self.record.graph, OBJECTIVES[self.settings.objective]
        genes = self.rows.read("genes", 0).drop("conflicts")
        users_fit = facts.churned <= min(self.task_links, MOST_USERS)
        blocks = tasks_at_once(genes.sparkSession) if users_fit else 0
        return Graph(genes, facts, objective, partitions_for(facts.links), blocks)

    @property
    def graph(self) -> Graph:
        """What the method chooses on and is scored on: with a list size, the pages."""
        method = self.settings.method
        return self.graph_of(method if method in BASELINES else "greedy")

    def graph_of(self, baseline: str) -> Graph:
        if self.settings.list_size is None:
            return self.whole_graph
        return self.whole_graph.with_genes(self._pages[baseline].drop("planned"))

    @cached_property
    def _pages(self) -> dict[str, DataFrame]:
        """Top degree and random get pages planned for their own members, to compare fairly."""
        graph, pages = self.whole_graph, {}
        for step, name in enumerate(BASELINES):
            among = graph
            if name != "greedy":
                members = self.baseline(name).selectExpr("gene", "true AS required")
                facts = graph.facts.model_copy(update={"required": self.budget})
                among = replace(graph, genes=graph.genes_of(members), facts=facts)
            rows = paged_genes(
                among,
                self.budget,
                self.settings.list_size or 1,
                self.task_links,
                self.dice.of("pages"),
            )
            pages[name] = self.rows.keep("pages", step, rows)
        return pages

    def baseline(self, name: str) -> DataFrame:
        if name == "degree":
            return top_degree(self.whole_graph, self.budget)
        if name == "random":
            return at_random(self.whole_graph, self.budget, self.dice.of("random"))
        return self.seed.select("gene")

    @cached_property
    def seed(self) -> DataFrame:
        """Greedy's answer, as `(gene, gain)`."""
        graph, first = self.graph_of("greedy"), None
        if self.settings.list_size is not None:
            first = self._pages["greedy"].where("planned OR required")
        keep = partial(self.rows.keep, "greedy_rounds")
        return greedy(graph, self.budget, self.task_links, keep, first)

    def prove_bound(self) -> float:
        graph, page = self.whole_graph, self.settings.list_size
        keep = partial(self.rows.keep, "bound_passes")
        prices = find_prices(graph, self.seed, self.budget, page, self.task_links, keep)
        return upper_bound(graph, self.rows.keep("prices", 0, prices), self.budget, page)
