from readers import write

from nodecover.store import Store


def test_a_clusters_snapshots_lie_in_the_store_until_they_are_cleared(spark, tmp_path):
    abandoned = write(tmp_path / "_snapshots" / f"snapshot_1000000000_{'a' * 12}" / "part", "")
    snapshots = Store(spark, tmp_path).snapshots
    assert (
        snapshots._materialize_on_cluster(spark.range(3), {}).count() == 3
        and not abandoned.exists()
    )
    snapshots.clear()
    assert list((tmp_path / "_snapshots").iterdir()) == []
