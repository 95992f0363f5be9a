"""Folders, columnar files, workbooks and frames, as the tools themselves write them."""

import datetime as dt
import gzip
import lzma
import uuid

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from readers import ids_of, links_of, pairs, pairs_of, users_of, write

import nodecover
from nodecover import InputError

slow = pytest.mark.slow
ROWS = [("007", "x", 0.25), ("7", "y", 0.5), ("a+b/c%d=e f", 'q"z', 1.0)]
COLUMNS = ["active", "churned", "probability"]


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("parquet", {}),
        ("csv", {}),
        pytest.param("csv", {"header": True, "compression": "deflate"}, marks=slow),
        pytest.param("csv", {"sep": "\x01", "quote": "", "compression": "snappy"}, marks=slow),
        pytest.param("json", {"compression": "gzip"}, marks=slow),
        pytest.param("orc", {}, marks=slow),
    ],
)
def test_the_values_in_folder_names_are_a_column_of_text(spark, tmp_path, form, options):
    rows = ROWS
    writer = spark.createDataFrame(pd.DataFrame(rows, columns=COLUMNS)).write.partitionBy("active")
    writer.format(form).options(**options).save(str(tmp_path / "out"))
    header = {"header": False} if form == "csv" and "header" not in options else {}
    assert links_of(spark, tmp_path / "out", **header)[0] == set(rows)


@slow
def test_files_that_only_spark_can_reach_are_read_alike(spark, tmp_path):
    write(tmp_path / "text/active=007/a.csv", "churned,p\nx,0.25\n")
    write(tmp_path / "text/active=7/b.csv", "p,churned\n0.5,y\n")
    (tmp_path / "typed").mkdir()
    ids = [uuid.UUID(int=1), uuid.UUID(int=2)]
    link = f"SELECT '{ids[0]}'::UUID AS active, '{ids[1]}'::UUID AS churned"
    duckdb.sql(f"COPY ({link}) TO '{tmp_path}/typed/part' (FORMAT parquet)")
    other = spark.newSession()
    other.conf.set("fs.viewfs.mounttable.mounted.link./data", tmp_path.as_uri())
    assert links_of(other, "viewfs://mounted/data/text")[0] == set(ROWS[:2])
    assert pairs_of(other, "viewfs://mounted/data/typed") == {tuple(map(str, ids))}


def test_parquet_files_of_one_folder_may_differ_in_columns_and_types(spark, tmp_path):
    first = {"id": pa.array([1], pa.uint32()), "status": ["active"], "worth": [None]}
    pq.write_table(pa.table(first), tmp_path / "a.parquet")
    second = {"Status": ["churned"], "id": [2.0], "worth": [5], "segment": ["new"]}
    pq.write_table(pa.table(second), tmp_path / "b.parquet")
    rows = users_of(spark, tmp_path).rows.orderBy("id").collect()
    assert [row[:4] for row in rows] == [("1", True, None, None), ("2", False, 5, "new")]


def test_parquet_types_that_spark_refuses_are_read_or_left_alone(spark, tmp_path):
    one, two = uuid.UUID(int=1), uuid.UUID(int=2**127)
    duckdb.sql(f"""COPY (SELECT '{one}'::UUID AS active, '{two}'::UUID AS churned, 5 AS id,
        TIMESTAMP_NS '2026-03-30' AS last_seen, TIME '10:00' AS t, INTERVAL 1 DAY AS i, '{{}}'::JSON AS j,
        0.5 AS p) TO '{tmp_path}/all.parquet'""")
    assert links_of(spark, tmp_path / "all.parquet")[0] == {(str(one), str(two), 0.5)}
    seen = pd.to_datetime(["2026-03-15 23:30", "2026-03-15 10:00"]).tz_localize("America/Chicago")
    pd.DataFrame({"id": [1, 2], "last_seen": seen}).set_index("id").to_parquet(
        tmp_path / "users.parquet"
    )
    users = users_of(spark, tmp_path / "users.parquet", churn_days=30, as_of="2026-04-15")
    assert dict(row[:2] for row in users.rows.collect()) == {"1": True, "2": False}


def test_frames_in_memory_read_like_files(spark):
    frame = pd.DataFrame(ROWS, columns=COLUMNS)
    table = pa.Table.from_pandas(frame)
    for source in (
        frame.assign(junk=[object(), 1, "a"]).astype({"churned": "category"}).set_index("active"),
        pl.from_arrow(table).with_columns(pl.col("active").cast(pl.Categorical), at=dt.time(1)),
        table.to_reader(1),
    ):
        assert links_of(spark, source)[0] == set(ROWS)


