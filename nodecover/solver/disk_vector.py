"""Vectors with an entry per link, which are in memory if they fit and otherwise on the task's disk."""

import tempfile
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class DiskVector:
    """An array of zeros in a temporary file, read and written by slices.

    It is not mapped into memory, since Spark limits a worker's address space.
    """

    def __init__(self, size: int, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._file.truncate(size * self.dtype.itemsize)
        weakref.finalize(self, self._file.close)

    def __getitem__(self, part: slice) -> NDArray[Any]:
        values = np.empty(part.stop - part.start, self.dtype)
        self._file.seek(part.start * self.dtype.itemsize)
        self._file.readinto(values.data)
        return values

    def __setitem__(self, part: slice, values: NDArray[Any]) -> None:
        self._file.seek(part.start * self.dtype.itemsize)
        self._file.write(np.ascontiguousarray(values, self.dtype).data)


Vector = NDArray[Any] | DiskVector


def vector(size: int, dtype: DTypeLike, max_links: int) -> Vector:
    return np.zeros(size, dtype) if size <= max_links else DiskVector(size, dtype)
