"""The default shape: many churned users for each active one, and a few active users far ahead.

Each active user belongs to three circles of friends, the later ones further from home and popular
circles more often, so circles overlap. Degrees are log-normal, and within a circle some churned
users are far more popular than others.
"""

from pyspark.sql import DataFrame, SparkSession

from nodecover.genetic.gene_table.rows import partitions_for
from nodecover.simulation.world import Shape


class Rings(Shape):
    DEGREE = 16.0
    SKEW = 0.9

    @property
    def churned(self) -> int:
        return self._circles * self._circle_size

    @property
    def _circle_size(self) -> int:
        return max(8, round(5 * self.degree))

    @property
    def _circles(self) -> int:
        return max(1, round(2 * self.active / self._circle_size))

    def pairs(self, spark: SparkSession) -> DataFrame:
        draw = self.draw
        exponential = self.seeded_hash.of("size").exponential("id")
        # The Box-Muller transform makes a normal variable.
        normal = f"sqrt(2 * {exponential}) * cos(2 * pi() * {draw('turn', 'id')})"
        size = f"{self.degree * 1.12}D * exp({self.skew}D * {normal} - {self.skew**2 / 2}D)"
        slots = f"CAST(least(5000, greatest(1, rint({size}))) AS INT)"
        ring = f"int(3 * pow({draw('ring', 'id', 'slot')}, 1.5))"
        home = f"{self._circles} * pow({draw('home', 'id')}, 1.3)"
        away = f"pow({self._circles}, ring / 2 * {draw('away', 'id', 'ring')}) * sign(ring)"
        # A user with many friends spills over into the next circles.
        position = f"greatest({self._circle_size}, slots) * pow({draw('seat', 'id', 'slot')}, 1.8)"
        friend = (
            f"(bigint({home} + {away}) * {self._circle_size} + bigint({position})) % {self.churned}"
        )
        return (
            spark.range(0, self.active, 1, partitions_for(self.links))
            .selectExpr("id", f"{slots} AS slots")
            .selectExpr("*", "explode(sequence(1, slots)) AS slot")
            .selectExpr("*", f"{ring} AS ring")
            .selectExpr("id", f"{self.active} + {friend} AS churned")
            .groupBy("id", "churned")  # `range` is partitioned by id, so this stays local
            .count()
            .selectExpr("id AS active", "churned")
        )
