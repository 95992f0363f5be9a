"""Give 64-bit keys dense numbers in order of first appearance, over a stream of any length."""

import numpy as np

from nodecover.solver.compiled import Integers, inlined, kernel

EMPTY = -1


class Numbering:
    """A hash table with open addressing. It holds only numbers, and finds their keys in `keys`."""

    def __init__(self) -> None:
        self.count = 0
        self.keys = np.empty(0, np.int64)
        self._slots = np.empty(0, np.int32)

    def number(self, keys: Integers) -> Integers:
        if 2 * (self.count + len(keys)) > len(self._slots):
            self._grow(1 << (2 * (self.count + len(keys))).bit_length())
        numbers = np.empty(len(keys), np.int32)
        self.count = _number(self._slots, self.keys, self.count, keys.astype(np.int64), numbers)
        return numbers

    def _grow(self, slots: int) -> None:
        old = self.keys[: self.count]
        self._slots = np.empty(0, np.int32)  # free the old table before making the new one
        self.keys = np.empty(slots // 2, np.int64)
        self._slots = np.full(slots, EMPTY, np.int32)
        _number(self._slots, self.keys, 0, old, np.empty(len(old), np.int32))


@inlined
def _slot(key: int, mask: int) -> int:
    """Return a key's first slot. Runs of 16 keys hash alike, so that neighbouring ids share a cache line."""
    run = (np.uint64(key) >> np.uint64(4)) * np.uint64(0x9E3779B97F4A7C15)
    run = (run ^ (run >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return int((np.int64(run >> np.uint64(31)) + (key & 15)) & mask)


@kernel
def _number(slots: Integers, known: Integers, count: int, keys: Integers, numbers: Integers) -> int:
    mask = len(slots) - 1
    for index in range(len(keys)):
        key = keys[index]
        slot = _slot(key, mask)
        while slots[slot] != EMPTY and known[slots[slot]] != key:
            slot = (slot + 17) & mask  # past the run
        if slots[slot] == EMPTY:
            slots[slot] = count
            known[count] = key
            count += 1
        numbers[index] = slots[slot]
    return count
