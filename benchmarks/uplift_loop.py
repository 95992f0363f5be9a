"""Measure what an uplift model adds in a simulated game: uplift_loop.py [EVENTS [WEEKS]]

Each week of a series runs on the log, the listed friends are invited, and the game plays on. The weeks'
outcomes then train a model. The choices are compared on the day after, by the game's own truth.
"""

import datetime as dt
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import header, row

import nodecover
from nodecover.session.randomness import SeededHash
from nodecover.simulation.game import CHURN_DAYS, FIRST_SECOND, Game
from nodecover.simulation.world import AS_OF

LISTS = {"list_size": 5, "method": "greedy"}
SERIES = {"series": "recall", "budget": "30%", "holdout": "30%", "max_invites": 1, **LISTS}


class World:
    """The game's servers under one set of ids, and its log as a folder of files."""

    def __init__(self, events, folder):
        game = Game(events, SeededHash(0))
        self.size = game.server_size
        self.folder = folder
        self.today = dt.date.fromisoformat(AS_OF)
        self.servers, so_far = zip(*map(game.simulate_server, range(game.servers)), strict=True)
        self._write(enumerate(so_far))

    def play(self, days):
        self.today += dt.timedelta(days)
        self._write(
            (at, server.play()) for at, server in enumerate(self.servers) for _ in range(days)
        )

    def by_server(self, links):
        for at, group in links.groupby(links.active // self.size):
            yield (
                self.servers[at],
                group.active.to_numpy() % self.size,
                group.churned.to_numpy() % self.size,
            )

    def _write(self, parts):
        who, whom, second = np.hstack(
            [
                (at * self.size + who, at * self.size + whom, second)
                for at, (who, whom, second) in parts
            ]
        )
        time = pd.to_datetime(FIRST_SECOND + second, unit="s")
        self.folder.mkdir(exist_ok=True)
        log = pd.DataFrame({"who": who, "whom": whom, "time": time})
        log.to_csv(self.folder / f"{self.today}.csv", index=False)


def weeks_of_a_series(world, weeks, folder, store):
    for _ in range(weeks):
        reading = {"churn_days": CHURN_DAYS, "as_of": world.today}
        result = nodecover.run(world.folder, store=store, **reading, **SERIES)
        for server, active, churned in world.by_server(result.lists.toPandas().astype(int)):
            server.invite(active, churned)
        world.play(CHURN_DAYS)
        out = folder / f"{result.run_id}.parquet"
        nodecover.outcomes(
            result.run_id, world.folder, window_days=CHURN_DAYS, out=out, store=store
        )


def best_lists(world, budget):
    """Plan with the true probabilities that a friend stays away and that an invitation works."""
    log = pd.concat(map(pd.read_csv, world.folder.iterdir()))
    last = np.concatenate([server.last_day for server in world.servers])
    is_active = last >= world.servers[0].day - 1 - CHURN_DAYS
    ends = np.where(is_active[log.who], (log.who, log.whom), (log.whom, log.who))
    links = pd.DataFrame(ends.T, columns=["active", "churned"]).drop_duplicates()
    links = links[is_active[links.active] & ~is_active[links.churned]].sort_values("active")
    links["probability"] = np.concatenate(
        [server.invitation_probability(*pair) for server, *pair in world.by_server(links)]
    )
    worth = 1 - np.concatenate([server.return_probability(CHURN_DAYS) for server in world.servers])
    users = pd.DataFrame({"user": range(len(last)), "is_active": is_active, "worth": worth})
    return nodecover.plan(links, users=users, budget=budget, **LISTS)


def main(events=1_000_000, weeks=3):
    nodecover.local_session(small=True)
    with tempfile.TemporaryDirectory() as scratch:
        log, outcomes, store = (Path(scratch, name) for name in ("log", "outcomes", "store"))
        world = World(events, log)
        weeks_of_a_series(world, weeks, outcomes, store)
        card = nodecover.train(outcomes, label="returned", model="uplift", workers=0, store=store)
        print(f"{card['training_rows']:,} rows to train on, Qini {card['qini']:.4f}\n")
        options = {"churn_days": CHURN_DAYS, "as_of": world.today, "budget": "10%", **LISTS}
        planner = nodecover.planner(log, **options)
        plans = {
            "`reach`": planner.plan(objective="reach"),
            "The log's probabilities": planner.plan(),
            "The uplift model": nodecover.plan(log, model="uplift", store=store, **options),
            "Knowing the truth": best_lists(world, "10%"),
        }
        header("Choice", "Friends listed", "Its own fitness", "True extra returns")
        for name, plan in plans.items():
            servers = world.by_server(plan.lists.astype(int))
            extra = sum(server.extra_returns(*pair, CHURN_DAYS) for server, *pair in servers)
            row(name, f"{plan.covered:,}", f"{plan.fitness:,.0f}", f"{extra:,.0f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
