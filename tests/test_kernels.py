import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracle
import pytest
from builders import as_problem, clean_environment
from hypothesis import given
from hypothesis import strategies as st

from nodecover import objectives
from nodecover.kernels.annealing import anneal
from nodecover.kernels.compiled import largest, random_state
from nodecover.kernels.lazy_greedy import lazy_greedy
from nodecover.kernels.paging import plan_pages
from nodecover.kernels.pricing import relax
from nodecover.kernels.weighting import reweigh
from nodecover.search.refine import improve
from nodecover.spark.randomness import Dice

seeds, any_objective = st.integers(0, 10**6), st.sampled_from(oracle.OBJECTIVES)


def small(seed):
    worth = {1000 + c: (seed + c) % 4 for c in range(12)} if seed % 2 else None
    return oracle.random_graph(seed, 9, 12, 5), worth


def flags(problem, genes=()):
    return np.isin(np.arange(problem.genes), genes)


def greedy_members(problem, budget):
    return flags(problem, lazy_greedy(problem, budget)[0])


def bound_from(problem, levels, budget, page=99):
    code = problem.objective
    bases = [objectives.base(code, level) for level in levels]
    offers = [
        problem.worth[u] * objectives.offer(code, levels[u], bases[u], t)
        for u, t in zip(problem.users, problem.terms, strict=True)
    ]
    sums = [sum(sorted(part)[-page:]) for part in np.split(offers, problem.starts[1:-1])]
    return problem.worth @ bases + sum(sorted(sums)[-budget:])


@given(seeds, any_objective)
def test_fitness_equals_a_recount(seed, objective):
    graph, worth = small(seed)
    problem = as_problem(graph, objective, worth)
    assert problem.fitness(flags(problem, [0, 3, 4])) == pytest.approx(
        oracle.fitness(graph, [0, 3, 4], objective, worth)
    )


@given(seeds)
def test_lazy_greedy_is_plain_greedy_with_ties_to_the_lowest_id(seed):
    graph = oracle.random_graph(seed, 20, 25)
    problem = as_problem(graph, "reach")
    picks, gains = lazy_greedy(problem, 12)
    assert list(picks) == oracle.plain_greedy(graph, 12, "reach")
    assert gains.sum() == oracle.fitness(graph, picks, "reach")


@given(seeds, any_objective, st.integers(1, 5))
def test_local_search_finds_the_optimum_of_a_small_graph(seed, objective, budget):
    graph, worth = small(seed)
    problem = as_problem(graph, objective, worth)
    best = np.flatnonzero(improve(problem, flags(problem, range(budget)), 0.2, Dice(seed)))
    assert len(best) == budget
    assert oracle.fitness(graph, best, objective, worth) >= 0.97 * oracle.optimum(
        graph, budget, objective, worth
    )


@given(seeds, any_objective)
def test_no_search_ends_below_its_start(seed, objective):
    problem = as_problem(oracle.random_graph(seed, 40, 10), objective)
    start = greedy_members(problem, 20)
    ends = [anneal(problem, start, 3000, 5.0, random_state(seed))]
    if objective == "reach":
        ends.append(reweigh(problem, start, 3000, random_state(seed)))
    for end in ends:
        assert end.sum() == 20
        assert problem.fitness(end) >= problem.fitness(start) - 1e-9


@given(seeds, any_objective, st.integers(1, 5))
def test_the_bound_is_never_below_the_optimum(seed, objective, budget):
    graph, worth = small(seed)
    problem, best = (
        as_problem(graph, objective, worth),
        oracle.optimum(graph, budget, objective, worth),
    )
    found = relax(problem, greedy_members(problem, budget), flags(problem), 99, 60, 0).levels
    arbitrary = np.random.default_rng(seed).random(len(found))
    assert best - 1e-9 <= bound_from(problem, found, budget)
    assert objective != "reach" or bound_from(problem, found, budget) <= problem.worth.sum() + 1e-9
    assert bound_from(problem, arbitrary, budget) >= best - 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_pages_match_an_exact_solver(seed):
    graph = oracle.random_graph(seed, 14, 22)
    problem, best = as_problem(graph, "reach"), oracle.capped_optimum(graph, 6, 3)
    seats, listed = plan_pages(problem, 6, flags(problem), 3, 200_000, random_state(seed))
    assert list(np.bincount(problem.owners()[listed])) == [min(3, len(graph[a])) for a in graph]
    assert len(set(problem.users[listed & np.isin(problem.owners(), seats)])) == best
    levels = relax(problem, flags(problem, seats), flags(problem), 3, 100, 0).levels
    assert bound_from(problem, levels, 6, 3) >= best - 1e-9


def test_scaling_the_probabilities_scales_the_mean():
    graph, found = oracle.random_graph(1, 200, 300), []
    for scale in (1, 1e-6):
        problem = as_problem(
            {a: {c: m * scale for c, m in graph[a].items()} for a in graph}, "mean"
        )
        found.append(
            problem.fitness(improve(problem, greedy_members(problem, 20), 1, Dice(0))) / scale
        )
    assert found[1] == pytest.approx(found[0], rel=1e-3)


@given(st.lists(st.integers(0, 5), min_size=1), st.data())
def test_quickselect_agrees_with_sorting(numbers, data):
    rank = data.draw(st.integers(1, len(numbers)))
    assert largest(np.array(numbers, float), len(numbers), rank) == sorted(numbers)[-rank]


def test_a_read_only_install_caches_its_kernels_for_the_user(tmp_path):
    package, uncached = tmp_path / "nodecover", shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(objectives.__file__).parent, package, ignore=uncached)
    (package / "kernels/__pycache__").touch()  # not even root can write into a file
    code = (
        "from nodecover.kernels.compiled import *; "
        "uniform(random_state(0)); print(len(uniform.stats.cache_hits))"
    )
    environment = clean_environment(HOME=str(tmp_path), XDG_CACHE_HOME=str(tmp_path / "cache"))
    command = [sys.executable, "-c", code]
    hits = [subprocess.check_output(command, cwd=tmp_path, env=environment) for _ in range(2)]
    assert [int(hit) for hit in hits] == [0, 1]
