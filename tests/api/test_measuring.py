import pytest

import nodecover
from nodecover import InputError
from nodecover.store import Store


@pytest.fixture
def store(released_store):
    return released_store


def test_the_lift_of_an_unfinished_run_is_refused_for_that_reason(spark, store):
    opened = Store(spark, store)
    opened.save(opened.get("memetic"), status="running", outcome=None)
    with pytest.raises(InputError, match="no result yet"):
        nodecover.lift("memetic", [1001], store=store)
