import random

import pytest

from nodecover.genetic import bitset


@pytest.mark.parametrize(("most", "size"), [(1, 64), (7, 70), (255, 5), (2**40, 64)])
def test_lanes_that_share_a_sum_are_counted_apart_up_to_the_most(spark, most, size):
    rng, count = random.Random(most), min(most, 255)
    always = rng.getrandbits(64) | 1 << 63
    rows = [(w, always | rng.getrandbits(64)) for w in (0, 1) for _ in range(count)]
    words = spark.createDataFrame([(w, held - 2**64) for w, held in rows], "word int, held bigint")
    assert bitset.sizes(words, size, most) == [
        sum(held >> i % 64 & 1 for word, held in rows if word == i // 64) for i in range(size)
    ]
