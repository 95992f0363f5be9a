"""A simulated graph's users, the probabilities of its links, and a campaign's log.

Every trait is a hash of the seed and the id. A link's true probability is a logistic function of
both users' traits and the link's closeness. The users table shows those traits, and the log draws
outcomes from that probability.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from pyspark.sql import DataFrame, SparkSession

from nodecover.session.randomness import SeededHash

AS_OF = "2026-01-01"  # the day on which the simulated users were looked at
CHURN_DAYS = 30


@dataclass(frozen=True)
class Shape(ABC):
    """The structure of a simulated graph.

    Active users are numbered from 0, and the churned ones follow them.
    """

    DEGREE: ClassVar[float]  # the defaults of `degree` and `skew`
    SKEW: ClassVar[float]

    links: int
    degree: float
    skew: float
    seeded_hash: SeededHash

    @property
    def active(self) -> int:
        return max(2, round(self.links / self.degree))

    @property
    @abstractmethod
    def churned(self) -> int: ...

    @abstractmethod
    def pairs(self, spark: SparkSession) -> DataFrame:
        """Return `(active, churned)`, with no link twice."""

    def draw(self, purpose: str, *keys: str) -> str:
        """Return SQL for a uniform random number that depends on the purpose and on `keys`."""
        return self.seeded_hash.of(purpose).uniform(*keys)


@dataclass(frozen=True)
class Simulation:
    spark: SparkSession
    shape: Shape

    def graph(self) -> DataFrame:
        """Return `(active, churned, probability, closeness)`."""
        closeness = f"rint(100 * {self.shape.draw('close', 'active', 'churned')}) / 100"
        return (
            self.shape.pairs(self.spark)
            .selectExpr("*", f"{closeness} AS closeness")
            .selectExpr("active", "churned", f"{self._probability()} AS probability", "closeness")
        )

    def users(self) -> DataFrame:
        """Return `(user, status, last_seen, days_away, level, platform, segment)`."""
        return self.spark.range(self.shape.active + self.shape.churned).selectExpr(
            "id AS user",
            f"IF(id < {self.shape.active}, 'active', 'churned') AS status",
            f"date_sub(DATE'{AS_OF}', {self._days_away('id')}) AS last_seen",
            f"{self._days_away('id')} AS days_away",
            f"{self._level('id')} AS level",
            f"{self._platform('id')} AS platform",
            f"IF({self._level('id')} > 40, 'veteran', IF({self._level('id')} > 10, 'regular', 'newcomer'))"
            " AS segment",
        )

    def log(self) -> DataFrame:
        return campaign_log(self.graph(), self.shape.seeded_hash)

    def _probability(self) -> str:
        logit = (
            f"-3.6 + 2.4 * closeness + 0.025 * {self._level('active')} + 0.015 * {self._level('churned')}"
            f" - 0.9 * ln({self._days_away('churned')} / {CHURN_DAYS})"
            f" + IF({self._platform('active')} = {self._platform('churned')}, 0.5, 0)"
        )
        return f"greatest(1D, rint(1e4D / (1 + exp(-({logit}))))) / 1e4D"

    def _days_away(self, user: str) -> str:
        draw = self.shape.draw("days", user)
        gone = f"{CHURN_DAYS + 1} * exp({math.log(12)}D * {draw})"
        return f"int(IF({user} < {self.shape.active}, {CHURN_DAYS} * pow({draw}, 3), {gone}))"

    def _level(self, user: str) -> str:
        return f"int(1 + 60 * pow({self.shape.draw('level', user)}, 2))"

    def _platform(self, user: str) -> str:
        return (
            f"array('android', 'ios', 'pc')[int(3 * pow({self.shape.draw('platform', user)}, 1.5))]"
        )


def campaign_log(graph: DataFrame, seeded_hash: SeededHash) -> DataFrame:
    """Simulate an earlier campaign that showed half the links: who clicked, and who returned."""
    draw = seeded_hash.of("luck").uniform("active", "churned")
    day = f"date_sub(DATE'{AS_OF}', int(28 * {seeded_hash.of('day').uniform('active')}))"
    return graph.where(f"{seeded_hash.of('shown').uniform('active')} < 0.5").selectExpr(
        "active",
        "churned",
        f"{day} AS shown_at",
        "closeness",
        f"int({draw} < sqrt(probability)) AS clicked",
        f"int({draw} < probability) AS returned",
    )
