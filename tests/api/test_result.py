import pytest

import nodecover
from nodecover import InputError
from nodecover.store import Store


@pytest.fixture
def store(released_store):
    return released_store


def test_an_export_cannot_replace_a_table_of_the_store(store):
    with pytest.raises(InputError, match="belongs to the store"):
        nodecover.export("paper", out=f"{store}/chosen", store=store)


def test_a_later_export_cannot_replace_the_runs_input(spark, store, tmp_path):
    opened, links = Store(spark, store), tmp_path / "links.csv"
    record = opened.get("paper")
    opened.save(record, input=record.input.model_copy(update={"source": str(links)}))
    with pytest.raises(InputError, match="replace the input"):
        nodecover.export("paper", lists=links, store=store)
    assert not links.exists()
