"""Check in one pass that the input's features look as they did when the model was trained."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
import pyarrow as pa

from nodecover.errors import InputError
from nodecover.model.encoding import MISSING, UNSEEN, category_indices
from nodecover.model.features import (
    DEGREES,
    MAX_CATEGORIES,
    Candidate,
    Feature,
    candidates_for,
    feature_columns,
)
from nodecover.model.history.link_features import FEATURES
from nodecover.progress import log, note
from nodecover.session.rows import Batches, Rows

NEARLY_ALL = 0.9
_MIN_ROWS = 20  # fewer rows may all be missing or out of range by chance
_COUNTS = pa.schema(
    dict.fromkeys(("feature_index", "n", "present", "unseen"), pa.int64())
    | dict.fromkeys(("example", "text"), pa.string())
)


def check_values(
    rows: Rows, features: Sequence[Feature], candidates: Sequence[Candidate], model: str
) -> dict[str, float]:
    """Return each feature's share of unseen values: new categories, or numbers out of range."""
    # A feature that was a number in training must not pass for missing because it is now text.
    texts = (
        f"IF({c.is_missing()} OR {c.number} IS NOT NULL, NULL, {c.as_text()}) AS t{at}"
        for at, c in enumerate(candidates_for(features, candidates))
        if features[at].categories is None
    )

    def count(batches: Batches) -> Batches:
        for batch in filter(len, batches):
            counts = [_count_values(batch, at, feature) for at, feature in enumerate(features)]
            yield pa.RecordBatch.from_pylist(counts, _COUNTS)

    by_batch = rows.select(*feature_columns(features, candidates), *texts).map_batches(
        count, _COUNTS
    )
    totals = by_batch.sql("""
        SELECT feature_index, sum(n) AS n, sum(present) AS present, sum(unseen) AS unseen,
            min(example) AS example, min(text) AS text
        FROM {rows} GROUP BY feature_index ORDER BY feature_index""")
    shares = {}
    for row in totals.fetch():
        feature = features[row.feature_index]
        shares[feature.name] = _checked_share(feature, row, model)
    if listing := ", ".join(f"{name} {share:.1%}" for name, share in shares.items() if share):
        report = note if max(shares.values()) >= 0.05 else log.info
        report(f"The share of values that {model} has never seen: {listing}.")
    return shares


def _count_values(batch: pa.RecordBatch, at: int, feature: Feature) -> dict[str, object]:
    column = batch[f"f{at}"]
    text = None
    if feature.categories is None:
        numbers = column.to_numpy(zero_copy_only=False)
        present = np.isfinite(numbers)
        unseen = np.zeros(len(numbers), bool)
        if feature.low is not None and feature.high is not None:
            slack = 1e-6 * max(abs(feature.low), abs(feature.high))  # for a file of 32-bit floats
            unseen = present & ((numbers < feature.low - slack) | (numbers > feature.high + slack))
        text = min(batch[f"t{at}"].drop_null().to_pylist(), default=None)
    else:
        indices = category_indices(column, feature.categories)
        present = indices != MISSING
        unseen = indices == UNSEEN
    example = str(column[int(unseen.argmax())].as_py()) if unseen.any() else None
    counts = {"n": len(column), "present": int(present.sum()), "unseen": int(unseen.sum())}
    return {"feature_index": at, **counts, "example": example, "text": text}


def _checked_share(feature: Feature, counts: SimpleNamespace, model: str) -> float:
    """Return a feature's share of unseen values, or refuse a feature that the model cannot use."""
    name = feature.name
    share = counts.unseen / max(counts.present, 1)
    or_drop = "or train a model without it (--drop)"
    if counts.text is not None:
        raise InputError(
            f"The model takes {name} as a number, but the input has {counts.text[:60]!r}. "
            "Fix the value, or leave it empty."
        )
    if not counts.present:
        if counts.n >= _MIN_ROWS and feature.missing is not None and not feature.handles_missing:
            raise InputError(
                f"{name} has no value in any row, and {model} has hardly seen it empty. Fill it in, "
                f"{or_drop}."
            )
        note(f"The input has no value of {name}, so every row is scored without it.")
    if share < NEARLY_ALL:
        return float(share)
    if feature.categories is None:
        has_unit = name not in (*DEGREES, *FEATURES)
        if has_unit and counts.present >= _MIN_ROWS:
            raise InputError(
                f"{name} was between {feature.low:g} and {feature.high:g} when {model} was trained, "
                f"and {share:.0%} of its values now lie outside, such as {counts.example}. Give it in "
                f"the same unit, train on a newer log, {or_drop}."
            )
    elif _has_few_values(feature):
        raise InputError(
            f"{model} has never seen {share:.0%} of the values of {name}, such as "
            f"{counts.example[:60]!r}. It knows {', '.join(map(repr, feature.categories[:5]))}. "
            f"Spell the values as its log did, train it on a newer log, {or_drop}."
        )
    return float(share)


def _has_few_values(feature: Feature) -> bool:
    """Return whether the categories covered most of the training rows."""
    if feature.rare is None:  # in an older model
        return feature.width < MAX_CATEGORIES
    return feature.rare < 0.5
