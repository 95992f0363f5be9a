"""Compilation, and the scalar functions that every kernel shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from nodecover import objectives
from nodecover.errors import SetupError, first_line

try:
    import numba
except (ImportError, OSError, RuntimeError) as error:  # the last two come from llvmlite's library
    raise SetupError(
        f"Numba cannot be loaded ({first_line(error)}). Run `pip install --upgrade --force-reinstall "
        "numba`; where it has no wheel, `conda install -c conda-forge numba`."
    ) from None

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]
RandomState = NDArray[np.uint64]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use; cache beside the source, else in the user's cache, else nowhere.

    Kernels allocate nothing: their callers do. That lets Numba leave out reference counting, which
    would cost more than the work in a call that handles a single gene.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "_nrt": False,
        "forceinline": True,
    }
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder at all
        return cast(_Function, numba.njit(**options)(function))


value = kernel(objectives.value)
base = kernel(objectives.base)
offer = kernel(objectives.offer)
slope = kernel(objectives.slope)


def random_state(seed: int) -> RandomState:
    return np.array([seed % 2**64], dtype=np.uint64)


@kernel
def uniform(state: RandomState) -> float:
    """The next SplitMix64 number, scaled to [0, 1)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@kernel
def below(state: RandomState, limit: int) -> int:
    return int(uniform(state) * limit)


@kernel
def largest(scores: Floats, size: int, rank: int) -> float:
    """The `rank`-th largest (from 1) of `scores[:size]`, by quickselect, which reorders them."""
    low, high, target = 0, size - 1, rank - 1
    while low < high:
        pivot, left, right = scores[(low + high) // 2], low, high
        while left <= right:
            while scores[left] > pivot:
                left += 1
            while scores[right] < pivot:
                right -= 1
            if left <= right:
                scores[left], scores[right] = scores[right], scores[left]
                left += 1
                right -= 1
        if target <= right:
            high = right
        elif target >= left:
            low = left
        else:
            break
    return float(scores[target])
