"""Random numbers as a hash of the seed, the purpose and the id, which no partitioning changes."""

import hashlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SeededHash:
    """A seeded hash function, which gives each key a reproducible random number."""

    seed: int

    def of(self, *purpose: str | int) -> "SeededHash":
        """Derive an independent hash function for a purpose, as in `of("mutation", 3)`."""
        digest = hashlib.blake2b(repr((self.seed, *purpose)).encode(), digest_size=8).digest()
        return SeededHash(int.from_bytes(digest, "big", signed=True))

    def generator(self) -> np.random.Generator:
        """Return a NumPy generator, for the few numbers that the driver draws."""
        return np.random.Generator(np.random.PCG64(self.seed % 2**64))

    @property
    def text(self) -> str:
        return f"{self.seed % 2**64:016x}"

    def bits(self, *keys: str) -> str:
        """Return SQL for 64 random bits for each value of `keys`.

        The seed goes in as text. Spark passes text to generated code by reference, so the code is
        the same in every generation and is compiled once.
        """
        return f"xxhash64('{self.text}', {', '.join(keys)})"

    def uniform(self, *keys: str) -> str:
        """Return SQL for a number strictly between 0 and 1."""
        return f"((shiftrightunsigned({self.bits(*keys)}, 12) + 0.5D) / {2**52}D)"

    def exponential(self, *keys: str) -> str:
        """Return SQL for an exponential draw. The largest `weight / draw` is a weighted sample."""
        return f"(-ln({self.uniform(*keys)}))"
