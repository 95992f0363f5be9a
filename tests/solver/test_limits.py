from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from nodecover import InputError
from nodecover.config import Settings
from nodecover.solver.limits import campaign_limits


def limits_of(budget, quota, spend=None):
    return campaign_limits(budget, spend, Settings.parse({"budget": 1, "quota": quota}).quota)


def counts_allowed(limits, size):
    return [n for n in range(size + 1) if not limits.broken(np.array([n, size - n]), 0)]


@pytest.mark.parametrize("spend", [None, 5.0])
def test_a_single_share_allows_the_count_on_either_side(spend):
    for size, share in product(range(1, 21), ("0", "2.5", "25", "33.333", "50", "100")):
        limits = limits_of(20 if spend else size, f"a={share}%", spend)
        near = [n for n in range(size + 1) if abs(n - Fraction(share) * size / 100) < 1]
        assert (counts_allowed(limits, size), limits.empty_quota()) == (near, None)
    assert counts_allowed(limits_of(10, "a=25%..25.0%", spend), 10) == [2, 3]
    assert counts_allowed(limits_of(10, "a=15%..45%", spend), 10) == [2, 3, 4]


def test_a_range_without_a_whole_number_says_what_to_write():
    for ends in ("24%..26%", "25%..2", "3..26%"):
        message = limits_of(10, f"b=..1,a={ends}").empty_quota()
        assert "of 10, it asks for at least 3 and at most 2" in message
        assert "Write a=2..3" in message
    assert limits_of(10, "a=5..,b=..1,c=2").empty_quota() is None
    for ends, fix in (("5..3", "3..5"), ("30%..9%", "9%..30%")):
        with pytest.raises(InputError, match=f"minimum above its maximum. Write {fix}"):
            limits_of(10, f"a={ends}")
