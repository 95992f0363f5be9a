import numpy as np
import oracle
import pytest
from builders import as_blocks, as_constraints
from oracle import Rules
from solving import genes

from nodecover.solver import choices, refinement
from nodecover.solver.annealing import anneal


@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_a_task_with_a_tenth_of_the_links_keeps_its_limit_and_does_nearly_as_well(
    objective, monkeypatch
):
    graph = oracle.random_graph(2, 400, 500)
    sizes = []
    rules = as_constraints(graph, Rules(40, include=(0,)))
    start = np.arange(400) < 40
    whole = as_blocks(graph, objective)
    tenth = as_blocks(graph, objective, max_links=180)
    best = choices.choice_of(whole, refinement.refine(whole, rules, start, 1, 0)).fitness

    def counted(problem, *more):
        sizes.append(len(problem.users))
        return anneal(problem, *more)

    monkeypatch.setattr(refinement, "anneal", counted)
    chosen = genes(refinement.refine(tenth, rules, start, 1, 0))
    assert max(sizes) <= 180 and len(chosen) == 40 and 0 in chosen
    assert oracle.fitness(graph, chosen, objective) >= 0.97 * best
