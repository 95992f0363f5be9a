import oracle
from builders import as_blocks, as_constraints
from hypothesis import given
from oracle import Rules
from solving import any_objective, seeds

from nodecover.solver import choices
from nodecover.solver.annealing import anneal
from nodecover.solver.compiled import random_state
from nodecover.solver.weighting import weighting_search


@given(seeds, any_objective)
def test_no_search_ends_below_its_start(seed, objective):
    graph = oracle.random_graph(seed, 40, 10)
    blocks = as_blocks(graph, objective)
    rules = as_constraints(graph, Rules(20))
    problem = blocks.part(blocks.all_genes(), blocks.empty_cover())
    start = choices.greedy_choice(blocks, rules).members
    ends = [
        anneal(problem, rules.usage(start), start, 3000, 5.0, random_state(seed), blocks.deadline)
    ]
    if objective == "reach":
        ends.append(weighting_search(problem, start, 3000, random_state(seed), blocks.deadline))
    for end in ends:
        assert end.sum() == 20
        assert problem.fitness(end) >= problem.fitness(start) - 1e-9
