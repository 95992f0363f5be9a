import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from readers import links_of, pairs, write

from nodecover import InputError


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("friends.adjlist", "#made.py\n1 10 11 12\n2 10\n3\n"),
        ("networkx.txt", "#-c\n# GMT Wed\n# \n1 10 11 12\n2 10\n10\n"),
        ("pandas.csv", "user,churned\n1,\"[10, 11, 12]\"\n2,['10']\n3,[]\n"),
        ("joined.tsv", "user_id\tfriends\n1\t10,11,12\n2\t{10}\n3\t\n"),
        ("a.jsonl", '{"id":1,"friends":[10,11,12]}\n{"id":2,"friends":["10"]}\n'),
    ],
)
def test_a_user_may_come_with_all_its_friends(engine, tmp_path, name, content):
    links, report = links_of(engine, write(tmp_path / name, content))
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


def test_ragged_rows_ask_whether_they_are_an_adjacency_list(engine, tmp_path):
    path = write(tmp_path / "friends.txt", "1 10 11 12\n2 10 11\n3 12 13\n")
    with pytest.raises(InputError, match="give --adjacency"):
        links_of(engine, path)
    assert links_of(engine, path, adjacency=True)[1].rows == 7
