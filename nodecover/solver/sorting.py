"""A stable sort by several keys. NumPy vectorises only its unstable sort of one, which is far quicker."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodecover.solver.compiled import Integers


def order_by(*keys: NDArray[Any]) -> Integers:
    """Return the indices that sort the rows by the first key, then by the next, and keep ties in order.

    The keys become the digits of one number: 2 of 10 values and then 3 of 5 make 2 x 5 + 3.
    """
    rows = len(keys[0])
    if rows == 0:
        return np.zeros(0, np.int64)
    packed = np.zeros(rows, np.int64)
    span = 1
    for key in (*keys, np.arange(rows)):
        digits, base = _digits(key)
        if span * base >= 2**63:
            packed, span = _ranks(packed)
            if span == rows:
                return np.argsort(packed)
        packed = packed * base + digits
        span = span * base
    packed.sort()
    return packed % rows


def _digits(key: NDArray[Any]) -> tuple[Integers | int, int]:
    """Return numbers from 0 that sort as the key does, and a base that exceeds them all."""
    low, high = key.min().item(), key.max().item()
    if low == high:
        return 0, 1
    if key.dtype.kind != "f" and high - low < 2**31:
        return key.astype(np.int64) - low, high - low + 1
    return _ranks(key)


def _ranks(key: NDArray[Any]) -> tuple[Integers, int]:
    values, ranks = np.unique(key, return_inverse=True)
    return ranks, len(values)
