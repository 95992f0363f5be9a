import numpy as np
import oracle
import pytest
from builders import as_blocks, as_rulebook
from oracle import Rules
from solving import genes

from nodecover.solver import choices, refinement
from nodecover.solver.annealing import anneal


@pytest.mark.parametrize("objective", oracle.OBJECTIVES)
def test_a_tenth_of_the_room_is_kept_to_and_nearly_as_good(objective, monkeypatch):
    graph, held = oracle.random_graph(2, 400, 500), []
    rules, start = as_rulebook(graph, Rules(40, include=(0,))), np.arange(400) < 40
    whole, tenth = as_blocks(graph, objective), as_blocks(graph, objective, room=180)
    best = choices.choice_of(whole, refinement.refine(whole, rules, start, 1, 0)).fitness

    def counted(problem, *more):
        held.append(len(problem.users))
        return anneal(problem, *more)

    monkeypatch.setattr(refinement, "anneal", counted)
    found = genes(refinement.refine(tenth, rules, start, 1, 0))
    assert max(held) <= 180 and len(found) == 40 and 0 in found
    assert oracle.fitness(graph, found, objective) >= 0.97 * best
