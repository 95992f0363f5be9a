"""Fit and apply the model of `history/effect.py` on Spark, for a series and for `train`."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from nodecover.model.history.effect import INPUTS, EffectModel, Outcomes, fit_effect
from nodecover.model.history.terms import Columns
from nodecover.session.randomness import SeededHash

SAMPLE_LINKS = 500_000  # About so many links reach the driver, at most.
# A link lacks its comeback if the log was too short. Only the days away may be missing.
_HAS_INPUTS = " AND ".join(f"{name} BETWEEN 0 AND 1e18" for name in INPUTS if name != "friend_idle")


def learn_effect(outcomes: DataFrame, links: float, seed: int) -> EffectModel | None:
    """Fit the effect to a sample of the friends, each with all of its links.

    `outcomes` has `(friend, send, returned)` and the `INPUTS`, in at most `links` rows. The result is
    None if no row has a comeback, as when the logs were too short to learn one.
    """
    draw = SeededHash(seed).of("outcomes").uniform("friend")
    names = ["friend", "send", "returned", *INPUTS]
    sample = (
        outcomes.where(f"{_HAS_INPUTS} AND {draw} < {SAMPLE_LINKS / links}D")
        .select(names)
        .toArrow()
        .sort_by([(name, "ascending") for name in names])  # whatever the partitions were
    )
    if not sample.num_rows:
        return None
    friend, send, returned = (np.asarray(sample[name]) for name in names[:3])
    return fit_effect(Outcomes(_inputs(sample), friend, send, returned))


def predict_increments(rows: DataFrame, effect: EffectModel) -> DataFrame:
    """Return `(label, treated, probability)`, with what each link's invitation alone would add."""

    def predict(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            uninvited, pull = effect.predict(_inputs(batch))
            increments = pa.array(pull * (1 - uninvited))
            yield batch.select(["label", "treated"]).append_column("probability", increments)

    schema = rows.selectExpr("label", "treated", "double(NULL) AS probability").schema
    return rows.where(_HAS_INPUTS).select("label", "treated", *INPUTS).mapInArrow(predict, schema)


def _inputs(rows: pa.Table | pa.RecordBatch) -> Columns:
    return {name: np.asarray(rows[name].cast(pa.float64())) for name in INPUTS}
