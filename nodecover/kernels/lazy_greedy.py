"""Lazy greedy (Minoux): take the gene that adds most, re-counting only the top of a heap.

For `reach` and `returns` gains only fall, so this is plain greedy and within 1 - 1/e of the
optimum. For `mean` gains can rise and it is a heuristic. Ties go to the lowest gene.
"""

import numpy as np

from nodecover.kernels.compiled import Floats, Integers, kernel
from nodecover.kernels.problem import Problem, gain, take
from nodecover.objectives import REACH

BAND = 0.8


def lazy_greedy(problem: Problem, budget: int) -> tuple[Integers, Floats]:
    """Up to `budget` genes, in the order picked, and what each added."""
    known, problem = first_gains(problem), _fresh(problem)
    picks = np.empty(min(budget, problem.genes), dtype=np.int64)
    added, picked = np.empty(len(picks)), 0
    while picked < len(picks):
        # Under `reach` only the genes near the best gain enter the heap, so it stays in the cache.
        # They are re-counted first, in the order of their links in memory, and many drop out.
        floor = BAND * known.max() if problem.objective == REACH else -np.inf
        band = np.flatnonzero(known >= floor)
        if picked:
            _count_gains(problem, band, known)
            band = band[known[band] >= floor]
        heap = band[np.argsort(-known[band], kind="stable")]  # a sorted array is a heap
        gains = known[heap]
        new = _pick(problem, heap, gains, floor, picks[picked:], added[picked:])
        known[band] = -np.inf
        known[heap[: len(heap) - new]] = gains[: len(heap) - new]
        picked += new
    return picks, added


def first_gains(problem: Problem) -> Floats:
    """What each gene would add if it were the next."""
    gains = np.empty(problem.genes)
    _count_gains(_fresh(problem), np.arange(problem.genes), gains)
    return gains


def _fresh(problem: Problem) -> Problem:
    """A fork. Under `reach` a covered user is worth nothing, so a gain reads one array, not two."""
    if problem.objective == REACH:
        return problem._replace(worth=problem.worth * (problem.holders == 0))
    return problem.fork()


@kernel
def _gain(problem: Problem, gene: int) -> float:
    if problem.objective != REACH:
        return gain(problem, gene)
    added = 0.0
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        added += problem.worth[problem.users[link]]
    return added


@kernel
def _take(problem: Problem, gene: int) -> None:
    if problem.objective != REACH:
        take(problem, gene)
        return
    for link in range(problem.starts[gene], problem.starts[gene + 1]):
        problem.worth[problem.users[link]] = 0.0


@kernel
def _count_gains(problem: Problem, genes: Integers, gains: Floats) -> None:
    for index in range(len(genes)):
        gains[genes[index]] = _gain(problem, genes[index])


@kernel
def _pick(
    problem: Problem, heap: Integers, gains: Floats, floor: float, picks: Integers, added: Floats
) -> int:
    """Returns how many gained at least `floor`. `gains[i]` is the last known gain of `heap[i]`."""
    size, picked = len(heap), 0
    while picked < len(picks) and size and gains[0] >= floor:
        gene = heap[0]
        _sink(heap, gains, size, gene, _gain(problem, gene))
        if heap[0] == gene and gains[0] >= floor:
            _take(problem, gene)
            picks[picked], added[picked] = gene, gains[0]
            picked += 1
            size -= 1
            _sink(heap, gains, size, heap[size], gains[size])
    return picked


@kernel
def _sink(heap: Integers, gains: Floats, size: int, gene: int, its_gain: float) -> None:
    """Put `gene` in the place of the top one."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size:
            child += _ahead(gains[child + 1], heap[child + 1], gains[child], heap[child])
        if not _ahead(gains[child], heap[child], its_gain, gene):
            break
        heap[at], gains[at] = heap[child], gains[child]
        at = child
    heap[at], gains[at] = gene, its_gain


@kernel
def _ahead(one_gain: float, one: int, other_gain: float, other: int) -> bool:
    return (one_gain > other_gain) | ((one_gain == other_gain) & (one < other))
