"""Predict over Arrow batches, in parallel. Only the booster travels; no row meets the driver."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.types import DoubleType, StructType

from nodecover.model.encoding import matrix
from nodecover.model.features import Feature
from nodecover.model.library import load_xgboost


def predict(
    rows: DataFrame, booster: str, features: Sequence[Feature], keep: Sequence[str]
) -> DataFrame:
    """From `keep` and `f0`, `f1`, ... to `keep` and `probability`."""

    def score(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        model = load_xgboost().Booster({"nthread": 1}, model_file=bytearray(booster.encode()))
        for batch in batches:
            chances = pa.array(model.inplace_predict(matrix(batch, features)), pa.float32())
            yield batch.select(keep).append_column("probability", chances.cast(pa.float64()))

    schema = StructType([rows.schema[name] for name in keep]).add("probability", DoubleType())
    return rows.mapInArrow(score, schema)
