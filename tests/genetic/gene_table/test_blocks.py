import oracle
import pyarrow as pa
import pytest
from builders import as_graph, as_solver_input, exactly

from nodecover.genetic.gene_table import blocks
from nodecover.genetic.gene_table.blocks import user_rows
from nodecover.genetic.gene_table.build import recounted_users
from nodecover.pipeline.tasks.starts import choice_rows


def test_blocks_of_many_batches_and_chunks_hold_the_whole_graph(spark):
    graph = oracle.random_graph(1, 25_000, 9000) | {
        -5: {},
        2**62: dict.fromkeys(range(1000, 9000), 0.5),
    }
    worth = {1000 + c: 1 + c % 7 for c in range(9000)}
    table = as_graph(spark, graph, "returns", worth, partitions=3)
    solver_input = as_solver_input(table, exactly(50), max_links=5000)
    users = sorted(user_rows(solver_input.blocks, True, tasks=2).collect())
    assert users == sorted(
        (r.node, r.inviters, r.worth) for r in recounted_users(table.genes, True).collect()
    )
    rows = choice_rows(solver_input, "greedy", 0).where("name = 'random'").collect()
    assert rows[0].fitness == pytest.approx(
        oracle.fitness(graph, [row.gene for row in rows], "returns", worth)
    )


def test_a_users_worth_goes_to_the_task_that_has_its_key(monkeypatch):
    monkeypatch.setattr(blocks, "BATCH_LINKS", 4)
    friends = [[*range(first, first + 7)] for first in (0, 3, 3, 10)]
    genes = (
        {"degree": [7], "neighbours": [keys], "worths": [[*map(float, keys)]]} for keys in friends
    )
    rows = map(pa.record_batch, blocks._encode(map(pa.record_batch, genes)))
    decoded = {"churned": set(), "worth": set()}
    for name, start, values in blocks.chunks_of(rows):
        decoded.get(name, set()).update((start // 4, value) for value in values)
    assert decoded["worth"] == decoded["churned"] == {(user // 4, user) for user in range(17)}
