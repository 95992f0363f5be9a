"""Whether the input's features are those that the model learned. One pass."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from nodecover.errors import InputError
from nodecover.model.encoding import MISSING, UNSEEN, category_places
from nodecover.model.features import (
    MOST_CATEGORIES,
    Candidate,
    Feature,
    candidates_for,
    feature_columns,
)
from nodecover.progress import log

NEARLY_ALL = 0.9
_FEWEST_GAPS = 20  # a few rows may all lack a value by chance
_COUNTS = "at int, rows bigint, present bigint, unseen bigint, example string, text string"


def check_values(
    rows: DataFrame, features: Sequence[Feature], candidates: Sequence[Candidate], model: str
) -> dict[str, float]:
    """Each feature's share of unseen values: new categories, or numbers beyond those of training."""
    # A feature that was a number in training must not pass for missing because it is now text.
    texts = (
        f"IF({c.is_missing()} OR {c.as_number()} IS NOT NULL, NULL, string({c.column})) AS t{at}"
        for at, c in enumerate(candidates_for(features, candidates))
        if features[at].categories is None
    )

    def count(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        kinds = [pa.int32(), *[pa.int64()] * 3, *[pa.string()] * 2]
        schema = pa.schema(zip((one.split()[0] for one in _COUNTS.split(", ")), kinds, strict=True))
        for batch in batches:
            counts = [_counts(batch, at, feature) for at, feature in enumerate(features)]
            yield pa.RecordBatch.from_pylist(counts, schema)

    found = (
        rows.selectExpr(*feature_columns(features, candidates), *texts)
        .mapInArrow(count, _COUNTS)
        .groupBy("at")
        .agg(
            *(F.sum(name).alias(name) for name in ("rows", "present", "unseen")),
            *(F.min(name).alias(name) for name in ("example", "text")),
        )
    )
    shares = {
        features[row.at].name: _judged(features[row.at], row, model)
        for row in sorted(found.collect())
    }
    if said := ", ".join(f"{name} {share:.1%}" for name, share in shares.items() if share):
        say = log.warning if max(shares.values()) >= 0.05 else log.info
        say("The share of values that %s has never seen: %s.", model, said)
    return shares


def _counts(batch: pa.RecordBatch, at: int, feature: Feature) -> dict[str, object]:
    column, text = batch[f"f{at}"], None
    if feature.categories is None:
        numbers = column.to_numpy(zero_copy_only=False)
        present = np.isfinite(numbers)
        unseen = np.zeros(len(numbers), bool)
        if feature.low is not None and feature.high is not None:
            slack = 1e-6 * max(abs(feature.low), abs(feature.high))  # for a file of 32-bit floats
            unseen = present & ((numbers < feature.low - slack) | (numbers > feature.high + slack))
        text = min(batch[f"t{at}"].drop_null().to_pylist(), default=None)
    else:
        places = category_places(column, feature.categories)
        present, unseen = places != MISSING, places == UNSEEN
    example = str(column[int(unseen.argmax())].as_py()) if unseen.any() else None
    counts = {"rows": len(column), "present": int(present.sum()), "unseen": int(unseen.sum())}
    return {"at": at, **counts, "example": example, "text": text}


def _judged(feature: Feature, found: Row, model: str) -> float:
    name, share = feature.name, found.unseen / max(found.present, 1)
    without = "or train a model without it (--drop)"
    if found.text is not None:
        raise InputError(
            f"The model takes {name} as a number, but the input has {found.text[:60]!r}. "
            "Mend the value, or leave it empty."
        )
    if not found.present:
        if found.rows >= _FEWEST_GAPS and feature.missing is not None and not feature.knows_gaps:
            raise InputError(
                f"{name} has no value in any row, and {model} has hardly seen it empty. Fill it in, "
                f"{without}."
            )
        log.warning("The input has no value of %s, so every row is scored without it.", name)
    if share < NEARLY_ALL:
        return float(share)
    if feature.categories is None:  # a count of days or of links may grow past all that was seen
        log.warning(
            "%s was between %g and %g in training, and now has values like %s. Check its unit.",
            name, feature.low, feature.high, found.example,
        )  # fmt: skip
    elif feature.rare < 0.5 if feature.rare is not None else feature.width < MOST_CATEGORIES:
        raise InputError(
            f"{model} has never seen {share:.0%} of the values of {name}, such as "
            f"{found.example[:60]!r}. It knows {', '.join(map(repr, feature.categories[:5]))}. "
            f"Spell the values as its log did, train it on a newer log, {without}."
        )
    return float(share)
