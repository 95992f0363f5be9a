"""A graph of billions of links takes other plans than a test graph. They must give its answers."""

import oracle
import pytest
from builders import links_frame, trace, users_frame

import nodecover

pytestmark = [pytest.mark.slow, pytest.mark.as_shipped]


def test_no_broadcast_no_single_sort_and_seven_partitions_change_nothing(spark, store, monkeypatch):
    graph = oracle.random_graph(51, 90, 100)
    users = users_frame(spark, graph, oracle.random_rules(51, graph).people)
    options = {"method": "paper", "population": 4, "generations": 1, "objective": "mean"}
    options |= {"spend": 9, "quota": "w=..30%", "max_invites": 2, "include": [3], "users": users}
    small = trace(nodecover.run(links_frame(spark, graph), store=store, **options))
    monkeypatch.setattr("nodecover.genetic.gene_table.rows.BROADCAST_ROWS", 0)
    monkeypatch.setattr("nodecover.session.ranking.MAX_SINGLE_SORT_ROWS", 0)
    monkeypatch.setattr("nodecover.store.runs.partitions_for", lambda links: 7)
    monkeypatch.setattr("nodecover.campaign.lists.FEW_TASKS", 1)
    large = nodecover.run(links_frame(spark, graph), store=store, task_links=50, **options)
    assert trace(large) == small
