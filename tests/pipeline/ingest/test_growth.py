import pytest

from nodecover.pipeline.ingest.growth import has_only_grown
from nodecover.store.records import InputDigest

FIRST = InputDigest(events={"0/1": (10, 7), "0/2": (4, 9)}, id_lists={"exclude": 5})


@pytest.mark.parametrize(
    ("change", "is_growth"),
    [
        ({"events": {"0/1": (10, 7), "0/2": (5, 1)}}, True),
        ({"events": {"0/1": (11, 2), "0/2": (4, 9), "0/3": (1, 1)}}, True),
        ({"events": {"0/1": (9, 3), "0/2": (50, 1)}}, False),
        ({"events": {"0/1": (10, 8), "0/2": (50, 1)}}, False),
        ({"events": {"0/2": (50, 1)}}, False),
        ({"id_lists": {"exclude": 6}}, False),
    ],
)
def test_added_events_are_growth_and_lost_or_changed_ones_are_not(change, is_growth):
    assert has_only_grown(FIRST, FIRST.model_copy(update=change)) == is_growth
