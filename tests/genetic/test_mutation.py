import numpy as np
from oracle import UNLIKELY
from scipy import stats

from nodecover.genetic import bitset
from nodecover.genetic.mutation import mutate
from nodecover.session.randomness import SeededHash


def test_mutation_drops_at_m_and_adds_at_m_n_over_a_minus_n(spark):
    words = spark.range(50_000).selectExpr(
        "id AS gene", "false AS required", "0 AS word", "IF(id < 5000, -1L, 0L) AS held"
    )
    mutated = mutate(words, bitset.masks(range(1, 64), 64), 0.05, 5000, 50_000, SeededHash(3))
    remaining, added = (
        bitset.sizes(mutated.where(side), 64) for side in ("gene < 5000", "gene >= 5000")
    )
    assert (remaining[0], added[0]) == (5000, 0)
    assert stats.binomtest(63 * 5000 - sum(remaining[1:]), 63 * 5000, 0.05).pvalue > UNLIKELY
    assert stats.binomtest(sum(added), 63 * 45_000, 0.05 * 5000 / 45_000).pvalue > UNLIKELY
    assert 0.5 < np.var(added[1:]) / np.mean(added[1:]) < 2  # the children mutate independently
