"""Compilation, and the scalar functions that every kernel shares."""

import math
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from nodecover import objectives
from nodecover.errors import SetupError, first_line
from nodecover.objectives import BUILT_IN, Objective, Term, hazard

try:
    import numba
    from llvmlite import ir
    from numba.extending import intrinsic, register_jitable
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
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "forceinline": True,
    "no_cfunc_wrapper": True,
}
# Numba notices a change only in a kernel's own file, and fails on a cache that names a class which is
# gone. So each state of the solver's source has a cache of its own.
_SOURCES = [*sorted(Path(__file__).parent.rglob("*.py")), Path(objectives.__file__)]
_DIGEST = zlib.crc32(b"".join(file.read_bytes() for file in _SOURCES if file.is_file()))


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and cache it beside the source or else in the user's cache.

    Kernels allocate nothing: their callers do. That lets Numba leave out reference counting, which
    would cost more than the work in a call that handles a single gene.
    """
    function.__qualname__ += f"_{_DIGEST}"  # which names its files in the cache
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable folder at all
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a function only into the kernels that call it. An entry from Python is slow to compile."""
    return register_jitable(**_OPTIONS)(function)


_VALUE = numba.float64(numba.float64, numba.int64)
_first, _second, _third = (inlined(objective.value) for objective in BUILT_IN)
_compile_to_c = cache(numba.cfunc(_VALUE))


def formula_of(objective: Objective) -> int:
    """Return the `formula` for `value`: a built-in objective's index, or another's compiled address.

    So the cached kernels serve every objective, and only a user's own objective pays for a call.
    """
    if objective in BUILT_IN:
        return BUILT_IN.index(objective)
    return cast(int, _compile_to_c(objective.value).address)


@intrinsic
def _call(_typing: Any, address: Any, total: Any, count: Any) -> Any:
    """Call the compiled function at `address`. The arguments are Numba's untyped compile-time objects."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        kind = context.get_function_pointer_type(numba.types.ExternalFunctionPointer(_VALUE, id))
        return builder.call(builder.inttoptr(arguments[0], kind), arguments[1:], attrs=["readnone"])

    return numba.float64(numba.int64, *_VALUE.args), emit


@intrinsic
def _prefetch(_typing: Any, arrays: Any, index: Any) -> Any:
    """Emit LLVM's prefetch instruction for row `index` of each array."""

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        byte = ir.IntType(8).as_pointer()
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, number, number, number])
        fetch = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        for position, array_type in enumerate(arrays):
            array = context.make_array(array_type)(
                context, builder, builder.extract_value(arguments[0], position)
            )
            offset = builder.mul(arguments[1], builder.extract_value(array.strides, 0))
            address = builder.gep(builder.bitcast(array.data, byte), [offset])
            builder.call(fetch, [address, number(0), number(3), number(1)])  # read, keep, data

    return numba.void(arrays, numba.int64), emit


@inlined
def prefetch(arrays: tuple[NDArray[Any], ...], index: int) -> None:
    """Start loading this row of each array into the processor's cache. It changes no result."""
    _prefetch(arrays, index)  # type: ignore


@inlined
def value(formula: int, total: float, count: int) -> float:
    """Return a user's value under the objective, given the total and the count of its terms."""
    if count == 0:
        return 0.0
    if formula == 0:
        return _first(total, count)
    if formula < 3:
        return _second(total, count) if formula == 1 else _third(total, count)
    return _call(formula, total, count)  # type: ignore


EXP, LOG, HAZARD = range(3)
_hazard = inlined(hazard)


def apply_each(function: int, numbers: NDArray[Any]) -> Floats:
    """Apply EXP, LOG or HAZARD through the C library, since NumPy's rounding depends on the processor."""
    results = np.array(numbers, np.float64)
    _apply(function, results)
    return results


@kernel
def _apply(function: int, numbers: Floats) -> None:
    for position in range(len(numbers)):
        x = numbers[position]
        if function == EXP:
            numbers[position] = math.exp(x)
        elif function == LOG:
            numbers[position] = math.log(x)
        else:
            numbers[position] = _hazard(x)


def terms_of(objective: Objective, probabilities: NDArray[Any]) -> Floats:
    """Return what each link adds to its user's total under the objective."""
    if objective.term is Term.HAZARD:
        return apply_each(HAZARD, probabilities)
    return probabilities if objective.needs_probability else np.ones(len(probabilities))


def random_state(seed: int) -> RandomState:
    return np.array([seed % 2**64], dtype=np.uint64)


@kernel
def uniform(state: RandomState) -> float:
    """Return the next SplitMix64 number, scaled to [0, 1)."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@inlined
def random_below(state: RandomState, limit: int) -> int:
    return int(uniform(state) * limit)


@inlined
def kth_largest(scores: Floats, size: int, rank: int) -> float:
    """Return the `rank`-th largest (from 1) of `scores[:size]`, by quickselect, which reorders them."""
    low = 0
    high = size - 1
    target = rank - 1
    while low < high:
        pivot = scores[(low + high) // 2]
        left = low
        right = high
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
