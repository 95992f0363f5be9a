import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nodecover.solver.sorting import order_by

narrow = st.sampled_from([-(2**30), 0, 1, 2**30 - 1])
wide = st.sampled_from([-(2**63), -1, 5, 2**63 - 1])
probabilities = st.sampled_from([-np.inf, -0.0, 0.0, 1e-300, 0.5])


@given(st.lists(st.tuples(narrow, st.booleans(), narrow, probabilities, narrow, wide), max_size=40))
def test_rows_are_ordered_as_python_orders_them_and_equal_ones_stay(rows):
    keys = [np.array([row[index] for row in rows]) for index in range(6)]
    assert order_by(*keys).tolist() == sorted(range(len(rows)), key=rows.__getitem__)
