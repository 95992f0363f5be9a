import random
import re
from itertools import accumulate, product

import pytest
from builders import as_blocks, as_constraints
from hypothesis import given
from oracle import Rules
from solving import seeds

from nodecover.solver import conflicts
from nodecover.solver.choices import greedy_choice
from nodecover.solver.conflicts import describe_conflict


@pytest.mark.parametrize(
    ("rules", "pattern"),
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
def test_a_collision_names_its_rules_with_their_numbers(rules, pattern):
    people = {a: (a + 1, "wwwwcc"[a]) for a in range(6)}
    assert re.search(
        pattern,
        describe_conflict(as_constraints(people, Rules(**rules, people=people)).feasibility),
    )


def test_shares_that_only_a_large_choice_keeps_are_not_refused():
    people = dict(enumerate([(0, "x")] * 50 + [(0, "y")] * 70 + [(10, "z")]))
    oracle_rules = Rules(spend=5, quotas={"x": (None, "33%"), "y": (None, "67%")}, people=people)
    rules = as_constraints(people, oracle_rules)
    blocks = as_blocks({a: {a: 1} for a in people})
    assert describe_conflict(rules.feasibility) is None
    for members in (greedy_choice(blocks, rules).members, rules.in_order(blocks.degrees)):
        assert rules.counts(members).tolist() == [33, 67, 0]


@given(seeds)
def test_shares_are_refused_just_if_no_counts_keep_them(seed):
    rng = random.Random(seed)
    costs = {name: sorted(rng.choices([0, 0, 0, 1, 7], k=rng.randint(1, 70))) for name in "xy"}
    costs["z"] = [rng.choice([1, 9]) for _ in range(3)]
    people = dict(enumerate((cost, name) for name, values in costs.items() for cost in values))
    x = rng.randint(1, 99)
    spend = rng.choice([0.5, 3, 8])
    y = 100 - x - rng.choice([0, 0, 1, 3]) * (x < 97)
    quotas = {"x": (None, f"{x}%"), "y": (None, f"{y}%")}
    sums = [[0, *accumulate(sorted(values))] for values in costs.values()]
    least = min(
        (
            sums[0][a] + sums[1][b] + sums[2][c]
            for a, b, c in product(*(range(len(values)) for values in sums))
            if (size := a + b + c) and 100 * a <= x * size and 100 * b <= y * size
        ),
    )
    message = describe_conflict(
        as_constraints(people, Rules(spend=spend, quotas=quotas, people=people)).feasibility
    )
    assert (message is None) == (least <= spend)
    assert message is None or "budget" not in message


@pytest.mark.parametrize(
    ("rules", "pattern"),
    [
        ({"budget": 199, "quotas": (1, None)}, "the budget is 199 users;.* and 196 more quotas"),
        ({"spend": 60, "quotas": (1, None)}, r"--spend 60, as .* and \d+ more quotas"),
        ({"spend": 60, "quotas": ("1%", None)}, r"--quota s\d+=1%.*more quotas"),
        ({"budget": 300, "quotas": (None, 1)}, "the budget is 300 users;.*more quotas"),
    ],
)
def test_many_quotas_are_refused_in_few_words_and_few_tries(rules, pattern, monkeypatch):
    people = {a: (1, f"s{a % 200}") for a in range(400)}
    tries = []
    only = conflicts._only
    rules = rules | {"quotas": {f"s{at}": rules["quotas"] for at in range(200)}}
    monkeypatch.setattr(conflicts, "_only", lambda *arguments: tries.append(1) or only(*arguments))
    message = describe_conflict(as_constraints(people, Rules(**rules, people=people)).feasibility)
    assert re.search(pattern, message) and len(message) < 800 and len(tries) < 60
    assert "budget" not in message or "budget" in rules
