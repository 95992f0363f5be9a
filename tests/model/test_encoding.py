import pyarrow as pa

from nodecover.model.encoding import MISSING, UNSEEN, category_indices


def test_a_category_is_known_however_it_is_spelled():
    values = pa.array(["1", "No", "TRUE", "NA", None, "maybe"])
    assert list(category_indices(values, ["false", "true"])) == [1, 0, 1, MISSING, MISSING, UNSEEN]
    values = pa.array(["IOS ", "2.0", "ios", "iOS", "true"])
    assert list(category_indices(values, ["iOS", "ios", "2"])) == [0, 2, 1, 0, UNSEEN]
