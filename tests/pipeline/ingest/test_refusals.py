import pytest

import nodecover
from nodecover import InputError


def test_too_many_users_for_one_region_are_refused_and_no_row_stays(spark, tmp_path, monkeypatch):
    monkeypatch.setenv("NODECOVER_WORKER_MEMORY_GB", "0.0005")
    links = spark.range(20_000).selectExpr("id % 9 AS active", "id AS churned")
    with pytest.raises(
        InputError, match=r"churned and 9 active users need.*Raise NODECOVER_WORKER"
    ):
        nodecover.run(links, budget=1, regions=1, store=tmp_path / "store")
    assert nodecover.sql("SELECT * FROM genes", store=tmp_path / "store").isEmpty()
