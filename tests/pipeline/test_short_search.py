"""On probabilities that are learned from a log, the search is shorter unless more is asked for."""

import pytest
from games import game

import nodecover
from nodecover.config import Resuming
from nodecover.pipeline.retry import without_default_tolerance


@pytest.fixture(scope="module")
def planner():
    log = game()[1]
    return nodecover.planner(log, churn_days=7, as_of=log.time.max().date(), budget="10%")


def search_of(plan):
    return plan.record.settings["effort"], plan.record.settings["tolerance"]


def test_the_short_search_is_for_learned_returns_and_stays_near_the_full_one(planner):
    short, full = planner.plan(), planner.plan(effort=1, tolerance=0)
    assert search_of(short) == (0.1, 0.02) and search_of(full) == (1, 0)
    assert short.fitness >= max(0.99 * full.fitness, planner.plan(method="greedy").fitness)
    assert search_of(planner.plan(objective="reach", method="greedy")) == (1, 0.0001)


def test_asking_for_generations_later_lifts_only_the_default_tolerance(planner):
    record = planner.plan().record
    assert without_default_tolerance(record, Resuming(generations=3)) == {"tolerance": 0.0001}
    assert not without_default_tolerance(record, Resuming(time_limit=60))
    assert not without_default_tolerance(record, Resuming(generations=3, tolerance=0.02))
    assert not without_default_tolerance(planner.plan(tolerance=0.05).record, Resuming(patience=3))
