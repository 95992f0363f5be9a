"""Greedy, local search and pages, without Spark, against brute force and HiGHS."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracle
import pytest
from builders import as_blocks, as_rulebook, clean_environment
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Rules

from nodecover import objectives
from nodecover.kernels import choices, refinement
from nodecover.kernels.annealing import anneal
from nodecover.kernels.collisions import collision
from nodecover.kernels.compiled import largest, random_state
from nodecover.kernels.greedy import greedy
from nodecover.kernels.numbering import Numbering
from nodecover.kernels.weighting import reweigh

seeds, any_objective = st.integers(0, 10**6), st.sampled_from(oracle.OBJECTIVES)
caps, rooms = st.sampled_from([None, None, 1, 2]), st.sampled_from([12, 10**9])


def small(seed):
    worth = {1000 + c: (seed + c) % 4 for c in range(12)} if seed % 2 else None
    return oracle.random_graph(seed, 9, 12, 5), worth


def genes(members):
    return np.flatnonzero(members).tolist()


def pages_of(graph, blocks, choice):
    shown = (
        np.ones(blocks.links, bool) if choice.listed is None else choice.listed[0 : blocks.links]
    )
    pages = {a: {} for a in genes(choice.members)}
    for (a, c, m), is_shown in zip(oracle.rows_of(graph), shown, strict=True):
        if is_shown and a in pages:
            pages[a][c] = m
    return pages


@given(seeds, any_objective, caps, rooms)
def test_fitness_equals_a_recount(seed, objective, cap, room):
    graph, worth = small(seed)
    found = choices.choice_of(as_blocks(graph, objective, worth, room, cap), np.arange(9) % 3 != 1)
    assert found.fitness == pytest.approx(
        oracle.fitness(graph, genes(found.members), objective, worth, cap)
    )


@given(seeds, st.sampled_from(["reach", "returns"]), st.sampled_from([1, 7, 30, 10**9]))
def test_greedy_is_plain_greedy_with_ties_to_the_lowest_id_for_any_room(seed, objective, room):
    graph = {a: dict.fromkeys(its, 0.5) for a, its in oracle.random_graph(seed, 20, 25).items()}
    graph[seed % 20] = dict.fromkeys(
        range(1005, 1020), 0.5
    )  # a hub that outgrows the smaller rooms
    include = (3,) * (seed % 2)
    rules = as_rulebook(graph, Rules(12, include=include))
    picks = greedy(as_blocks(graph, objective, room=room), rules)
    assert [*include, *picks.genes] == oracle.plain_greedy(graph, 12, objective, include)
    assert picks.gains.sum() + oracle.fitness(graph, include, objective) == pytest.approx(
        oracle.fitness(graph, [*include, *picks.genes], objective)
    )


@settings(max_examples=25)
@given(seeds, st.sampled_from(["reach", "returns"]), caps, st.sampled_from([None, 3]))
def test_greedy_and_its_pages_are_the_same_for_any_room_under_any_rules(seed, objective, cap, page):
    graph = oracle.random_graph(seed, 24, 30)
    rules = as_rulebook(graph, oracle.random_rules(seed, graph))
    if rules.is_possible:
        every = [as_blocks(graph, objective, None, room, cap, page) for room in (5, 40, 10**9)]
        found = [pages_of(graph, each, choices.greedy_choice(each, rules)) for each in every]
        assert found[0] == found[1] == found[2]


@settings(max_examples=150)
@given(seeds, any_objective, caps, rooms)
def test_every_choice_keeps_the_rules_and_search_nears_the_optimum(seed, objective, cap, room):
    graph, worth = small(seed)
    given = oracle.random_rules(seed, graph)
    blocks, rules = as_blocks(graph, objective, worth, room, cap), as_rulebook(graph, given)
    best = oracle.optimum(graph, given, objective, worth, cap)
    assert (collision(rules) is None) == (best is not None)
    if best is not None:
        start = choices.greedy_choice(blocks, rules)
        end = choices.choice_of(blocks, refinement.refine(blocks, rules, start.members, 0.5, seed))
        for members in (start.members, end.members, rules.in_order(blocks.degrees * 1.0)):
            assert given.allow(genes(members))
        assert start.fitness - 1e-9 <= end.fitness <= best + 1e-9
        assert room < blocks.links or end.fitness >= 0.9 * best


@pytest.mark.parametrize(
    ("rules", "said"),
    [
        ({"budget": 3, "quotas": {"w": (4, None)}}, "the budget is 3 users; --quota w=4.. asks for at least 4"),
        ({"budget": 4, "quotas": {"c": (None, 0), "w": (0, 3)}}, "budget is 4 users; --quota c=..0.*w=0..3"),
        ({"spend": 5, "quotas": {"w": (3, None)}}, "--spend 5, as .* costs 6; --quota w=3.."),
        ({"spend": 5, "include": (2, 3)}, "--include names 2 users; --spend 5, as .* costs 7"),
        ({"budget": 3, "include": (0, 1), "quotas": {"w": (None, 1)}}, "at most 1.*2 are included"),
        ({"budget": 6, "quotas": {"c": (3, None)}}, "No choice keeps --quota c=3...*2 of the 6"),
        ({"spend": 0.5}, "No choice keeps --spend 0.5, as the cheapest choice costs 1"),
    ],
)  # fmt: skip
def test_a_collision_names_its_rules_with_their_numbers(rules, said):
    people = {a: (a + 1, "wwwwcc"[a]) for a in range(6)}
    assert re.search(said, collision(as_rulebook(people, Rules(**rules, people=people))))


def test_under_a_spend_greedy_takes_the_better_of_value_for_money_and_one_large_gene():
    graph = {0: {0: 1}, 1: dict.fromkeys(range(1, 9), 1), 2: {20: 1, 21: 1}}
    for costs, chosen in (([1, 10, 11], [1]), ([1, 10, 1], [1]), ([1, 11, 1], [0, 2])):
        rules = as_rulebook(graph, Rules(spend=10, people={a: (costs[a], "") for a in graph}))
        assert genes(choices.greedy_choice(as_blocks(graph), rules).members) == chosen


@given(seeds, any_objective)
def test_no_search_ends_below_its_start(seed, objective):
    graph = oracle.random_graph(seed, 40, 10)
    blocks, rules = as_blocks(graph, objective), as_rulebook(graph, Rules(20))
    problem = blocks.part(blocks.everybody(), blocks.blank())
    start = choices.greedy_choice(blocks, rules).members
    ends = [anneal(problem, rules.ledger(start), start, 3000, 5.0, random_state(seed))]
    if objective == "reach":
        ends.append(reweigh(problem, start, 3000, random_state(seed)))
    for end in ends:
        assert end.sum() == 20
        assert problem.fitness(end) >= problem.fitness(start) - 1e-9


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


@pytest.mark.parametrize("seed", range(10))
def test_pages_keep_the_rules_and_match_an_exact_solver(seed):
    graph, by_chance = oracle.random_graph(seed, 14, 22), seed % 2
    given = oracle.random_rules(seed, graph) if seed > 3 else Rules(6)
    best, rules = oracle.exact_optimum(graph, given, 3, by_chance), as_rulebook(graph, given)
    assert rules.is_possible == (best is not None)
    if best is not None:
        blocks = as_blocks(graph, "mean" if by_chance else "reach", cap=1, page=3)
        found = choices.planned(blocks, rules, choices.greedy_choice(blocks, rules), seed)
        pages = pages_of(graph, blocks, found)
        assert given.allow(list(pages))
        assert all(len(page) == min(3, len(graph[a])) for a, page in pages.items())
        recount = oracle.fitness(pages, pages, "mean" if by_chance else "reach", cap=1)
        assert found.fitness == pytest.approx(recount) and 0.99 * best <= recount <= best + 1e-9


def test_scaling_the_probabilities_scales_the_mean():
    graph, found = oracle.random_graph(1, 200, 300), []
    for scale in (1, 1e-6):
        scaled = {a: {c: m * scale for c, m in graph[a].items()} for a in graph}
        blocks, rules = as_blocks(scaled, "mean"), as_rulebook(graph, Rules(20))
        best = refinement.refine(blocks, rules, choices.greedy_choice(blocks, rules).members, 1, 0)
        found.append(oracle.fitness(graph, genes(best), "mean"))
    assert found[1] == pytest.approx(found[0], rel=1e-3)


def test_beside_an_outsized_worth_the_others_are_still_chosen_well():
    graph = {0: {0: 1}} | {at + 1: its for at, its in enumerate(oracle.GREEDY_TRAP.values())}
    blocks = as_blocks(graph, worth=dict.fromkeys(range(7), 1) | {0: 1e30})
    rules = as_rulebook(graph, Rules(3))
    start = choices.greedy_choice(blocks, rules).members
    assert genes(start) == [0, 1, 3]
    assert genes(refinement.refine(blocks, rules, start, 1, 0)) == [0, 1, 2]


@given(st.lists(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(0, 40))))
def test_keys_are_numbered_as_they_first_appear(batches):
    numbering, seen = Numbering(), {}
    for batch in batches:
        found = numbering.number(np.array(batch, np.int64))
        assert found.tolist() == [seen.setdefault(key, len(seen)) for key in batch]
    assert numbering.keys[: numbering.count].tolist() == list(seen)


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
