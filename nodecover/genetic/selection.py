"""Roulette selection: who breeds with whom. It runs on the driver, on T numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nodecover.session.randomness import SeededHash


@dataclass(frozen=True)
class Mating:
    """A child takes each gene's membership from `second` with probability `share`."""

    first: int
    second: int | None = None
    share: float = 0.0


def fittest(fitness: Sequence[float]) -> int:
    """Return the best individual. Ties go to the first, so the elite stays until it is beaten."""
    return max(range(len(fitness)), key=fitness.__getitem__)


def selection_probabilities(fitness: Sequence[float], base: float | str | None) -> list[float]:
    """Return probabilities in proportion to fitness minus `base`.

    A base like "50%" stands for that percentile of the fitness, less 1% of its range. None is "0%".
    """
    if base is None or isinstance(base, str):
        percentile = np.percentile(fitness, float(base[:-1]) if base else 0, method="lower")
        base = float(percentile) - 0.01 * (max(fitness) - min(fitness))
    weights = np.maximum(0.0, np.array(fitness) - base)
    if not weights.any():
        weights += 1
    return list(weights / weights.sum())


def select_parents(
    fitness: Sequence[float],
    children: int,
    crossover: float,
    base: float | str | None,
    seeded_hash: SeededHash,
) -> list[Mating]:
    draws = seeded_hash.generator().random((children, 4))
    wheel = np.cumsum(selection_probabilities(fitness, base))
    parents = np.searchsorted(wheel, draws[:, :2] * wheel[-1], side="right").tolist()
    return [
        Mating(first, second, share) if crosses < crossover else Mating(first)
        for (first, second), (crosses, share) in zip(parents, draws[:, 2:].tolist(), strict=True)
    ]
