"""Encode features as a matrix for XGBoost, in the same way for training and for scoring."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nodecover.input.cells.words import FALSE, NO_VALUE, TRUE
from nodecover.model.features import Feature

UNSEEN, MISSING = -1, -2


def feature_matrix(
    batch: pa.RecordBatch | pa.Table, features: Sequence[Feature]
) -> NDArray[np.float32]:
    """Encode the columns `f0`, `f1`, ... A category gets a one-hot column for each value."""
    dense = np.zeros((batch.num_rows, sum(feature.width for feature in features)), np.float32)
    start = 0
    for at, feature in enumerate(features):
        column = batch[f"f{at}"]
        if feature.categories is None:
            numbers = column.to_numpy(zero_copy_only=False)
            dense[:, start] = np.where(np.abs(numbers) < 3e38, numbers, np.nan)
        else:
            indices = category_indices(column, feature.categories)
            known = np.flatnonzero(indices >= 0)
            dense[known, start + indices[known]] = 1
        start += feature.width
    return dense


def category_indices(column: pa.Array, categories: Sequence[str]) -> NDArray[np.int64]:
    """Return each value's index in `categories`, or UNSEEN or MISSING.

    A value matches the category that is spelled like it, or else the one that means the same.
    """
    is_truth = all(category.lower() in (*TRUE, *FALSE) for category in categories)
    exact = {category: at for at, category in enumerate(categories)}
    by_normal_form = {
        _normalized(category, is_truth): at for category, at in reversed(exact.items())
    }

    def index_of(value: str | None) -> int:
        if value in exact:
            return exact[value]
        if value is None or value.strip().lower() in NO_VALUE:
            return MISSING
        return by_normal_form.get(_normalized(value, is_truth), UNSEEN)

    distinct = pc.unique(column)
    indices = np.array([index_of(value) for value in distinct.to_pylist()], np.int64)
    return np.asarray(indices[pc.index_in(column, distinct).to_numpy()])


def _normalized(value: str, is_truth: bool) -> str:
    """Normalize a value: `iOS ` is `ios`, 02 and 2.0 are 2, and among truth values `True` is 1."""
    text = " ".join(unicodedata.normalize("NFKC", value).casefold().split())
    if is_truth and text in (*TRUE, *FALSE):
        return str(int(text in TRUE))
    with suppress(ArithmeticError):
        return str(Decimal(text.replace(",", ".")).normalize())
    return text
