from types import SimpleNamespace

import pytest

from nodecover import InputError
from nodecover.config import Settings
from nodecover.pipeline.ingest.sizing import size_for


@pytest.fixture
def regions(spark, monkeypatch):
    monkeypatch.setenv("NODECOVER_WORKER_MEMORY_GB", "0.7")

    def count(links, churned, widest=5000, **options):
        found = SimpleNamespace(links=links, active=links // 16, most_friends=widest)
        return size_for(spark.range(0), Settings(budget=1, **options), found, churned).regions

    return count


def test_one_region_stays_while_the_users_fit_and_then_there_are_as_many_as_are_needed(regions):
    assert regions(20_000_000, 2_500_000) == 1
    assert (
        10 < regions(100_000_000, 12_000_000) < regions(100_000_000, 12_000_000, objective="mean")
    )
    assert 200 < regions(1_700_000_000, 58_000_000) < 400


def test_the_cores_change_nothing_and_a_small_graph_gets_fewer_regions_than_asked(
    regions, monkeypatch
):
    monkeypatch.setenv("NODECOVER_WORKER_MEMORY_GB", "30")
    monkeypatch.setattr("nodecover.session.capacity.available_cores", lambda: 64)
    assert regions(500_000_000, 20_000_000) == 1
    assert regions(500_000_000, 20_000_000, regions=2048) == 2048
    assert regions(13_353, 1241, 99, regions=2048) == 16 and regions(99, 9, 9, regions=3) == 3


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"regions": 1}, "leave out --regions 1"),
        ({"regions": 2}, "--regions 2 is too few.* need 18"),
        ({"widest": 7_000_000}, "user with 7,000,000 friends is too much.*--exclude"),
    ],
)
def test_what_no_worker_holds_is_refused_with_the_fix(regions, options, said):
    with pytest.raises(InputError, match=said):
        regions(100_000_000, 12_000_000, **options)
