"""Measure what a series learns in simulated games, without Spark: uplift_series.py [USERS [SEEDS]]

Each week the lists are planned, a fifth of the friends are held out, the others are invited, and the
game plays on. The fifth week's choices are compared by the game's own truth. The learner, the log's
probabilities and the solver are those of `run --series`. The outcomes are taken from the game, and
nobody fills the place of a held-out friend.
"""

import sys

import numpy as np
import pandas as pd
import pyarrow as pa
from measuring import header, row

import nodecover
from nodecover.config import Reading
from nodecover.input.reading import read_links
from nodecover.model.history.effect import INPUTS, Outcomes, fit_effect
from nodecover.model.history.learning import learned_history, past_of
from nodecover.model.history.link_features import FEATURES
from nodecover.model.library import load_xgboost
from nodecover.model.training import CLASSIFIER_PARAMETERS, PATIENCE
from nodecover.model.uplift import INCREMENT_PARAMETERS
from nodecover.session.duckdb_engine import DuckDBEngine
from nodecover.simulation.game import CHURN_DAYS
from nodecover.simulation.live_game import LiveGame

WEEKS = 5
HOLDOUT = 0.2
EFFECTS = ("close", "long_gone", "returning", "mixed")


def links_of(game):
    """Return today's links, with their features and the log's probabilities."""
    reading = Reading(churn_days=CHURN_DAYS, as_of=game.today)
    links = read_links(DuckDBEngine(nodecover.local_session), game.log(), reading)
    rows = learned_history(past_of(links, reading), links).rows.arrow().to_pandas()
    return rows.astype({"active": int, "churned": int}).sort_values(["active", "churned"])


def planned(links, probability, worth):
    """Return the links on the lists of 10% of the inviters."""
    links = links.assign(probability=probability, worth=worth)
    inviters = pd.DataFrame({"id": links.active.unique(), "is_active": True, "worth": 1.0})
    friends = links.groupby("churned").worth.max().rename_axis("id").reset_index()
    users = pd.concat([inviters, friends.assign(is_active=False)])
    graph = pa.Table.from_pandas(links[["active", "churned", "probability"]], preserve_index=False)
    plan = nodecover.plan(graph, users=users, budget="10%", list_size=5, method="greedy")
    lists = links.merge(plan.lists[["active", "churned"]].astype(int))
    return lists[lists.probability * lists.worth > 0]


def columns_of(links):
    return {name: links[name].to_numpy(float) for name in INPUTS}


def by_the_log(links):
    return planned(links, links.meeting, links.comeback)


def by_the_series(links, outcomes):
    friend = outcomes.groupby(["week", "churned"]).ngroup().to_numpy()
    send = outcomes.listed.to_numpy(float)
    model = fit_effect(Outcomes(columns_of(outcomes), friend, send, outcomes.returned.to_numpy()))
    uninvited, pull = model.predict(columns_of(links))
    return planned(links, pull, 1 - uninvited)


def by_the_r_learner(links, outcomes):
    """Fit the two boosters of `train` to the outcomes, a fifth of whose friends validate."""
    xgboost = load_xgboost()
    features = outcomes[list(FEATURES)].astype(float)
    validates = (outcomes.churned % 5 == 0).to_numpy()

    def fit(parameters, label, weight):
        training, validation = (
            xgboost.DMatrix(features[rows], label[rows], weight=weight[rows])
            for rows in (~validates, validates)
        )
        booster = xgboost.train(
            parameters | {"nthread": 1, "base_score": np.average(label, weights=weight)},
            training,
            300,
            evals=[(validation, "validation")],
            early_stopping_rounds=PATIENCE,
            verbose_eval=False,
        )
        return booster[: booster.best_iteration + 1]

    label = outcomes.returned.to_numpy(float)
    centred = outcomes.listed.to_numpy(float) - outcomes.listed.mean()
    expected = fit(CLASSIFIER_PARAMETERS, label, np.ones(len(label))).inplace_predict(features)
    booster = fit(INCREMENT_PARAMETERS, (label - expected) / centred, centred**2 / centred.var())
    increments = booster.inplace_predict(links[list(FEATURES)].astype(float))
    return planned(links, np.clip(increments, 1e-6, 1).astype(float), 1.0)


def by_the_truth(links, game):
    pull = game.invitation_probability(links.active.to_numpy(), links.churned.to_numpy())
    return planned(links, pull, 1 - game.return_probability(CHURN_DAYS)[links.churned])


def play_series(game, random):
    """Return the outcomes of the weeks before the last."""
    weeks = []
    for week in range(WEEKS - 1):
        links = links_of(game)
        lists = by_the_series(links, pd.concat(weeks)) if weeks else by_the_log(links)
        listed = (random.random(game.users) >= HOLDOUT)[lists.churned]
        game.invite(lists.active[listed].to_numpy(), lists.churned[listed].to_numpy())
        first_day = game.day
        game.play_days(CHURN_DAYS)
        returned = game.last_day[lists.churned] >= first_day
        weeks.append(lists.assign(week=week, listed=listed, returned=returned))
    return pd.concat(weeks)


def extra_returns(game, lists):
    """Return the true extra returns of the lists, less those of the control group."""
    ends = lists.active.to_numpy(), lists.churned.to_numpy()
    return (1 - HOLDOUT) * game.extra_returns(*ends, CHURN_DAYS)


def last_week(users, effect, seed):
    game = LiveGame(users, effect, seed)
    outcomes = play_series(game, np.random.default_rng(seed))
    links = links_of(game)
    choices = (
        by_the_log(links),
        by_the_r_learner(links, outcomes),
        by_the_series(links, outcomes),
        by_the_truth(links, game),
    )
    return [extra_returns(game, lists) for lists in choices]


def main(users=3000, seeds=3):
    header("Effect", "The log", "R-learner", "Series", "Truth", "Series / log, by seed")
    for effect in EFFECTS:
        results = np.array([last_week(users, effect, seed) for seed in range(seeds)])
        ratios = ", ".join(f"{ratio:.2f}" for ratio in results[:, 2] / results[:, 0])
        row(effect, *(f"{mean:.1f}" for mean in results.mean(axis=0)), ratios)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
