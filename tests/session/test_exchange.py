from collections import Counter

import pytest

from nodecover.session.exchange import repartition_by_node, shuffle_and_apply


@pytest.mark.parametrize(("tasks", "count"), [(1, 500), (5, 500), (3, 0)])
def test_each_step_gets_all_rows_of_a_key(spark, tasks, count):
    def counted(key):
        return (
            key,
            lambda rows: (
                rows.group_by([key, "name"])
                .aggregate([([], "count_all")])
                .rename_columns({"count_all": f"{key}_n"})
            ),
        )

    rows = spark.range(0, count, 1, 3).selectExpr("id * id % 97 - 40 AS a", "'é' AS name")
    found = shuffle_and_apply(
        rows, [counted("a"), counted("a_n")], tasks, "a_n bigint, name string, a_n_n bigint"
    )
    sizes = Counter(Counter(n * n % 97 for n in range(count)).values())
    assert sorted(found.collect()) == sorted((size, "é", n) for size, n in sizes.items())


def test_as_many_nodes_as_tasks_get_a_task_each(spark):
    rows = repartition_by_node(spark.range(7).selectExpr("int(id) AS node"), 7)
    assert sorted(row[0] for row in rows.selectExpr("spark_partition_id()").collect()) == [
        *range(7)
    ]
