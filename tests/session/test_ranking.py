from chispa import assert_df_equality

from nodecover.session.ranking import running_total


def test_bucketed_running_totals_equal_one_sort(spark):
    rows = spark.range(-3000, 3000, numPartitions=5).selectExpr(
        "id * 1537228672809129L AS gene", "pmod(id, 2) AS side", "pmod(id, 3) + 1 AS size",
        "CASE pmod(id, 5) WHEN 0 THEN 8D WHEN 1 THEN 0D WHEN 2 THEN 8 + id / 1e6D ELSE id / 7D END AS score",
    )  # fmt: skip
    for limit in (None, 2500):
        one, many = (
            running_total(rows, n, weight="size", by=["side"], limit=limit) for n in (1, 10**9)
        )
        assert_df_equality(one, many, ignore_row_order=True, ignore_nullable=True)
