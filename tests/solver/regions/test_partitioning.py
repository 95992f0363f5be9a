from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from regional import assign_regions

from nodecover.solver.regions.partitioning import most_common_labels


@given(st.lists(st.tuples(st.integers(0, 5), st.sampled_from([0, 1, 7, 2**31 - 1])), min_size=1))
def test_the_commonest_label_wins_and_of_equals_the_lowest(pairs):
    labels = most_common_labels(*np.array(pairs).T)
    votes = Counter(pairs)
    for group in {group for group, _ in pairs}:
        assert (
            labels[group]
            == min((-n, label) for (index, label), n in votes.items() if index == group)[1]
        )


def test_circles_stay_together_whatever_their_ids_and_regions_are_alike_in_size():
    random = np.random.default_rng(0)
    circles = random.permutation(np.arange(6000) // 30)
    ids = random.permutation(4000)
    friends = np.concatenate([ids[20 * index + random.permutation(20)[:10]] for index in circles])
    regions = assign_regions(np.arange(0, 60_001, 10), friends, 8)
    # By hash: about 7.
    assert len({*zip(friends, np.repeat(regions, 10), strict=True)}) < 1.5 * 4000
    assert np.bincount(regions).tolist() == [750] * 8
