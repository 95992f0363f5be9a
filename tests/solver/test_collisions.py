import re

import pytest
from builders import as_rulebook
from oracle import Rules

from nodecover.solver.collisions import collision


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
