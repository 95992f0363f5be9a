import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from readers import COLUMNS, ROWS, ids_of, links_of

from nodecover import InputError


def test_frames_in_memory_read_like_files(engine):
    frame = pd.DataFrame(ROWS, columns=COLUMNS)
    table = pa.Table.from_pandas(frame)
    for source in (
        frame.assign(junk=[object(), 1, "a"]).astype({"churned": "category"}).set_index("active"),
        pl.from_arrow(table).with_columns(pl.col("active").cast(pl.Categorical), at=dt.time(1)),
        table.to_reader(1),
    ):
        assert links_of(engine, source)[0] == set(ROWS)


def test_any_column_in_memory_is_a_list_of_ids(engine):
    big = 2**63 + 1
    for source in (
        np.array([1, big], np.uint64), pd.Series([1.0, big], dtype=object), pd.Index(["1", str(big)]),
        pl.Series([1, big], dtype=pl.UInt64), pa.chunked_array([["1"], [str(big)]]), {np.float32(1), big},
        pl.DataFrame({"user_id": ["1", str(big)], "why": ["a", None]}),
    ):  # fmt: skip
        assert ids_of(engine, source) == {"1", str(big)}
    for source in (pd.Series([1, None]), np.array([2.0**60]), [1, None], [1.5]):
        with pytest.raises(InputError, match=r"missing|without gaps"):
            ids_of(engine, source)


def test_a_nested_field_is_read_whatever_the_types_beside_it(engine):
    others = {"span": dt.timedelta(1), "clock": dt.time(10), "gap": pa.MonthDayNano([1, 2, 3])}
    values = pa.array([{"friend": 7, **others}])
    props = pa.MapArray.from_arrays([0, 1], ["to"], values)
    table = pa.table({"active": [1], "props": props})
    assert links_of(engine, table, churned_column="props.to.friend")[0] == {("1", "7", None)}
