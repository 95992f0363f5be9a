"""Randomness as a hash of the seed, the purpose and the id, so that no partitioning changes it."""

import hashlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Dice:
    """A stream of random numbers. `dice.of("mutation")` is another, independent of it."""

    seed: int

    def of(self, *purpose: str | int) -> "Dice":
        digest = hashlib.blake2b(repr((self.seed, *purpose)).encode(), digest_size=8).digest()
        return Dice(int.from_bytes(digest, "big", signed=True))

    def generator(self) -> np.random.Generator:
        """For the few numbers that the driver draws."""
        return np.random.Generator(np.random.PCG64(self.seed % 2**64))

    @property
    def text(self) -> str:
        return f"{self.seed % 2**64:016x}"

    def bits(self, *keys: str) -> str:
        """SQL for 64 random bits per value of `keys`.

        The seed goes in as text. Spark passes text to generated code by reference, so the code is
        the same in every generation and is compiled once.
        """
        return f"xxhash64('{self.text}', {', '.join(keys)})"

    def uniform(self, *keys: str) -> str:
        """SQL for a number strictly between 0 and 1."""
        return f"((shiftrightunsigned({self.bits(*keys)}, 12) + 0.5D) / {2**52}D)"

    def exponential(self, *keys: str) -> str:
        """SQL for a waiting time: the largest `weight / time` is a draw in proportion to weight."""
        return f"(-ln({self.uniform(*keys)}))"
