import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from readers import links_of, pairs, pairs_of, people_of, write

from nodecover import InputError

EVENTS = [
    {"user_id": 1, "event_time": "2026-04-10 08:00:00", "props": {"to": {"friend_id": friend}}}
    for friend in (101, 102)
]
LOG = {"churned_column": "props.to.friend_id", "churn_days": 30, "as_of": "2026-04-15"}


def test_a_field_of_json_lines_is_a_column_and_the_whole_object_is_no_id(engine, tmp_path):
    path = write(tmp_path / "events.json", "\n".join(map(json.dumps, EVENTS)))
    assert pairs_of(engine, path, **LOG) == pairs("1>101 1>102")
    with pytest.raises(InputError, match=r"no such column.*as column\.field"):
        links_of(engine, path, churned_column="props.to.friend")
    with pytest.raises(InputError, match="an object stands in the place of an id"):
        links_of(engine, path, churned_column="props")


def test_a_field_of_parquet_keeps_its_type(engine, tmp_path):
    pq.write_table(pa.Table.from_pylist(EVENTS), path := tmp_path / "events.parquet")
    links, report = links_of(engine, path, churned_column="props.to.friend_id")
    assert ({link[:2] for link in links}, report.id_types) == (
        pairs("1>101 1>102"),
        ("bigint",) * 2,
    )


@pytest.mark.slow
def test_fields_of_maps_pairs_variants_and_files_that_differ(spark, tmp_path):
    listed = "array(('x', struct(1 AS id)), ('to', struct(7 AS id)))"
    listed += "::array<struct<key: string, value: struct<id: int>>>"
    for cell in (
        "map('to', struct(7 AS id))",
        listed,
        f"to_json({listed})",
        """parse_json('{"to": {"id": 7}}')""",
    ):
        rows = spark.sql(f"SELECT 1 AS user, {cell} AS props")
        assert pairs_of(spark, rows, churned_column="props.to.id") == pairs("1>7")
    for at, more in enumerate(({}, {"level": 3})):
        row = {"id": at, "status": "churned", "traits": {"ltv": at + 0.5, **more}}
        pq.write_table(pa.Table.from_pylist([row]), tmp_path / f"{at}.parquet")
    users = people_of(spark, tmp_path, worth_column="traits.ltv")
    assert {user: row[1] for user, row in users.items()} == {"0": 0.5, "1": 1.5}
