from itertools import accumulate

import oracle
import pyarrow as pa
import pytest
from builders import as_graph, as_solver_input, exactly

from nodecover.pipeline.tasks.curve import ranked_gains


@pytest.mark.parametrize(("max_links", "cap"), [(5, None), (1000, 2)])
def test_the_curve_gives_the_true_fitness_of_every_prefix(spark, max_links, cap):
    graph = oracle.random_graph(4, 40, 20)
    solver_input = as_solver_input(
        as_graph(spark, graph, "returns", cap=cap), exactly(12), max_links
    )
    members = spark.createDataFrame(pa.table({"gene": range(12)}))
    rows = ranked_gains(solver_input, members).orderBy("rank").collect()
    order = [row.gene for row in rows]
    prefixes = [oracle.fitness(graph, order[:n], "returns", cap=cap) for n in range(1, 13)]
    assert [row.rank for row in rows] == [*range(1, 13)]
    assert [*accumulate(row.gain for row in rows)] == pytest.approx(prefixes)
