"""A simulated game's activity log, of any size: many servers, each simulated from its own seed."""

import datetime as dt
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from pyspark.sql import DataFrame, SparkSession

from nodecover.input.cells.times import day_number
from nodecover.session.randomness import SeededHash
from nodecover.session.tasks import Batches, Columns, map_partitions
from nodecover.simulation.server import DAY, GameServer, Integers
from nodecover.simulation.world import AS_OF, campaign_log

DAYS = 90
CHURN_DAYS = 7
FIRST_DAY = dt.date.fromisoformat(AS_OF) - dt.timedelta(DAYS - 1)
FIRST_SECOND = day_number(FIRST_DAY) * DAY
EVENTS_PER_USER = 34
MAX_USERS_PER_SERVER = 4000
EVENTS_PER_TASK = 1_000_000

Events = tuple[Integers, Integers, Integers]  # who, whom and the second


@dataclass(frozen=True)
class Game:
    """A game of independent servers, which needs no Spark."""

    size: int  # the approximate number of events
    seeded_hash: SeededHash

    @property
    def servers(self) -> int:
        return math.ceil(self.size / EVENTS_PER_USER / MAX_USERS_PER_SERVER)

    @property
    def server_size(self) -> int:
        return max(4, round(self.size / EVENTS_PER_USER / self.servers))

    def simulate_server(self, number: int) -> tuple[GameServer, Events]:
        """Simulate one server. Return its state at the end of `AS_OF`, and its events until then."""
        server = GameServer(self.server_size, DAYS, self.seeded_hash.of("town", number).generator())
        who, whom, second = map(
            np.concatenate, zip(*(server.play() for _ in range(DAYS)), strict=True)
        )
        return server, (who, whom, second)


@dataclass(frozen=True)
class SimulatedGame:
    """The tables of a game, as DataFrames."""

    spark: SparkSession
    game: Game

    def events(self) -> DataFrame:
        """Return `(who, whom, time)`."""
        rows = self._simulate(_events, "who bigint, whom bigint, second bigint")
        return rows.selectExpr("who", "whom", "timestamp_seconds(second) AS time")

    def graph(self) -> DataFrame:
        """Return `(active, churned, probability, closeness)`: the log's links on its last day."""
        schema = "active bigint, churned bigint, probability double, closeness double"
        return self._simulate(_links, schema)

    def users(self) -> DataFrame:
        """Return `(user, last_seen, worth, cost, segment)`. `last_seen` is NULL before any play."""
        rows = self._simulate(_users, "user bigint, day int, loyalty double")
        return rows.selectExpr(
            "user",
            f"IF(day < 0, NULL, date_add(DATE'{FIRST_DAY}', day)) AS last_seen",
            "rint(1 + 20 * loyalty * loyalty) AS worth",
            f"1 + int(3 * {self.game.seeded_hash.of('cost').uniform('user')}) AS cost",
            "IF(loyalty > 0.5, 'veteran', IF(loyalty > 0.2, 'regular', 'newcomer')) AS segment",
        )

    def log(self) -> DataFrame:
        return campaign_log(self.graph(), self.game.seeded_hash)

    def _simulate(
        self, to_columns: Callable[[GameServer, Events, int], Columns], schema: str
    ) -> DataFrame:
        """Simulate every server in Spark tasks, and turn each into rows with `to_columns`."""
        game = self.game

        def play(batches: Batches) -> Iterator[Columns]:
            for batch in batches:
                for number in batch["id"].to_pylist():
                    yield to_columns(*game.simulate_server(number), number * game.server_size)

        tasks = min(game.servers, math.ceil(game.size / EVENTS_PER_TASK))
        return map_partitions(self.spark.range(0, game.servers, 1, tasks), play, schema)


def _events(server: GameServer, events: Events, first_user: int) -> Columns:
    who, whom, second = events
    return {"who": first_user + who, "whom": first_user + whom, "second": FIRST_SECOND + second}


def _links(server: GameServer, events: Events, first_user: int) -> Columns:
    who, whom, _ = events
    is_active = server.last_day >= DAYS - 1 - CHURN_DAYS
    active, churned = np.where(is_active[who], (who, whom), (whom, who))
    pairs = (active * server.users + churned)[is_active[active] & ~is_active[churned]]
    active, churned = np.divmod(np.unique(pairs), server.users)
    return {
        "active": first_user + active,
        "churned": first_user + churned,
        "probability": server.invitation_probability(active, churned).round(4),
        "closeness": server.closeness(active, churned).round(2),
    }


def _users(server: GameServer, events: Events, first_user: int) -> Columns:
    return {
        "user": first_user + np.arange(server.users),
        "day": server.last_day,
        "loyalty": server.loyalty,
    }
