import numpy as np
import pyarrow as pa
import pytest

import nodecover
from nodecover.api.data import count_written_links
from nodecover.session.randomness import SeededHash
from nodecover.simulation.circles import Circles


def drawn(links, degree=12.0, skew=0.6):
    shape = Circles(links, degree, skew, SeededHash(0))
    starts = pa.record_batch({"id": range(0, shape.active, shape._batch_size)})
    parts = list(shape._draw_batches([starts]))
    return shape, *(np.concatenate([part[end] for part in parts]) for end in ("active", "churned"))


def test_top_degree_is_barely_ahead_of_random_as_in_the_paper():
    shape, active, churned = drawn(500_000)
    users = shape.active + shape.churned
    budget = round(users * 9 / 170)

    def reached(chosen):
        return len(set(churned[np.isin(active, chosen[:budget])]))

    top, any_ = (
        reached(np.argsort(-np.bincount(active))),
        reached(np.random.default_rng(0).permutation(shape.active)),
    )
    assert 1.02 < top / any_ < 1.07
    assert 5 < top / budget < 5.8
    assert 7.5 < len(active) / users < 10


@pytest.mark.parametrize(("degree", "skew"), [(12, 0.6), (3, 0.6), (40, 0.6), (12, 0)])
def test_there_are_about_as_many_links_as_asked_for_and_none_twice(degree, skew):
    shape, active, churned = drawn(300_000, degree, skew)
    assert len(active) == pytest.approx(300_000, rel=0.25)
    assert len(set(zip(active, churned, strict=True))) == len(active)
    assert set(active) == set(range(shape.active))
    assert shape.active <= churned.min() <= churned.max() < shape.active + shape.churned


def test_spark_writes_those_links_and_they_are_counted_where_they_lie(spark, tmp_path):
    path = tmp_path / "links.csv"
    nodecover.generate(2000, shape="circles", out=path, spark=spark)
    _, active, churned = drawn(2000)
    rows = [line.split(",")[:2] for line in path.read_text().splitlines()[1:]]
    assert sorted((int(a), int(c)) for a, c in rows) == list(zip(active, churned, strict=True))
    assert count_written_links(spark, path) == len(active)
