import uuid

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from readers import links_of, people_of

from nodecover import InputError


def test_parquet_files_of_one_folder_may_differ_in_columns_and_types(engine, tmp_path):
    first = {"id": pa.array([1], pa.uint32()), "status": ["active"], "worth": [None]}
    pq.write_table(pa.table(first), tmp_path / "a.parquet")
    second = {"Status": ["churned"], "id": [2.0], "worth": [5], "segment": ["new"]}
    pq.write_table(pa.table(second), tmp_path / "b.parquet")
    assert people_of(engine, tmp_path) == {"1": (True, None, None), "2": (False, 5, "new")}


def test_parquet_types_that_spark_refuses_are_read_or_left_alone(engine, tmp_path):
    one, two = uuid.UUID(int=1), uuid.UUID(int=2**127)
    duckdb.sql(f"""COPY (SELECT '{one}'::UUID AS active, '{two}'::UUID AS churned, 5 AS id,
        TIMESTAMP_NS '2026-03-30' AS last_seen, TIME '10:00' AS t, INTERVAL 1 DAY AS i, '{{}}'::JSON AS j,
        0.5 AS p) TO '{tmp_path}/all.parquet'""")
    assert links_of(engine, tmp_path / "all.parquet")[0] == {(str(one), str(two), 0.5)}
    seen = pd.to_datetime(["2026-03-15 23:30", "2026-03-15 10:00"]).tz_localize("America/Chicago")
    pd.DataFrame({"id": [1, 2], "last_seen": seen}).set_index("id").to_parquet(
        tmp_path / "users.parquet"
    )
    users = people_of(engine, tmp_path / "users.parquet", churn_days=30, as_of="2026-04-15")
    assert {user: row[0] for user, row in users.items()} == {"1": True, "2": False}


def test_a_variant_in_parquet_is_refused_only_if_it_is_used(engine, tmp_path):
    plain = {"metadata": b"\x01\x00\x00", "value": b"\x0c\x07"}
    for name, variant in (("plain", plain), ("shredded", plain | {"typed_value": 7})):
        rows = pa.table({"active": [1], "churned": [2], "props": [variant]})
        pq.write_table(rows, tmp_path / f"{name}.parquet")
    assert links_of(engine, tmp_path)[0] == {("1", "2", None)}
    for column in ("props", "props.friend"):
        with pytest.raises(InputError, match="VARIANT"):
            links_of(engine, tmp_path, churned_column=column)
