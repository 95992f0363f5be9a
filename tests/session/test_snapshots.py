import random

from pyspark.sql import functions as F
from readers import intake


def test_a_random_frame_is_evaluated_once_and_only_in_the_columns_used(spark, store):
    coin = F.udf(lambda: random.random() < 0.5, "boolean", useArrow=False)
    rows = spark.range(400).selectExpr(
        "id % 9 AS active", "id AS churned", "raise_error('no') AS x"
    )
    given, kept = intake(spark, store, rows.where(coin()))
    assert given.report.rows == len(kept) and 100 < len(kept) < 300
    assert set(map(tuple, given.eligible.select("active", "churned").frame.collect())) == kept
