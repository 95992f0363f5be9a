import pytest

from nodecover.config import Stopping
from nodecover.pipeline.stopping import stop_reason


@pytest.mark.parametrize(
    ("best", "min_gain", "reason"),
    [
        ([1000, 1003, 1003.05, 1003.1], 0.0001, "patience"),
        ([1000, 1003, 1003.05, 1003.1], 0, None),
        ([1000, 1000, 1003, 1003], 0.0001, None),
        ([0, 0, 0], 0, "patience"),
    ],
)
def test_a_generation_that_gains_too_little_counts_as_no_gain(best, min_gain, reason):
    assert (
        stop_reason(best, None, 0, Stopping(generations=9, patience=2, min_gain=min_gain)) == reason
    )


def test_each_stopping_rule_gives_its_reason():
    rules = Stopping(generations=5, patience=2, tolerance=0.01, time_limit=60)
    assert stop_reason([1, 2, 2], 10, 0, rules) is None
    assert stop_reason([1, 2, 2, 2], 10, 0, rules) == "patience"
    assert stop_reason([1, 9.9], 10, 0, rules) == "tolerance"
    assert stop_reason([1, 2, 3, 4, 5, 6], None, 0, rules) == "generations"
    assert stop_reason([1], None, 61, rules) == "time_limit"
    assert stop_reason([2] * 5, None, 0, Stopping(generations=5, patience=0)) is None
