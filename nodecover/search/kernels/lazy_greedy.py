"""Lazy greedy (Minoux): take the gene that adds most, re-counting only the top of a heap.

For `reach` and `returns` gains only fall, so this is plain greedy and within 1 - 1/e of the
optimum. For `mean` gains can rise and it is a heuristic. Ties go to the lowest gene.
"""

import numpy as np

from nodecover.search.kernels.compiled import Flags, Floats, Integers, kernel
from nodecover.search.kernels.problem import Problem, gain, take, take_all


def lazy_greedy(problem: Problem, budget: int, taken: Flags) -> tuple[Integers, Floats]:
    """Up to `budget` genes beyond `taken`, in the order picked, and what each added."""
    problem = problem.fork()
    take_all(problem, taken)
    gains = first_gains(problem)
    heap = np.flatnonzero(~taken)
    heap = heap[np.argsort(-gains[heap], kind="stable")]  # a sorted array is a heap
    picks = np.empty(min(budget, len(heap)), dtype=np.int64)
    _pick(problem, heap, gains, picks)
    return picks, gains[picks]


def first_gains(problem: Problem) -> Floats:
    """What each gene would add if it were the next."""
    gains = np.empty(problem.genes)
    _count_gains(problem, gains)
    return gains


@kernel
def _count_gains(problem: Problem, gains: Floats) -> None:
    for gene in range(len(gains)):
        gains[gene] = gain(problem, gene)


@kernel
def _pick(problem: Problem, heap: Integers, gains: Floats, picks: Integers) -> None:
    size, picked = len(heap), 0
    while picked < len(picks):
        gene = heap[0]
        gains[gene] = gain(problem, gene)
        _sink(heap, size, gains)
        if heap[0] == gene:
            take(problem, gene)
            picks[picked] = gene
            picked += 1
            size -= 1
            heap[0] = heap[size]
            _sink(heap, size, gains)


@kernel
def _sink(heap: Integers, size: int, gains: Floats) -> None:
    gene, at = heap[0], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and _ahead(gains, heap[child + 1], heap[child]):
            child += 1
        if not _ahead(gains, heap[child], gene):
            break
        heap[at] = heap[child]
        at = child
    heap[at] = gene


@kernel
def _ahead(gains: Floats, one: int, other: int) -> bool:
    return bool(gains[one] > gains[other] or (gains[one] == gains[other] and one < other))
