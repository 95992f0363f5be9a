import oracle
import pytest
from builders import as_graph, as_solver_input, collected, exactly

from nodecover.pipeline.tasks.friend_lists import genes_cut_to_lists
from nodecover.pipeline.tasks.starts import choice_rows


def test_every_gene_gets_a_full_list_of_its_own_friends_when_the_graph_exceeds_a_task(spark):
    graph = oracle.random_graph(5)
    table = as_graph(spark, graph, "mean", partitions=2)
    rows = collected(choice_rows(as_solver_input(table, exactly(5), 60, 3), "memetic", 0))
    lists = genes_cut_to_lists(table, rows.where("name = 'pages'")).collect()
    assert {row.gene: row.degree for row in lists} == {a: min(3, len(graph[a])) for a in graph}
    for row in lists:
        assert row.probabilities == [graph[row.gene][c] for c in row.neighbours]
        assert row.strength == pytest.approx(sum(row.probabilities))
