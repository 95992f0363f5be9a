import numpy as np
import pytest
from oracle import UNLIKELY
from scipy import stats

from nodecover.genetic.selection import select_parents, selection_probabilities
from nodecover.session.randomness import SeededHash


def test_parents_are_drawn_in_proportion_to_fitness_less_the_base():
    matings = select_parents([101, 102, 103, 104], 20_000, 0.8, 100, SeededHash(1))
    crossed = [m for m in matings if m.second is not None]
    for parents in ([m.first for m in matings], [m.second for m in crossed]):
        assert (
            stats.chisquare(np.bincount(parents), np.array([1, 2, 3, 4]) * len(parents) / 10).pvalue
            > UNLIKELY
        )
    assert stats.binomtest(len(crossed), 20_000, 0.8).pvalue > UNLIKELY
    assert stats.kstest([m.share for m in crossed], "uniform").pvalue > UNLIKELY


def test_the_default_base_is_just_under_the_worst_and_equal_fitness_is_uniform():
    assert selection_probabilities([1000, 1100], None) == pytest.approx([1 / 102, 101 / 102])
    assert (
        selection_probabilities([7, 7], None)
        == selection_probabilities([0, 0], None)
        == selection_probabilities([1, 2], 5)
        == [0.5, 0.5]
    )


def test_a_percentile_as_the_base_leaves_the_worse_individuals_out():
    probabilities = selection_probabilities([10, 50, 110, 30, 70], "50%")  # the base is 50 - 1
    assert probabilities == pytest.approx([0, 1 / 83, 61 / 83, 0, 21 / 83])
    assert selection_probabilities([10, 50, 110], "0%") == selection_probabilities(
        [10, 50, 110], None
    )