@slow
def test_any_column_in_memory_is_a_list_of_ids(spark):
    big = 2**63 + 1
    for source in (
        np.array([1, big], np.uint64), pd.Series([1.0, big], dtype=object), pd.Index(["1", str(big)]),
        pl.Series([1, big], dtype=pl.UInt64), pa.chunked_array([["1"], [str(big)]]), {np.float32(1), big},
        pl.DataFrame({"user_id": ["1", str(big)], "why": ["a", None]}),
    ):  # fmt: skip
        assert ids_of(spark, source) == {"1", str(big)}
    for source in (pd.Series([1, None]), np.array([2.0**60]), [1, None], [1.5]):
        with pytest.raises(InputError, match=r"missing|without gaps"):
            ids_of(spark, source)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_users_and_ids(spark, tmp_path):
    people = [
        ["Users, April"], [], [None, "User ID", "Last Seen", "Worth"],
        [None, 1, dt.datetime(2026, 4, 1, 9), None], [None, "007", "2026-01-04", 2.125],
    ]  # fmt: skip
    path = workbook(tmp_path / "book.xlsx", Notes=[[5], [6]], People=people)
    rows = users_of(spark, path, churn_days=30, as_of="2026-04-15", decimal="comma").rows.collect()
    assert {row[:3] for row in rows} == {("1", True, None), ("007", False, 2.125)}
    with pytest.raises(InputError, match=r"several sheets.*book\.xlsx#Notes"):
        ids_of(spark, path)
    assert ids_of(spark, f"{path}#Notes") == {"5", "6"}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("friends.adjlist", "#made.py\n1 10 11 12\n2 10\n3\n"),
        pytest.param("networkx.txt", "#-c\n# GMT Wed\n# \n1 10 11 12\n2 10\n10\n", marks=slow),
        ("pandas.csv", "user,churned\n1,\"[10, 11, 12]\"\n2,['10']\n3,[]\n"),
        pytest.param("joined.tsv", "user_id\tfriends\n1\t10,11,12\n2\t{10}\n3\t\n", marks=slow),
        pytest.param(
            "a.jsonl", '{"id":1,"friends":[10,11,12]}\n{"id":2,"friends":["10"]}\n', marks=slow
        ),
    ],
)
def test_a_user_may_come_with_all_its_friends(spark, tmp_path, name, content):
    links, report = links_of(spark, write(tmp_path / name, content))
    assert ({link[:2] for link in links}, report.rows) == (pairs("1>10 1>11 1>12 2>10"), 4)


def test_arrays_of_friends_carry_their_probabilities(spark, tmp_path):
    expected = {("1", "10", 0.5), ("1", "11", 0.25)}
    arrays = pa.table(
        {"active": [1, 2], "friends": [[10, 11], []], "probabilities": [[0.5, 0.25], []]}
    )
    pq.write_table(arrays, tmp_path / "table.parquet")
    links, report = links_of(spark, tmp_path / "table.parquet")
    assert (links, report.id_types) == (expected, ("bigint", "bigint"))
    for friends in (
        "map(10, .5D, 11, .25D)",
        "array(struct(.5D AS m, 10 AS id), struct(.25D AS m, 11 AS id))",
    ):
        assert links_of(spark, spark.sql(f"SELECT 1 AS a, {friends} AS b"))[0] == expected
    with pytest.raises(InputError, match="differ in number"):
        links_of(spark, arrays.set_column(2, "p", [[[0.5], []]]))


def test_ragged_rows_ask_whether_they_are_an_adjacency_list(spark, tmp_path):
    path = write(tmp_path / "friends.txt", "1 10 11 12\n2 10 11\n3 12 13\n")
    with pytest.raises(InputError, match="give --adjacency"):
        links_of(spark, path)
    assert links_of(spark, path, adjacency=True)[1].rows == 7


def test_files_that_are_cut_short_or_oversized_are_refused_before_spark_reads_them(spark, tmp_path):
    rows = "active,churned\n" + "".join(f"{n},{n * 7919 % 10007}\n" for n in range(60_000))
    endless = rows.encode() + b"7" * (20 << 20)
    pq.write_table(pa.table({"active": [1], "churned": [2]}), tmp_path / "whole.parquet")
    far = openpyxl.Workbook()
    far.active["A1"] = far.active["XFD1048576"] = 1
    far.save(tmp_path / "far.xlsx")
    for name, content, message in (
        ("a.csv.gz", gzip.compress(rows.encode())[:-900], "cut short"),
        ("a.csv.xz", lzma.compress(rows.encode(), preset=0)[:-900], "cut short"),
        ("a.csv", rows.encode() + bytes(99), "cut short"),
        ("a.parquet", (tmp_path / "whole.parquet").read_bytes()[:-9], "cut short"),
        ("a.xlsx", (tmp_path / "far.xlsx").read_bytes()[:-99], "cut short"),
        ("b.csv.gz", gzip.compress(endless, 1), "too long"),
        ("b.csv", endless, "too long"),
        ("b.xlsx", (tmp_path / "far.xlsx").read_bytes(), "too large"),
    ):
        with pytest.raises(InputError, match=message):
            links_of(spark, write(tmp_path / name, content))


@slow
def test_damage_that_only_spark_finds_is_named_without_a_stack(spark, tmp_path):
    rows = spark.range(50_000).selectExpr("id AS active", "hash(id) AS churned").coalesce(1)
    for form, options in (("parquet", {}), ("orc", {}), ("csv", {"compression": "deflate"})):
        rows.write.format(form).options(**options).save(str(tmp_path / form))
        content = (part := next((tmp_path / form).glob("part-*"))).read_bytes()
        spoiled = content[:4] + bytes(900) + content[904:] if form == "parquet" else content[:-900]
        with pytest.raises(InputError, match="cannot be read") as refusal:
            nodecover.inspect(write(tmp_path / "spoiled" / form / part.name, spoiled))
        assert "\n" not in str(refusal.value)
