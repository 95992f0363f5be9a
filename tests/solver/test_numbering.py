import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nodecover.solver.numbering import Numbering


@given(st.lists(st.lists(st.integers(-(2**63), 2**63 - 1) | st.integers(0, 40))))
def test_keys_are_numbered_as_they_first_appear(batches):
    numbering = Numbering()
    seen = {}
    for batch in batches:
        numbers = numbering.number(np.array(batch, np.int64))
        assert numbers.tolist() == [seen.setdefault(key, len(seen)) for key in batch]
    assert numbering.keys[: numbering.count].tolist() == list(seen)
