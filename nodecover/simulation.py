"""A simulated social graph of any size, made in Spark.

Users lie in circles of friends. Each active user belongs to three, the later ones further from home
and popular circles more often, so circles overlap. Degrees are log-normal, and within a circle some
churned users are far more popular than others. Every trait is a hash of the seed and the id.

A link's true probability is a logistic function of both users' traits and the link's closeness.
The simulated users table shows those traits, and the simulated log draws outcomes from it.
"""

import math
from dataclasses import dataclass

from pyspark.sql import DataFrame, SparkSession

from nodecover.genes.rows import partitions_for
from nodecover.spark.randomness import Dice

AS_OF = "2026-01-01"  # the day on which the simulated users were looked at
CHURN_DAYS = 30


@dataclass(frozen=True)
class Simulation:
    spark: SparkSession
    links: int
    degree: float
    skew: float
    dice: Dice

    @property
    def active(self) -> int:
        return max(2, round(self.links / self.degree))

    @property
    def circle(self) -> int:
        return max(8, round(5 * self.degree))

    @property
    def circles(self) -> int:
        return max(1, round(2 * self.active / self.circle))

    def graph(self) -> DataFrame:
        """`(active, churned, probability, closeness)`. Churned ids follow the active ones."""
        normal = (
            f"sqrt(2 * {self._wait('size', 'id')}) * cos(2 * pi() * {self._draw('turn', 'id')})"
        )
        size = f"{self.degree * 1.12}D * exp({self.skew}D * {normal} - {self.skew**2 / 2}D)"
        slots = f"CAST(least(5000, greatest(1, rint({size}))) AS INT)"
        ring = f"int(3 * pow({self._draw('ring', 'id', 'slot')}, 1.5))"
        home = f"{self.circles} * pow({self._draw('home', 'id')}, 1.3)"
        away = f"pow({self.circles}, ring / 2 * {self._draw('away', 'id', 'ring')}) * sign(ring)"
        # A user with many friends spills over into the next circles.
        seat = f"greatest({self.circle}, slots) * pow({self._draw('seat', 'id', 'slot')}, 1.8)"
        friend = f"(bigint({home} + {away}) * {self.circle} + bigint({seat})) % {self.circles * self.circle}"
        return (
            self.spark.range(0, self.active, 1, partitions_for(self.links))
            .selectExpr("id", f"{slots} AS slots")
            .selectExpr("*", "explode(sequence(1, slots)) AS slot")
            .selectExpr("*", f"{ring} AS ring")
            .selectExpr("id", f"{self.active} + {friend} AS churned")
            .groupBy("id", "churned")  # `range` is partitioned by id, so this stays local
            .count()
            .selectExpr("id AS active", "churned")
            .selectExpr(
                "*", f"rint(100 * {self._draw('close', 'active', 'churned')}) / 100 AS closeness"
            )
            .selectExpr("active", "churned", f"{self._probability()} AS probability", "closeness")
        )

    def users(self) -> DataFrame:
        """`(user, status, last_seen, days_away, level, platform, segment)`."""
        return self.spark.range(self.active + self.circles * self.circle).selectExpr(
            "id AS user",
            f"IF(id < {self.active}, 'active', 'churned') AS status",
            f"date_sub(DATE'{AS_OF}', {self._days_away('id')}) AS last_seen",
            f"{self._days_away('id')} AS days_away",
            f"{self._level('id')} AS level",
            f"{self._platform('id')} AS platform",
            f"IF({self._level('id')} > 40, 'veteran', IF({self._level('id')} > 10, 'regular', 'newcomer'))"
            " AS segment",
        )

    def log(self) -> DataFrame:
        """An earlier campaign that showed half the links: who clicked, and who then returned."""
        luck = self._draw("luck", "active", "churned")
        day = f"date_sub(DATE'{AS_OF}', int(28 * {self._draw('day', 'active')}))"
        return (
            self.graph()
            .where(f"{self._draw('shown', 'active')} < 0.5")
            .selectExpr(
                "active",
                "churned",
                f"{day} AS shown_at",
                "closeness",
                f"int({luck} < sqrt(probability)) AS clicked",
                f"int({luck} < probability) AS returned",
            )
        )

    def _probability(self) -> str:
        logit = (
            f"-3.6 + 2.4 * closeness + 0.025 * {self._level('active')} + 0.015 * {self._level('churned')}"
            f" - 0.9 * ln({self._days_away('churned')} / {CHURN_DAYS})"
            f" + IF({self._platform('active')} = {self._platform('churned')}, 0.5, 0)"
        )
        return f"greatest(1D, rint(1e4D / (1 + exp(-({logit}))))) / 1e4D"

    def _days_away(self, user: str) -> str:
        draw = self._draw("days", user)
        gone = f"{CHURN_DAYS + 1} * exp({math.log(12)}D * {draw})"
        return f"int(IF({user} < {self.active}, {CHURN_DAYS} * pow({draw}, 3), {gone}))"

    def _level(self, user: str) -> str:
        return f"int(1 + 60 * pow({self._draw('level', user)}, 2))"

    def _platform(self, user: str) -> str:
        return f"array('android', 'ios', 'pc')[int(3 * pow({self._draw('platform', user)}, 1.5))]"

    def _draw(self, purpose: str, *keys: str) -> str:
        return self.dice.of(purpose).uniform(*keys)

    def _wait(self, purpose: str, *keys: str) -> str:
        return self.dice.of(purpose).exponential(*keys)
