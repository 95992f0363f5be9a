"""The shape that the paper's figures imply: friends overlap heavily, and high degrees crowd together.

A circle has 66 active and 34 churned users. The number of friends that an active user draws is
log-normal twice over, by its circle and by itself, with a median of 11.5. Draws lean towards the
circle's popular users, and a tenth of them go to any other circle. Another `degree` scales all three
numbers. No shuffle: each run of circles is drawn in NumPy from a seed of its own.
"""

import math
from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame, SparkSession

from nodecover.genetic.gene_table.rows import partitions_for
from nodecover.session.tasks import Batches, Columns, in_tasks
from nodecover.simulation.world import Shape

ACTIVE, CHURNED, DRAWS = 66, 34, 11.5
OUTSIDE, LEANING = 0.1, 1.4
AT_ONCE = 200_000  # links


class Circles(Shape):
    DEGREE, SKEW = 12.0, 0.6

    @property
    def churned(self) -> int:
        return self._circles * self._seats

    @property
    def _members(self) -> int:
        return round(ACTIVE * self.degree / self.DEGREE)

    @property
    def _seats(self) -> int:
        return round(CHURNED * self.degree / self.DEGREE)

    @property
    def _circles(self) -> int:
        return math.ceil(self.active / self._members)

    @property
    def _run(self) -> int:
        """The active users that are drawn at once: whole circles."""
        return self._members * math.ceil(AT_ONCE / self.degree / self._members)

    def pairs(self, spark: SparkSession) -> DataFrame:
        runs = spark.range(0, self.active, self._run, min(partitions_for(self.links), 128))
        return in_tasks(runs, self._draw_runs, "active bigint, churned bigint")

    def _draw_runs(self, batches: Batches) -> Iterator[Columns]:
        for first in (first for batch in batches for first in batch["id"].to_pylist()):
            random = self.dice.of("circles", first).generator()
            users = np.arange(min(self._run, self.active - first))
            density = random.standard_normal(math.ceil(len(users) / self._members))
            spread = density[users // self._members] + random.standard_normal(len(users))
            median = DRAWS * self.degree / self.DEGREE * math.exp(self.SKEW**2 - self.skew**2)
            draws = np.clip(np.rint(median * np.exp(self.skew * spread)), 1, 5000)
            active = np.repeat(users, draws.astype(np.int64))
            circle = (first + active) // self._members
            away = np.flatnonzero(random.random(len(active)) < OUTSIDE)
            circle[away] = random.integers(self._circles, size=len(away))
            seat = (self._seats * random.random(len(active)) ** LEANING).astype(np.int64)
            links = np.sort(active * self.churned + circle * self._seats + seat)
            active, churned = np.divmod(links[np.diff(links, prepend=-1) > 0], self.churned)
            yield {"active": first + active, "churned": self.active + churned}
