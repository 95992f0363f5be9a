from collections import Counter

import numpy as np
import pyarrow as pa
from readers import on, tuples

SCHEMA = pa.schema({"whom": pa.int64(), "fans": pa.int64()})


def test_two_steps_by_key_give_what_python_counts(spark):
    """Each receiver gets the sum of its senders' numbers of events."""

    def at_senders(tables):
        counts = tables["events"].grouped("who", n="count(1)")
        return {"counted": (tables["events"].join(counts, "who", "inner"), "whom")}

    def at_receivers(counted):
        return counted.grouped("whom", fans="CAST(sum(n) AS BIGINT)")

    who, whom = np.random.default_rng(0).integers(0, 40, (2, 300))
    expected = Counter()
    for sender, receiver in zip(who, whom, strict=True):
        expected[receiver] += int((who == sender).sum())
    events = on(spark).rows(pa.table({"who": [*who, 99], "whom": [*whom, None]}))
    tables = {"events": (events, "who"), "empty": (events.where("false"), "whom")}
    shuffled = on(spark).by_key(tables, at_senders, 6)
    assert dict(tuples(shuffled(["counted"], at_receivers, SCHEMA))) == expected
