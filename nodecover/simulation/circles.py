"""The shape that the paper's figures imply: friends overlap heavily, and high degrees crowd together.

A circle has 66 active and 34 churned users. The number of friends that an active user draws is
log-normal twice over, by its circle and by itself, with a median of 11.5. Draws lean towards the
circle's popular users, and a tenth of them go to any other circle. Another `degree` scales all three
numbers. There is no shuffle: each batch of circles is drawn in NumPy from a seed of its own.
"""

import math
from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame, SparkSession

from nodecover.genetic.gene_table.rows import partitions_for
from nodecover.session.tasks import Batches, Columns, map_partitions
from nodecover.simulation.world import Shape

ACTIVE_PER_CIRCLE = 66
CHURNED_PER_CIRCLE = 34
MEDIAN_DRAWS = 11.5
OUTSIDE_SHARE = 0.1
POPULARITY_EXPONENT = 1.4
LINKS_PER_BATCH = 200_000


class Circles(Shape):
    DEGREE = 12.0
    SKEW = 0.6

    @property
    def churned(self) -> int:
        return self._circles * self._churned_per_circle

    @property
    def _active_per_circle(self) -> int:
        return round(ACTIVE_PER_CIRCLE * self.degree / self.DEGREE)

    @property
    def _churned_per_circle(self) -> int:
        return round(CHURNED_PER_CIRCLE * self.degree / self.DEGREE)

    @property
    def _circles(self) -> int:
        return math.ceil(self.active / self._active_per_circle)

    @property
    def _batch_size(self) -> int:
        """Return how many active users are drawn at once, which is a whole number of circles."""
        circles = math.ceil(LINKS_PER_BATCH / self.degree / self._active_per_circle)
        return circles * self._active_per_circle

    def pairs(self, spark: SparkSession) -> DataFrame:
        starts = spark.range(0, self.active, self._batch_size, min(partitions_for(self.links), 128))
        return map_partitions(starts, self._draw_batches, "active bigint, churned bigint")

    def _draw_batches(self, batches: Batches) -> Iterator[Columns]:
        first_users = [user for batch in batches for user in batch["id"].to_pylist()]
        for first in first_users:
            random = self.seeded_hash.of("circles", first).generator()
            users = np.arange(min(self._batch_size, self.active - first))
            density = random.standard_normal(math.ceil(len(users) / self._active_per_circle))
            spread = density[users // self._active_per_circle] + random.standard_normal(len(users))
            median = (
                MEDIAN_DRAWS * self.degree / self.DEGREE * math.exp(self.SKEW**2 - self.skew**2)
            )
            draws = np.clip(np.rint(median * np.exp(self.skew * spread)), 1, 5000)
            active = np.repeat(users, draws.astype(np.int64))
            circle = (first + active) // self._active_per_circle
            outside = np.flatnonzero(random.random(len(active)) < OUTSIDE_SHARE)
            circle[outside] = random.integers(self._circles, size=len(outside))
            position = (
                self._churned_per_circle * random.random(len(active)) ** POPULARITY_EXPONENT
            ).astype(np.int64)
            links = np.sort(active * self.churned + circle * self._churned_per_circle + position)
            active, churned = np.divmod(links[np.diff(links, prepend=-1) > 0], self.churned)
            yield {"active": first + active, "churned": self.active + churned}
