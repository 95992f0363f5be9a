import pytest
from sklearn.metrics import log_loss, roc_auc_score

from nodecover.model.metrics import evaluate


def test_the_metrics_of_the_histogram_agree_with_those_of_the_rows(spark):
    rows = (
        spark.range(5000)
        .selectExpr("rand(1) AS probability")
        .selectExpr("*", "int(rand(2) < probability) AS label")
        .toPandas()
    )
    found = evaluate(spark.createDataFrame(rows), 0.3)
    assert found.auc == pytest.approx(roc_auc_score(rows.label, rows.probability), abs=1e-4)
    assert found.log_loss == pytest.approx(log_loss(rows.label, rows.probability))
    assert found.base_log_loss == pytest.approx(log_loss(rows.label, [0.3] * 5000))
