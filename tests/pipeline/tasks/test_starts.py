import oracle
import pytest
from builders import as_graph, as_solver_input, exactly

from nodecover.pipeline.tasks.starts import choice_rows


@pytest.mark.parametrize(
    ("objective", "list_size"), [("reach", None), ("returns", None), ("reach", 3)]
)
def test_greedy_is_the_same_for_every_task_size_and_partitioning(spark, objective, list_size):
    graph = {
        a: dict.fromkeys(friends, 0.5) for a, friends in oracle.random_graph(1, 60, 90).items()
    }
    graph[17] = dict.fromkeys(range(1000, 1040), 0.5)
    answers = []
    for max_links, partitions, order in ((10**6, 1, 1), (25, 5, -1)):
        table = as_graph(spark, dict([*graph.items()][::order]), objective, None, [3], partitions)
        rows = choice_rows(as_solver_input(table, exactly(12), max_links, list_size), "greedy", 0)
        answers.append(sorted(rows.collect()))
    assert answers[0] == answers[1]
    chosen = {row.gene for row in answers[0] if row.name == "greedy"}
    assert list_size or chosen == set(oracle.plain_greedy(graph, 12, objective, [3]))
