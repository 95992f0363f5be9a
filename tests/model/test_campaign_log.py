import pytest

import nodecover
from nodecover import InputError


@pytest.mark.parametrize(
    ("label", "options", "message"),
    [
        ("0", {}, "only one outcome"),
        ("int(id < 5)", {}, "too few positive"),
        ("id % 3", {}, "outcome 2"),
        ("id % 2", {"drop": "y"}, "no such feature"),
        ("id % 2", {"drop": "x"}, "has no feature"),
        ("id % 2", {"control": "x"}, "a column and its value"),
        ("id % 2", {"control": "won=0"}, "other than the label"),
        ("id % 2", {"control": "x=9"}, "names no row.*has '0', '1'"),
    ],
)
def test_a_log_that_cannot_teach_is_refused(spark, store, label, options, message):
    log = spark.range(500).selectExpr(f"{label} AS won", "id % 7 AS x")
    with pytest.raises(InputError, match=message):
        nodecover.train(log, label="won", model="m", store=store, **options)
