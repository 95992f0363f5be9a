"""Spark's `xxhash64` on arrays. It orders text ids and breaks ties, so a plan must have it too.

This is XXH64, in which each argument's hash is the seed of the next. The libraries for it hash one
value a call; here all values of one length go through the rounds together.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Hashes = NDArray[np.uint64]
SEED = np.array([42], np.uint64)
_PRIMES = (0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0x85EBCA77C2B2AE63)
P1, P2, P3, P4, P5 = np.array([*_PRIMES, 0x27D4EB2F165667C5], np.uint64)


def of_integers(numbers: NDArray[np.signedinteger], seeds: Hashes = SEED) -> Hashes:
    """An int and a bigint hash differently, so the type counts."""
    little = np.ascontiguousarray(numbers, numbers.dtype.newbyteorder("<"))
    return _hash(little.view(np.uint8).reshape(-1, numbers.itemsize), seeds)


def of_texts(texts: pa.Array, seed: Hashes = SEED) -> Hashes:
    lengths, hashes = pc.binary_length(texts).to_numpy(), np.empty(len(texts), np.uint64)
    for length in np.unique(lengths):
        its = np.flatnonzero(lengths == length)
        data = np.frombuffer(texts.take(its).buffers()[2], np.uint8, len(its) * length)
        hashes[its] = _hash(data.reshape(len(its), length), seed)
    return hashes


def _turned(words: Hashes, bits: int) -> Hashes:
    return np.asarray(words << np.uint64(bits) | words >> np.uint64(64 - bits))


def _round(lane: Hashes | np.uint64, words: Hashes) -> Hashes:
    return np.asarray(_turned(lane + words * P2, 31) * P1)


def _hash(data: NDArray[np.uint8], seeds: Hashes) -> Hashes:
    """Of each row."""
    length, zero = data.shape[1], np.uint64(0)

    def read(at: int, size: int) -> Hashes:
        return (
            np.ascontiguousarray(data[:, at : at + size]).view(f"<u{size}")[:, 0].astype(np.uint64)
        )

    hashes, done = seeds + P5, length // 32 * 32
    if done:
        lanes = [seeds + P1 + P2, seeds + P2, seeds, seeds - P1]
        for at in range(0, done, 8):
            lanes[at // 8 % 4] = _round(lanes[at // 8 % 4], read(at, 8))
        hashes = np.add.reduce([*map(_turned, lanes, (1, 7, 12, 18))])
        for lane in lanes:
            hashes = (hashes ^ _round(zero, lane)) * P1 + P4
    hashes = hashes + np.uint64(length)
    for at in range(done, length - 7, 8):
        hashes = _turned(hashes ^ _round(zero, read(at, 8)), 27) * P1 + P4
    if length & 4:
        hashes = _turned(hashes ^ read(length // 8 * 8, 4) * P1, 23) * P2 + P3
    for at in range(length // 4 * 4, length):
        hashes = _turned(hashes ^ read(at, 1) * P5, 11) * P1
    for bits, prime in ((33, P2), (29, P3)):
        hashes = (hashes ^ hashes >> np.uint64(bits)) * prime
    return np.asarray(hashes ^ hashes >> np.uint64(32))
