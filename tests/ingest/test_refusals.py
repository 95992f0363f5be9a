import pytest

import nodecover
from nodecover import InputError


def test_too_many_users_for_a_worker_are_refused_before_anything_is_stored(
    spark, tmp_path, monkeypatch
):
    monkeypatch.setenv("NODECOVER_WORKER_MEMORY_GB", "0.0005")
    links = spark.range(20_000).selectExpr("id % 9 AS active", "id AS churned")
    with pytest.raises(
        InputError, match=r"churned and 9 active users need.*Raise NODECOVER_WORKER"
    ):
        nodecover.run(links, budget=1, store=tmp_path / "store")
    assert not list(tmp_path.rglob("*.parquet"))
