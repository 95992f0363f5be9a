import numpy as np
import oracle
import pytest
from builders import as_rulebook
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from regional import Spread
from solving import any_objective, caps, seeds

from nodecover.solver.deadline import Deadline
from nodecover.solver.regions.curve import TURNS, curve
from nodecover.solver.regions.improving import improve, named, opened, refining


@given(seeds, any_objective, caps, st.integers(2, 5))
@settings(max_examples=25)
def test_a_search_keeps_the_rules_and_never_ends_below_its_start(seed, objective, cap, regions):
    graph = oracle.random_graph(seed, 30, 40)
    rules = oracle.random_rules(seed, graph)
    assume((book := as_rulebook(graph, rules)).is_possible)
    start, spread = (
        book.in_order(np.zeros(30)),
        Spread.of(graph, rules, regions, objective, cap=cap),
    )
    seats = spread.rounds.run(opened(spread.mail(start), named))
    found = spread.rounds.run(improve(spread.rounds, "", seats, refining(0.05), seed))
    chosen = [*spread.pages(graph, found.seats)]
    assert rules.allow(chosen)
    assert found.fitness == pytest.approx(oracle.fitness(graph, chosen, objective, cap=cap))
    assert found.fitness >= oracle.fitness(graph, np.flatnonzero(start), objective, cap=cap) - 1e-9


def test_a_search_takes_a_poor_choice_most_of_the_way_to_the_optimum():
    graph, rules = oracle.random_graph(4, 150, 400), oracle.Rules(budget=20)
    spread = Spread.of(graph, rules, 4)
    seats = spread.rounds.run(opened(spread.mail(np.arange(150) < 20), named))
    found = spread.rounds.run(improve(spread.rounds, "", seats, refining(0.1), 0))
    assert found.fitness >= 0.93 * oracle.exact_optimum(graph, rules)


@given(seeds, any_objective, caps, st.integers(2, 5), st.booleans())
@settings(max_examples=25)
def test_the_gains_of_the_curve_add_up_to_each_prefix(seed, objective, cap, regions, is_late):
    graph = oracle.random_graph(seed, 30, 25)
    worth = {c: c % 3 for c in oracle.friends_of(graph)} if seed % 2 else None
    spread = Spread.of(graph, oracle.Rules(budget=15), regions, objective, worth, cap=cap)
    rounds, told, rows = spread.rounds, [], []
    rounds.listener = lambda _task, moved: told.append(moved)
    rounds.deadline = Deadline(at=0, grace=0) if is_late else Deadline()
    mail = rounds.run(curve(rounds, spread.mail(np.arange(30) % 2 == 0), named))
    assert len(told) == rounds.count - 1
    assert len(told) == 1 if is_late else told[-1] == 0 or len(told) == TURNS
    for region, own in spread.kept(mail).items():
        genes = np.flatnonzero(spread.homes == region)[own["members"]]
        rows += zip(-own["scores"], genes, own["gains"], strict=True)
    _, order, gains = zip(*sorted(rows), strict=True)
    prefixes = [oracle.fitness(graph, order[: n + 1], objective, worth, cap) for n in range(15)]
    assert np.cumsum(gains) == pytest.approx(prefixes)
