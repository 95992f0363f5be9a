"""A graph of billions of links takes other plans than a test graph. They must give its answers."""

from dataclasses import replace

import oracle
import pytest
from builders import as_graph, as_sets, collected

from nodecover.genetic.start import pools, two_step_start
from nodecover.search.bound import find_prices, upper_bound
from nodecover.search.greedy import greedy
from nodecover.search.refine import Refining, refine
from nodecover.spark.randomness import Dice

pytestmark = pytest.mark.slow


def answers(table):
    dice = Dice(0)
    seed = collected(0, greedy(table, 12, 120, collected))
    start = collected(0, two_step_start(table, pools(table, dice), 3, 12, dice))
    refined = refine(
        table, start, [1, 2], Refining(3, 12, 120, 0.1), dice, lambda rows: collected(0, rows)
    )
    bound = upper_bound(table, find_prices(table, seed, 12, None, 120, collected), 12, None)
    return sorted(seed.collect()), as_sets(refined, 3), bound


def test_no_broadcast_no_single_sort_and_seven_partitions_change_nothing(spark, monkeypatch):
    graph = oracle.random_graph(51, 90, 100)
    small = answers(as_graph(spark, graph, "mean"))
    monkeypatch.setattr("nodecover.genes.table.BROADCAST_ROWS", 0)
    monkeypatch.setattr("nodecover.spark.ranking.ONE_SORT", 0)
    large = as_graph(spark, graph, "mean", partitions=7)
    assert answers(replace(large, blocks=2)) == small
