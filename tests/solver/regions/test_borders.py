from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from regional import homes_of

from nodecover.solver.regions.borders import commonest


@given(st.lists(st.tuples(st.integers(0, 5), st.sampled_from([0, 1, 7, 2**31 - 1])), min_size=1))
def test_the_commonest_label_wins_and_of_equals_the_lowest(pairs):
    found, votes = commonest(*np.array(pairs).T), Counter(pairs)
    for group in {group for group, _ in pairs}:
        assert (
            found[group] == min((-n, label) for (at, label), n in votes.items() if at == group)[1]
        )


def test_circles_stay_together_whatever_their_ids_and_regions_are_alike_in_size():
    random = np.random.default_rng(0)
    circles, ids = random.permutation(np.arange(6000) // 30), random.permutation(4000)
    friends = np.concatenate([ids[20 * at + random.permutation(20)[:10]] for at in circles])
    homes = homes_of(np.arange(0, 60_001, 10), friends, 8)
    assert len({*zip(friends, np.repeat(homes, 10), strict=True)}) < 1.5 * 4000  # by hash: about 7
    assert np.bincount(homes).tolist() == [750] * 8
